"""The estimator of `lifetime: auto`: the mean time between an attribute's changes. No I/O.

Two retrievals show only whether a value changed, not how often. So changes are taken as a Poisson process,
and its rate is the one of greatest likelihood, as in Cho and Garcia-Molina, "Estimating frequency of
change" (2003). Freshness, 1 - age / lifetime, is then about the chance that a value still holds.
"""

from __future__ import annotations

import math
from collections import defaultdict
from typing import NamedTuple

from acoca.domain.freshness import FIRST_LIFETIME_S, LEARNT_LIFETIMES_S

_MEMORY = 16  # in changes, or in lifetimes watched
_HYSTERESIS = 0.8
_IMPLAUSIBLE = math.log(1000)
_KEPT_WHEN_IMPLAUSIBLE = 0.25


class SnapshotDiff(NamedTuple):
    """A value stayed as it was for `steady_s`, and in the `gap_s` after that it `changed` or did not."""

    steady_s: float
    gap_s: float
    changed: bool


class LifetimeEstimate:
    """The estimated lifetime of one attribute.

    Its prior is two gaps of the first lifetime, one with a change and one without.
    """

    def __init__(self, began_at: float) -> None:
        self.lifetime_s = FIRST_LIFETIME_S
        self._began_at = began_at
        self._steady_s = FIRST_LIFETIME_S
        self._changes: defaultdict[float, float] = defaultdict(float, {FIRST_LIFETIME_S: 1.0})  # by gap
        self._surprise = 0.0

    def add(self, comparisons: list[SnapshotDiff], now: float) -> None:
        """Those of one reply count as one together, since a feed's entities tend to change together."""
        weight = 1 / len(comparisons)
        watched = weight * sum(c.steady_s + c.gap_s for c in comparisons) / self.lifetime_s
        changed = weight * sum(c.changed for c in comparisons)
        self._fade(max(min(watched, 1.0), changed))
        # A long quiet past must not outweigh a run of changes that it cannot explain.
        is_run = changed > 0.5 and not any(c.steady_s for c in comparisons)
        self._surprise = self._surprise - math.log(-math.expm1(-watched)) if is_run else 0.0
        if self._surprise > _IMPLAUSIBLE:
            self._steady_s *= _KEPT_WHEN_IMPLAUSIBLE
        for steady_s, gap_s, has_changed in comparisons:
            self._steady_s += weight * (steady_s if has_changed else steady_s + gap_s)
            if has_changed:
                self._changes[2 ** (round(4 * math.log2(gap_s)) / 4)] += weight
        self._step(now - self._began_at)

    def _fade(self, amount: float) -> None:
        kept = math.exp(-amount / _MEMORY)
        self._steady_s *= kept
        for gap_s in self._changes:
            self._changes[gap_s] *= kept

    def _step(self, watched_s: float) -> None:
        """Up by one step, never past the time watched; down as far as it takes."""
        step = LEARNT_LIFETIMES_S.index(self.lifetime_s)
        longer_s = LEARNT_LIFETIMES_S[min(step + 1, len(LEARNT_LIFETIMES_S) - 1)]
        if longer_s <= watched_s and self._is_at_least(longer_s):
            self.lifetime_s = longer_s
            return
        while step and not self._is_at_least(_HYSTERESIS * LEARNT_LIFETIMES_S[step]):
            step -= 1
        self.lifetime_s = LEARNT_LIFETIMES_S[step]

    def _is_at_least(self, lifetime_s: float) -> bool:
        """By the sign of the likelihood's slope, which has one root."""
        pull_s = sum(
            weight * gap_s * math.exp(-gap_s / lifetime_s) / -math.expm1(-gap_s / lifetime_s)
            for gap_s, weight in self._changes.items()
        )
        return pull_s <= self._steady_s
