"""Period search: the evenly spaced chain, among a stream's arrivals, that chance explains least.

Among random arrivals at rate ρ, one falls within e of a given time with probability about 2eρ. A chain's
p-value is that probability for each tick after the two that set its period, times the periods tried.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Sequence
from typing import NamedTuple

MAX_ERROR_SHARE = 0.2  # of the period
_MIN_ERROR_SHARE = 0.001  # a closer fit is luck, and no more evidence
_SKIP_PENALTY = 8.0
_MAX_TICKS = 12


class Chain(NamedTuple):
    """`ticks` are (tick number, index of its arrival), oldest first."""

    p_value: float
    ticks: list[tuple[int, int]]


def coincidence(error_s: float, period_s: float, per_s: float) -> float:
    """The probability that a random arrival comes at least this close to a predicted tick."""
    return min(1.0, 2 * max(error_s, _MIN_ERROR_SHARE * period_s) * per_s)


def best_chain(
    times: Sequence[float], totals: Sequence[float], last: int, min_period_s: float
) -> Chain | None:
    """The least likely chain that ends at `times[last]`. `totals` are the queries up to each arrival."""
    best, tried = None, 0
    for second in range(last - 1, 0, -1):
        period_s = times[last] - times[second]
        if times[second] - (1 - MAX_ERROR_SHARE) * period_s < times[0]:
            break
        if period_s >= min_period_s:
            tried += 1
            chain = _extend(times, totals, last, second)
            if chain and (best is None or chain.p_value < best.p_value):
                best = chain
    return best and Chain(best.p_value * tried, best.ticks)


def _extend(times: Sequence[float], totals: Sequence[float], last: int, second: int) -> Chain | None:
    ticks, best = [(0, last), (-1, second)], None
    worst_s, skips = 0.0, 0
    while len(ticks) < _MAX_TICKS:
        number, index = ticks[-1]
        period_s = (times[last] - times[index]) / -number
        step = 1
        found, error_s = _nearest(times, index, times[index] - period_s)
        if error_s > MAX_ERROR_SHARE * period_s and not skips:
            step, skips = 2, 1
            found, error_s = _nearest(times, index, times[index] - 2 * period_s)
        if error_s > MAX_ERROR_SHARE * period_s:
            break
        worst_s = max(worst_s, error_s)
        per_s = (totals[last] - totals[found]) / (times[last] - times[found])
        if (each := coincidence(worst_s, period_s, per_s)) > 0.5:
            break
        ticks.append((number - step, found))
        fits = len(ticks) - 2  # The chain could have ended at any of them.
        p_value = fits * each**fits * _SKIP_PENALTY**skips
        if best is None or p_value < best.p_value:
            best = Chain(p_value, ticks[::-1])
    return best


def _nearest(times: Sequence[float], before: int, at: float) -> tuple[int, float]:
    """The arrival closest to `at` among the first `before`, and how far off it is."""
    after = bisect_left(times, at, 0, before)
    late_s = times[after] - at if after < before else float("inf")
    early_s = at - times[after - 1] if after else float("inf")
    return (after, late_s) if late_s < early_s else (after - 1, early_s)
