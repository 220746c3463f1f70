"""The state, actions and rewards of `ddpg-refresh`, for many sources at once.

Nothing that the networks see has a unit. Time is counted in the source's **residual lifetime**: how long one
retrieval keeps queries on time, which is the age limit less the part of the latency that the deadline does
not cover. Over several SLAs it is the harmonic mean, weighted by their stakes.

There are two actions, each from -1 to 1. The source is cached if the first is above 0. The second is the
logarithm of the refresh period, and its top end means not to refresh.

Each action has a reward, in money saved a second on the same queries. That for caching is measured against
not caching, less rent. That for the period is measured against caching on demand. Each is divided by an
amount that depends on the state alone, so that all sources weigh alike in training.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]

FEATURES = 18
ACTIONS = 2
LOG_PERIOD_RANGE = 2.5
NEVER = 0.9
"""The period action from which there is no refreshing: about ten residual lifetimes."""
MAX_READS_A_LIFETIME = 40.0
"""Any busier source looks the same."""
SLOW_DEVIATIONS = 1.28
"""How far the 90th percentile of a normal distribution is from its median."""

_STAKE_QUANTILES = np.array([0.02, 0.1, 0.3, 0.5, 0.7, 0.9])
_TANH_SLOPE = 0.85  # with which the curve is nearest the normal distribution
_LEAST_SPREAD = 0.02
_SHORTEST_RESIDUAL = 0.05  # of the latency
_LONGEST_AGE_READS = 1e6  # so that a static value's age limit is a number
_MAX_REWARD = 4.0
_TINY = 1e-12


class SourceStats(NamedTuple):
    """What is known of each source. Money is in whole units.

    The last four have a column for each SLA under which it is read. `reads` is the number from which
    `reads_per_s` was estimated. `latency_s` is the median, and `slow_s` the 90th percentile.
    """

    reads_per_s: Floats
    reads: Floats
    latency_s: Floats
    slow_s: Floats
    cost: Floats
    rent_per_s: Floats
    shares: Floats
    age_limits_s: Floats
    deadlines_s: Floats
    stakes: Floats


class ScaledState(NamedTuple):
    """The networks' input, and what turns their outputs back into seconds and money.

    `stake` is what a mean miss loses to lateness. `saving_per_s` is the paper's estimate of what caching on
    demand saves. `reward_units` has money a second for each of the two rewards.
    """

    features: Floats
    residual_s: Floats
    stake: Floats
    saving_per_s: Floats
    reward_units: Floats


def scaled_state(stats: SourceStats) -> ScaledState:
    rate, latency_s, cost, rent = stats.reads_per_s, stats.latency_s, stats.cost, stats.rent_per_s
    median_s, slow_s = latency_s[:, None], stats.slow_s[:, None]
    limits_s = np.minimum(stats.age_limits_s, _LONGEST_AGE_READS / rate[:, None])
    residuals_s = np.maximum(limits_s, slow_s) - np.maximum(0, slow_s - stats.deadlines_s)
    spread = np.maximum(_LEAST_SPREAD, np.log(slow_s / median_s) / SLOW_DEVIATIONS)
    late = (1 - np.tanh(_TANH_SLOPE * _log(stats.deadlines_s / median_s, -9, 9) / spread)) / 2
    # Where no retrieval could keep a query on time, nothing is at stake.
    stakes = stats.shares * stats.stakes * late * (residuals_s > _SHORTEST_RESIDUAL * median_s)
    stake = stakes.sum(1)
    residuals_s = np.maximum(residuals_s, _SHORTEST_RESIDUAL * median_s)
    weights = stakes + _TINY * cost[:, None] * stats.shares
    weights /= weights.sum(1, keepdims=True)
    residual_s = 1 / (weights / residuals_s).sum(1)

    hits = rate[:, None] * np.maximum(0, limits_s - median_s)
    hit_rate = (stats.shares * hits / (hits + 1)).sum(1)
    uncached_per_s = rate * (cost + stake)
    saving_per_s = hit_rate * uncached_per_s
    reads = np.minimum(rate * residual_s, MAX_READS_A_LIFETIME)
    age_limit_s = 1 / (stats.shares / np.maximum(limits_s, median_s)).sum(1)
    features = [
        _log(reads, -6, 4) / 2,
        _log(stake / cost, -4, 7) / 2 - 1,
        _log(reads * stake / cost, -4, 6) / 2,
        _log(latency_s / residual_s, -6, 3) / 2 + 0.5,
        _log((stats.slow_s - latency_s) / residual_s, -5, 2) / 2 + 1,
        _log(age_limit_s / residual_s, -3, 3),
        *2 * _log(_quantiles(residuals_s, weights) / residual_s, -3, 3),
        2 / np.sqrt(stats.reads) - 1,
        2 * (stats.shares * late).sum(1) - 1,
        2 * hit_rate - 1,
        2 * stake / (stake + cost) - 1,
        2 * rent / (rent + saving_per_s + _TINY * uncached_per_s),
        2 * rent / (rent + uncached_per_s),
    ]
    late_per_s = rate * (1 + rate * latency_s) / (1 + rate * (residual_s + latency_s))
    units = np.stack([uncached_per_s + rent, cost / residual_s + stake * late_per_s], 1)
    return ScaledState(np.stack(features, 1).astype(np.float32), residual_s, stake, saving_per_s, units)


def periods_s(actions: Floats, residual_s: Floats) -> Floats:
    """The refresh period that each period action means. It is infinite where there is none."""
    return np.where(actions < NEVER, residual_s * np.exp(LOG_PERIOD_RANGE * actions), np.inf)


def rewards_of(saved_per_s: Floats, reward_units: Floats) -> Floats:
    return np.clip(saved_per_s / reward_units, -_MAX_REWARD, _MAX_REWARD)


def _log(ratios: Floats, least: float, most: float) -> Floats:
    logs: Floats = np.clip(np.log(ratios + _TINY), least, most)
    return logs


def _quantiles(values: Floats, weights: Floats) -> Floats:
    """A row for each of `_STAKE_QUANTILES`, and a column for each source."""
    order = np.argsort(values, 1)
    cumulative = np.take_along_axis(weights, order, 1).cumsum(1)
    places = (cumulative[:, None, :] < _STAKE_QUANTILES[:, None]).sum(2)
    return np.take_along_axis(np.take_along_axis(values, order, 1), places, 1).T
