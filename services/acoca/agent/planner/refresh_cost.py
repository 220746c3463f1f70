"""The refresh cost model: what each period costs one source, and how many queries it leaves late.

A retrieval that begins at 0 and takes L serves, on time, the queries that arrive from L - deadline
(they wait for it) until the later of L and the SLA's age limit. The next begins one period later, or
sooner if a query finds nothing fresh and nothing in flight. Between the two windows lies a gap, whose
queries are late unless a retrieval of their own would be quick enough. Cycles renew, so the cost per
second is the expected cost of a cycle over its expected length.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

Vector = NDArray[np.float64]

_NEVER_S = 1e9
_COARSE_STEPS = 16
_FINEST_STEP = math.log(1.015)
_MAX_OVERLAPPING = 12
_TAIL_CHANCE = 0.03
_MARGINS = np.array([0.0, 1.5, 4.0])  # in units of the latency's tail
_NEIGHBOURS = np.array([-3.5, -2.5, -1.5, 1.5, 2.5, 3.5])


@dataclass(frozen=True, slots=True)
class SlaVector:
    """The SLAs side by side. A stake is what a query loses by being invalid: its price and the penalty."""

    names: tuple[str, ...]
    age_shares: Vector
    max_ages_s: Vector
    deadlines_s: Vector
    stakes: Vector

    def limits_s(self, lifetime_s: float) -> Vector:
        """Each SLA's age limit."""
        if lifetime_s >= _NEVER_S:
            return np.full_like(self.age_shares, _NEVER_S)
        return np.minimum(self.age_shares * lifetime_s, self.max_ages_s)


@dataclass(frozen=True, slots=True)
class LatencyDistribution:
    """Equally likely latencies in rising order, and the scale of the rare ones beyond them."""

    quantiles_s: Vector
    tail_s: float

    @property
    def typical_s(self) -> float:
        return float(self.quantiles_s[len(self.quantiles_s) // 2])

    @property
    def slowest_s(self) -> float:
        return float(self.quantiles_s[-1]) + self.tail_s


class PeriodOptions(Struct, frozen=True):
    """For each of `periods_s`: retrievals a second, and (a row per SLA) the share of queries late.

    The last option is not to refresh ahead at all. `refreshed` is the share of retrievals that are no miss.
    """

    periods_s: Vector
    retrievals_per_s: Vector
    late: Vector
    refreshed: Vector

    def in_calls(self, miss_share: float, refresh_share: float) -> PeriodOptions:
        """With each retrieval counted as its share of a batch's call."""
        shares = miss_share + self.refreshed * (refresh_share - miss_share)
        shares[-1] = miss_share
        return PeriodOptions(self.periods_s, self.retrievals_per_s * shares, self.late, self.refreshed)


class RefreshCostModel:
    """All that does not depend on demand, so that sources of one provider share it.

    `lag_s` is how old a reading is when it is asked for, and `interval_s` how often the source makes a
    new one (0: whenever asked). No period is shorter than `shortest_s`.
    """

    def __init__(
        self,
        slas: SlaVector,
        lifetimes_s: Sequence[float],
        latency: LatencyDistribution,
        *,
        lag_s: float = 0.0,
        interval_s: float = 0.0,
        shortest_s: float = 0.0,
    ) -> None:
        self.latency = latency
        latencies_s = latency.quantiles_s
        limits_s = np.array([slas.limits_s(life) - lag_s * (life < _NEVER_S) for life in lifetimes_s])
        self._periods_s = _periods_s(limits_s, slas.deadlines_s, latency, interval_s, shortest_s)
        self._widths_s = np.diff(self._periods_s, prepend=0.0)
        # Axes from here on: lifetime, SLA, period, latency.
        ends_s = np.maximum(limits_s[:, :, None, None], latencies_s)
        beyond = np.clip(
            (self._periods_s[:, None] - np.maximum(ends_s, interval_s)) / self._widths_s[:, None], 0, 1
        )
        self._triggering = beyond.mean(axis=3)
        gaps_s = _gaps_s(self._periods_s, ends_s, limits_s, slas.deadlines_s, latency)
        self._gap_slopes = np.diff(gaps_s, prepend=0.0) / self._widths_s
        self._mean_latency_s = float(latencies_s.mean())
        overrun_s = latencies_s - slas.deadlines_s[:, None]
        self.too_slow, self._overrun_s = (overrun_s > 0).mean(axis=1), overrun_s.clip(0).mean(axis=1)
        self._never_fresh = limits_s < 0

    def options(self, per_s: Vector, lifetime_shares: Vector) -> PeriodOptions:
        """`per_s` is the rate of queries under each SLA."""
        triggering, slopes = (
            _blend(self._triggering, lifetime_shares),
            _blend(self._gap_slopes, lifetime_shares),
        )
        misses = (per_s @ triggering) * self._widths_s + 1e-12
        survived = np.exp(misses - misses.cumsum())
        spent_s = survived * self._widths_s * -np.expm1(-misses) / misses
        cycles_s = spent_s.cumsum()
        late = np.minimum(np.maximum((slopes * spent_s).cumsum(axis=1) / cycles_s, 0.0), 1.0)
        return PeriodOptions(self._periods_s, 1 / cycles_s, late, survived * np.exp(-misses))

    def uncached(self, per_s: Vector, lifetime_shares: Vector) -> tuple[float, Vector]:
        """Retrievals a second and the shares late, if queries only shared the retrievals in flight."""
        total_per_s = float(per_s.sum())
        served = 1 + total_per_s * self._mean_latency_s
        late = (self.too_slow + total_per_s * self._overrun_s) / served
        return total_per_s / served, late + (1 - late) * (lifetime_shares @ self._never_fresh)


def _blend(by_lifetime: Vector, shares: Vector) -> Vector:
    blended: Vector = by_lifetime[0] if len(shares) == 1 else np.tensordot(shares, by_lifetime, 1)
    return blended


def _periods_s(
    limits_s: Vector, deadlines_s: Vector, latency: LatencyDistribution, interval_s: float, shortest_s: float
) -> Vector:
    """The periods worth weighing: those at which some SLA's gap opens, and a coarse ladder between."""
    ends_s = np.maximum(limits_s, latency.typical_s)
    fastest_s, slowest_s = latency.quantiles_s[0], latency.quantiles_s[-1]
    allowances_s = np.array([fastest_s, latency.typical_s, *(slowest_s + latency.tail_s * _MARGINS)])
    lowest_s = max(shortest_s, interval_s, latency.typical_s / _MAX_OVERLAPPING)
    marks_s = np.append((ends_s + deadlines_s)[..., None] - allowances_s, ends_s)
    marks_s = marks_s[marks_s < _NEVER_S / 2].clip(lowest_s)
    if not marks_s.size:  # nothing here ever grows old
        return np.array([lowest_s, _NEVER_S])
    ladder_s = np.geomspace(max(lowest_s, marks_s.min() / 2), 2 * marks_s.max(), _COARSE_STEPS)
    periods_s = np.append(marks_s, ladder_s[ladder_s < _NEVER_S / 2])
    if interval_s:
        periods_s = np.maximum(periods_s // interval_s, math.ceil(lowest_s / interval_s)) * interval_s
    periods_s.sort()
    _, distinct = np.unique(np.log(periods_s) // _FINEST_STEP, return_index=True)
    return np.append(periods_s[distinct], _NEVER_S)


def _gaps_s(
    periods_s: Vector, ends_s: Vector, limits_s: Vector, deadlines_s: Vector, latency: LatencyDistribution
) -> Vector:
    """The expected seconds without cover in a cycle of each length."""
    latencies_s = latency.quantiles_s
    expired_s = periods_s[:, None] - ends_s  # how long the cover had been over when the next retrieval began
    overruns_s = (latencies_s - deadlines_s[:, None])[:, None, None, :]
    gaps_s = ((expired_s[..., None] + overruns_s).clip(0) * (overruns_s > 0)).mean(axis=(3, 4))
    # The next retrieval may also be slower than any quantile, by an exponential amount.
    worst_s = overruns_s[..., -1]
    spare_s = np.maximum(-worst_s, -worst_s - expired_s).clip(0)
    rare_s = np.exp(-spare_s / latency.tail_s) * (latency.tail_s + expired_s + worst_s + spare_s)
    gaps_s += _TAIL_CHANCE * (rare_s.mean(axis=3) - gaps_s)
    # When retrievals overlap and overtake each other, a farther one may cover the gap between two.
    middles_s = (ends_s.mean(axis=3) + latencies_s.mean() - deadlines_s[:, None]) / 2
    offsets_s = middles_s[..., None] + periods_s[:, None] * _NEIGHBOURS
    in_time = latencies_s.searchsorted(offsets_s + deadlines_s[:, None, None], side="right")
    over = latencies_s.searchsorted(offsets_s) * (offsets_s > limits_s[:, :, None, None])
    gaps_s *= (1 - (in_time - over) * (offsets_s > 0) / len(latencies_s)).prod(axis=3)
    return np.where(limits_s[:, :, None] < 0, periods_s, np.minimum(gaps_s, periods_s))
