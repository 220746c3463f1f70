"""One edge node of NimbleCache: it gathers its own samples, and divides its own cache."""

from __future__ import annotations

import asyncio
import random
from collections import deque
from collections.abc import Callable, Mapping

from acoca.allocation.allocator import AllocationPeriod, ServiceDemand
from acoca.allocation.nimblecache.guard import LEAST_REQUESTS, HitRatioGuard
from acoca.allocation.nimblecache.samples import QuotaRequest, TrainingSample, features_of
from acoca.allocation.nimblecache.scheme import Scheme, whole_blocks
from acoca.allocation.nimblecache.space import fill
from acoca.allocation.shares import apportion


class EdgeNode:
    """One node's samples and quotas. Call `review` and then `allocate` for each period.

    Services without a target share what the others leave. If none has one, each aims at 1.
    """

    def __init__(self, block_slots: int, rng: random.Random, new_guard: Callable[[], HitRatioGuard]) -> None:
        self.samples: deque[TrainingSample] = deque()
        self._block_slots = block_slots
        self._rng = rng
        self._new_guard = new_guard
        self._guards: dict[str, HitRatioGuard] = {}
        self._newcomers: set[str] = set()
        self._requests: dict[str, QuotaRequest] = {}

    def review(self, period: AllocationPeriod, max_samples: int) -> bool:
        """Takes the period's samples. False if no service had enough traffic to give one."""
        targets = _targets(period.services)
        self._newcomers = targets.keys() - self._guards.keys()
        for name in targets.keys() & self._guards.keys():
            self._guards[name].review(period.services[name], targets[name])
        self._guards = {name: self._guards.get(name) or self._new_guard() for name in targets}
        busy = {
            name: TrainingSample(
                features_of(one, period.duration_s), one.quota_slots, one.hits / one.requests
            )
            for name, one in period.services.items()
            if one.requests >= LEAST_REQUESTS and period.duration_s > 0
        }
        self.samples.extend(sample for sample in busy.values() if sample.quota_slots)
        while len(self.samples) > max_samples:
            self.samples.popleft()
        self._requests = {
            name: QuotaRequest(busy[name].features, min(target, self._guards[name].goal))
            for name, target in targets.items()
            if name in busy
        }
        return bool(busy)

    async def allocate(self, period: AllocationPeriod, scheme: Scheme) -> dict[str, int]:
        services, capacity_blocks = period.services, period.capacity_slots // self._block_slots
        if not services:
            return {}
        fair_blocks = capacity_blocks // len(services)
        least = {name: self._blocks(guard.least_slots) for name, guard in self._guards.items()}
        assured = {name: self._blocks(guard.assured_slots) for name, guard in self._guards.items()}
        fair = {name: min(blocks, fair_blocks) for name, blocks in least.items()}
        wanted = {name: fair_blocks if name in self._newcomers else least[name] for name in least}
        if self._requests and scheme.trained:
            wanted |= await asyncio.to_thread(
                scheme.choose, self._requests, capacity_blocks, self._block_slots
            )
        else:
            for name in self._requests:
                if name not in self._newcomers:
                    wanted[name] = self._blocks(self._guards[name].trial_slots(self._rng))
        blocks = fill(capacity_blocks, dict.fromkeys(services, 1), assured, fair, wanted, least)

        others = {name: service.requests for name, service in services.items() if name not in self._guards}
        spare = apportion(capacity_blocks - sum(blocks.values()), others)
        return {name: (blocks[name] + spare.get(name, 0)) * self._block_slots for name in services}

    def _blocks(self, slots: int) -> int:
        return whole_blocks(slots, self._block_slots)


def _targets(services: Mapping[str, ServiceDemand]) -> dict[str, float]:
    stated = {name: one.target_hit_ratio for name, one in services.items() if one.target_hit_ratio}
    return stated or dict.fromkeys(services, 1.0)
