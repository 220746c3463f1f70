"""An event simulation of many single sources at once, one query of each at a step.

It follows the platform: a query takes a cached value within its age limit, or else joins the retrieval that
will end first, or else begins one. It loses its stake if it waits past its deadline. A refresh begins one
period after the last retrieval began. Arrivals are Poisson, and latency is log-normal.
"""

from __future__ import annotations

import numpy as np

from acoca.agent.ddpg_refresh.state import SLOW_DEVIATIONS, Floats, SourceStats

_NO_PERIOD_S = 1e12  # finite, so that none of them is 0 s


def savings_per_s(sources: SourceStats, periods_s: Floats, rng: np.random.Generator, queries: int) -> Floats:
    """For each row of periods and each source: the savings over not caching, less rent, and on demand."""
    never = np.full((2, periods_s.shape[1]), np.inf)
    caches = np.arange(2 + len(periods_s)) > 0
    uncached, on_demand, *tried = losses_per_s(sources, np.vstack([never, periods_s]), caches, rng, queries)
    return np.stack([uncached - tried - sources.rent_per_s, on_demand - tried], -1)


def losses_per_s(
    sources: SourceStats, periods_s: Floats, caches: np.ndarray, rng: np.random.Generator, queries: int
) -> Floats:
    """Each row of `periods_s` is a policy, which `caches` or not. All meet the same queries."""
    count = periods_s.shape[1]
    shape, each = (queries, count), np.arange(count)
    gaps_s = (rng.standard_exponential(shape) / sources.reads_per_s).astype(np.float32)
    spread = np.log(sources.slow_s / sources.latency_s) / SLOW_DEVIATIONS
    latencies_s = (sources.latency_s * np.exp(spread * rng.standard_normal(shape))).astype(np.float32)
    draws = rng.random(shape)
    slas = sum(draws > bound for bound in sources.shares.cumsum(1).T[:-1]) + np.zeros(shape, int)
    limits_s, deadlines_s, stakes = (
        table.astype(np.float32)[each, slas]
        for table in (sources.age_limits_s, sources.deadlines_s, sources.stakes)
    )

    period_s = np.minimum(periods_s, _NO_PERIOD_S).astype(np.float32)
    # Of the latest retrieval: the time since it began, its latency, and how long before it the last began.
    age_s, latency_s, lead_s = np.zeros_like(period_s), latencies_s[-1] + 0 * period_s, period_s
    calls, lost = np.zeros_like(period_s), np.zeros_like(period_s)
    for gap_s, drawn_s, limit_s, deadline_s, stake in zip(
        gaps_s, latencies_s, limits_s, deadlines_s, stakes, strict=True
    ):
        age_s += gap_s
        refreshes = np.floor(age_s / period_s)
        age_s -= refreshes * period_s
        latency_s = np.where(refreshes > 0, drawn_s, latency_s)
        lead_s = np.where(refreshes > 0, period_s, lead_s)

        in_flight = age_s < latency_s
        oldest_flight_s = age_s + np.floor((latency_s - age_s) / period_s) * period_s
        cached_age_s = np.where(in_flight, oldest_flight_s + lead_s, age_s)
        misses = (cached_age_s > limit_s) | ~caches[:, None]
        wait_s = np.where(in_flight, latency_s - oldest_flight_s, drawn_s)
        lost += stake * (misses & (wait_s > deadline_s))

        begins = misses & ~in_flight
        calls += refreshes + begins
        lead_s = np.where(begins, age_s, lead_s)
        latency_s = np.where(begins, drawn_s, latency_s)
        age_s *= ~begins
    losses: Floats = (calls * sources.cost + lost) / gaps_s.sum(0)
    return losses
