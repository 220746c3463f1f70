"""Random sources, each with its own SLAs and demand, and what an agent would have measured of them.

The state is free of units, so every source has a median latency of about 1 s and a cost of 1.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from acoca.agent.ddpg_refresh.state import (
    MAX_READS_A_LIFETIME,
    SLOW_DEVIATIONS,
    Floats,
    SourceStats,
    scaled_state,
)

_MAX_SLAS = 8
_MAX_READS_MEASURED = 48
_LEAST_READS_A_LIFETIME = 0.003


class DrawnSources(NamedTuple):
    """Random sources. `true` governs the simulation, and `measured`, with sampling errors, the state."""

    true: SourceStats
    measured: SourceStats


def draw_sources(rng: np.random.Generator, count: int) -> DrawnSources:
    def log_uniform(least: float, most: float, columns: int = 0) -> Floats:
        return np.exp(rng.uniform(np.log(least), np.log(most), (count, columns) if columns else count))

    def sometimes(chance: float, columns: int = 0) -> Floats:
        return (rng.random((count, columns) if columns else count) < chance).astype(float)

    slas = 1 + (1 - sometimes(0.25)) * rng.integers(1, _MAX_SLAS, count)
    shares = rng.exponential(size=(count, _MAX_SLAS)) * (np.arange(_MAX_SLAS) < slas[:, None])
    shares /= shares.sum(1, keepdims=True)
    variety = rng.uniform(0.2, 1.3, (count, 1))
    limits_s = log_uniform(0.4, 300)[:, None] * log_uniform(0.2, 5, _MAX_SLAS) ** variety
    deadlines_s = log_uniform(0.1, 1.3)[:, None] * log_uniform(0.4, 2.5, _MAX_SLAS) ** variety
    deadlines_s *= 1 - sometimes(0.04, _MAX_SLAS)  # `on_miss: stale`
    stakes = log_uniform(0.2, 400)[:, None] * log_uniform(0.25, 4, _MAX_SLAS) ** variety
    stakes *= 1 - sometimes(0.04, _MAX_SLAS)  # no price
    spread, ones = log_uniform(0.01, 0.5), np.ones(count)
    slow_s = np.exp(SLOW_DEVIATIONS * spread)
    reads = np.where(sometimes(0.6), _MAX_READS_MEASURED, log_uniform(1, _MAX_READS_MEASURED).round())
    stats = SourceStats(ones, reads, ones, slow_s, ones, 0 * ones, shares, limits_s, deadlines_s, stakes)

    # Half have a rate at which stakes and calls are of like size, since there the choice is hardest.
    state = scaled_state(stats)
    extremes = _LEAST_READS_A_LIFETIME, MAX_READS_A_LIFETIME
    balanced = log_uniform(0.2, 30) / np.maximum(state.stake, 0.1)
    per_lifetime = np.where(sometimes(0.5), balanced.clip(*extremes), log_uniform(*extremes))
    stats = stats._replace(reads_per_s=per_lifetime / state.residual_s)
    rent_per_s = sometimes(0.4) * log_uniform(0.03, 30) * scaled_state(stats).saving_per_s
    measured = stats._replace(rent_per_s=rent_per_s)

    latency_s = np.exp(0.3 * spread * rng.standard_normal(count))
    true = measured._replace(
        reads_per_s=measured.reads_per_s * rng.gamma(reads) / reads,
        latency_s=latency_s,
        slow_s=latency_s * slow_s ** log_uniform(0.7, 1.4),
        deadlines_s=deadlines_s * rng.uniform(0.9, 1, (count, 1)),  # the platform takes some of it
    )
    return DrawnSources(true, measured)
