"""Latency and cost statistics of a provider's retrievals."""

from __future__ import annotations

from collections import deque

import numpy as np

from acoca.agent.planner.refresh_cost import LatencyDistribution

_SAMPLES_KEPT = 64
_QUANTILES = (np.arange(9) + 0.5) / 9
_FIRST_SPREAD = np.linspace(-0.15, 0.15, len(_QUANTILES))
_HANDLING_S = 0.002  # a timer's lateness, and the way from a reply to its answers
_SHORTEST_TAIL_S = 0.005
_SURPRISE = 1.5
_SURPRISES_IN_A_ROW = 4
_NOTABLE_CHANGE = 0.02


class RetrievalStats:
    """`latency` is replaced only when it has notably changed, since tables are built from it."""

    def __init__(self, latency_s: float, cost: float) -> None:
        self._samples_s = deque([max(0.0, latency_s)], maxlen=_SAMPLES_KEPT)
        self._unused = 0
        self.cost = cost
        self.latency = self._summary()
        self.typical_s = self.latency.typical_s

    def add(self, latency_s: float, cost: float) -> None:
        self._samples_s.append(max(0.0, latency_s))
        self._unused += 1
        self.cost += (cost - self.cost) / min(len(self._samples_s), 4)
        if not self._latency_shifted() and self._unused * 2 < len(self._samples_s):
            return
        self._unused = 0
        old, new = self.latency, self._summary()
        moved_s = max(np.abs(new.quantiles_s - old.quantiles_s).max(), abs(new.tail_s - old.tail_s))
        if moved_s > _NOTABLE_CHANGE * self.typical_s:
            self.latency, self.typical_s = new, new.typical_s

    def _latency_shifted(self) -> bool:
        """If the last few were all far outside the known range, forget the rest."""
        if len(self._samples_s) <= _SURPRISES_IN_A_ROW:
            return False
        recent_s = [self._samples_s[index] for index in range(-_SURPRISES_IN_A_ROW, 0)]
        quantiles_s = self.latency.quantiles_s
        low_s, high_s = quantiles_s.item(0) - _HANDLING_S, quantiles_s.item(-1) - _HANDLING_S
        if min(recent_s) <= high_s * _SURPRISE and max(recent_s) >= low_s / _SURPRISE:
            return False
        self._samples_s = deque(recent_s, maxlen=_SAMPLES_KEPT)
        return True

    def _summary(self) -> LatencyDistribution:
        ordered_s = np.sort(self._samples_s)
        count = len(ordered_s)
        widened = 1 + _FIRST_SPREAD / count**1.5  # a few samples understate the spread
        quantiles_s = np.interp(_QUANTILES, (np.arange(count) + 0.5) / count, ordered_s) * widened
        # An exponential tail falls threefold between the last two quantiles, which is about one of its units.
        tail_s = _SHORTEST_TAIL_S + quantiles_s[-1] - quantiles_s[-2] + quantiles_s[-1] / (2 * count + 2)
        return LatencyDistribution(quantiles_s + _HANDLING_S, float(tail_s))
