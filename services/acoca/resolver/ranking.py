"""Ranking of alternative providers, by expected lateness and then by cost."""

from __future__ import annotations

import math
from dataclasses import dataclass

from acoca.domain.money import Micros

LATENCY_MEMORY_S = 60.0
"""Older measurements are forgotten, so that a provider skipped as slow gets another chance."""

_GAIN = 0.25

Rank = tuple[int, Micros, float]


@dataclass(slots=True)
class LatencyEstimate:
    """A moving mean and mean deviation, after TCP's round-trip estimator (RFC 6298)."""

    mean_s: float = 0.0
    deviation_s: float = 0.0
    measured_at: float = -math.inf

    def add(self, sample_s: float, now: float) -> None:
        if now - self.measured_at > LATENCY_MEMORY_S:
            self.mean_s, self.deviation_s = sample_s, sample_s / 8
        else:
            self.deviation_s += _GAIN * (abs(sample_s - self.mean_s) - self.deviation_s)
            self.mean_s += _GAIN * (sample_s - self.mean_s)
        self.measured_at = now

    def estimate_s(self, now: float) -> tuple[float, float]:
        """The mean and deviation. A provider not measured lately is presumed quick."""
        return (0.0, 0.0) if now - self.measured_at > LATENCY_MEMORY_S else (self.mean_s, self.deviation_s)


LAST: Rank = (3, 0, 0.0)


def rank(
    cost_micros: Micros,
    latency: LatencyEstimate,
    in_flight_since: float | None,
    now: float,
    deadline_at: float,
) -> Rank:
    """Lower is better: likely to be on time, then possibly, then not; within each, cheaper, then sooner.

    A retrieval in flight is paid for already, and has a head start.
    """
    mean_s, deviation_s = latency.estimate_s(now)
    ends_at = (now if in_flight_since is None else in_flight_since) + mean_s
    lateness = (ends_at + 2 * deviation_s > deadline_at) + (ends_at - deviation_s > deadline_at)
    return lateness, cost_micros if in_flight_since is None else -1, ends_at
