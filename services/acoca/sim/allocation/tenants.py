"""The SARSA paper's world: three content providers, each of which caches its most popular objects."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from acoca.allocation.allocator import (
    AllocationPeriod,
    Allocator,
    CacheModel,
    Events,
    Eviction,
    ServiceDemand,
)

CAPACITY_SLOTS = 1000
CATALOGUE_OBJECTS = 10**6
REQUESTS_PER_S = 1000
NAMES = ("1", "2", "3")
DEMAND_SHARES = (0.7, 0.25, 0.05)
ZIPF_EXPONENTS = (0.8, 1.0, 1.2)
START_SLOTS = (100, 100, 800)
CACHE = CacheModel(Eviction.POPULARITY)

_OBSERVED_SHARE = 0.25
"""Of the requests, chosen at random, for an allocator that watches them."""
_KEY_SCRAMBLER = 0x5DEECE66D


@cache
def _hit_ratios() -> NDArray[np.float64]:
    """For each tenant, by its number of slots from 0."""
    popularity = np.arange(1.0, CATALOGUE_OBJECTS + 1) ** -np.array(ZIPF_EXPONENTS)[:, None]
    totals = np.cumsum(popularity, axis=1)
    return np.pad(totals / totals[:, -1:], ((0, 0), (1, 0)))


def miss_ratio(allocation: Sequence[int]) -> float:
    """Exact, from the distribution."""
    return float(1 - _hit_ratios()[range(len(NAMES)), allocation] @ DEMAND_SHARES)


def optimum() -> list[int]:
    gains = np.diff(_hit_ratios()[:, : CAPACITY_SLOTS + 1]) * np.array(DEMAND_SHARES)[:, None]
    best = np.argsort(-gains, axis=None)[:CAPACITY_SLOTS]
    return [int(slots) for slots in np.bincount(best // CAPACITY_SLOTS, minlength=len(NAMES))]


@dataclass(frozen=True)
class Run:
    """One row a period. The perturbation cost is the objects loaded into slots that a tenant gained."""

    period_s: int
    allocations: NDArray[np.int64]
    requests: NDArray[np.int64]
    misses: NDArray[np.int64]
    perturbations: NDArray[np.int64]

    @property
    def settled(self) -> list[int]:
        """The mean allocation over the last tenth of the run, rounded down."""
        last = self.allocations[-max(1, len(self.allocations) // 10) :]
        return [int(slots) for slots in last.sum(axis=0) // len(last)]


async def run(
    allocator: Allocator, seed: int, duration_s: int, period_s: int, requests_per_s: float = REQUESTS_PER_S
) -> Run:
    """The allocator learns of nothing but requests drawn at random, and their outcomes."""
    rng = np.random.default_rng(abs(seed))
    asked = rng.poisson(np.multiply(DEMAND_SHARES, requests_per_s * period_s), (duration_s // period_s, 3))
    held, allocations, misses = list(START_SLOTS), [], []
    for number, counts in enumerate(asked.tolist(), 1):
        services = {}
        for name, ratios, slots, requests in zip(NAMES, _hit_ratios(), held, counts, strict=True):
            watched = hits = 0
            if allocator.watches_events:
                watched = rng.binomial(requests, _OBSERVED_SHARE)
                # Searching in order is several times faster; the order of requests is drawn afterwards.
                ranks = rng.permutation(np.searchsorted(ratios, np.sort(rng.random(watched)), "right"))
                times_s = np.linspace(number - 1, number, watched) * period_s
                allocator.observe(name, Events(ranks * _KEY_SCRAMBLER % 2**31, times_s))
                hits = int(np.count_nonzero(ranks <= slots))
            hits += rng.binomial(requests - watched, ratios[slots])
            services[name] = ServiceDemand(
                quota_slots=slots,
                occupied_slots=slots,
                requests=requests,
                hits=hits,
                miss_cost_micros=requests - hits,
            )
        allocations.append(held)
        misses.append(sum(service.misses for service in services.values()))
        quotas = await allocator.allocate(
            AllocationPeriod(number * period_s, period_s, CAPACITY_SLOTS, services)
        )
        held = [quotas[name] for name in NAMES]
    gained = np.maximum(np.diff(allocations, axis=0, prepend=[START_SLOTS]), 0).sum(axis=1)
    return Run(period_s, np.array(allocations), asked.sum(axis=1), np.array(misses), gained)
