"""The profiler's arithmetic. Times are counted in windows unless a name says otherwise."""

from __future__ import annotations

import math
from collections.abc import Sequence

SHORT, MID, LONG = 1, 5, 10
HORIZONS = (SHORT, MID, LONG)

_TREND_SIGMAS = 2.0
_SPIKE_SIGMAS = 3.0
_SPIKE_FACTOR = 2.0
_SMALLEST_SPIKE = 3


def extrapolate(samples: Sequence[tuple[int, int, int]]) -> tuple[float, ...]:
    """A share at each of `HORIZONS`, from (windows ago, successes, trials). There must be a trial.

    The line is fitted by least squares. A slope that chance could explain is left out, or a single
    access would read as a boom.
    """
    trials = sum(n for _, _, n in samples)
    share = sum(k for _, k, _ in samples) / trials
    centre = -sum(ago * n for ago, _, n in samples) / trials
    spread = sum(n * (ago + centre) ** 2 for ago, _, n in samples)
    rise = -sum(k * (ago + centre) for ago, k, _ in samples)
    is_trend = spread > 0 and rise**2 > _TREND_SIGMAS**2 * share * (1 - share) * spread
    slope = rise / spread if is_trend else 0.0
    return tuple(min(1.0, max(0.0, share + slope * (ahead - centre))) for ahead in HORIZONS)


def unseen_hit_rate(accesses_per_s: float, age_limit_s: float, latency_s: float) -> float:
    """E[HR] of an item with no record in the cache: each miss buys the hits of one residual lifetime."""
    if age_limit_s == math.inf:
        return 1.0
    hits = accesses_per_s * max(0.0, age_limit_s - latency_s)
    return hits / (hits + 1)


def late_share(latency_s: float, variance_s2: float, deadline_s: float) -> float:
    """How often a retrieval outlasts the deadline, if latency is normally distributed."""
    if variance_s2 <= 0:
        return float(latency_s > deadline_s)
    return math.erfc((deadline_s - latency_s) / math.sqrt(2 * variance_s2)) / 2


def is_spike(accesses: int, usual: float) -> bool:
    """Whether a window's accesses are a burst: far above the usual number, and not by chance."""
    return accesses >= max(_SMALLEST_SPIKE, _SPIKE_FACTOR * usual, usual + _SPIKE_SIGMAS * math.sqrt(usual))
