"""Asks the allocator, and lets none of its faults through."""

from __future__ import annotations

import asyncio
import logging
import random
from collections.abc import Mapping

from acoca.allocation.allocator import AllocationPeriod, Allocator, CacheModel, Eviction
from acoca.allocation.factory import make_allocator
from acoca.config import Cache
from acoca.operations.eviction import eviction_name
from acoca.operations.partitions.accesses import AccessSample
from acoca.operations.partitions.quotas import Quotas, is_sound
from acoca.policies import AGENTS, EVICTORS
from acoca.tensorflow_support import allocator_needing_tensorflow, load_tensorflow

log = logging.getLogger(__name__)


def eviction_model(cache: Cache) -> Eviction:
    """The order of eviction, of those that allocators can model, that is nearest to the one in force."""
    spec = EVICTORS.get(eviction_name(cache))
    if spec is None:
        return Eviction.RECENCY
    if spec.ranks_by_savings and AGENTS[cache.agent].estimates_savings:
        return Eviction.POPULARITY
    return Eviction(spec.model)


async def preload_allocator(cache: Cache) -> None:
    """Call it before serving: even from a thread, importing TensorFlow stalls a process for seconds."""
    if user := allocator_needing_tensorflow(cache):
        await asyncio.to_thread(load_tensorflow, user)


class AllocatorRunner:
    def __init__(self, cache: Cache, rng: random.Random) -> None:
        self._cache = cache
        self._rng = rng
        self._allocator: Allocator | None = None
        self._asking: asyncio.Task[Quotas | None] | None = None

    async def propose(
        self, period: AllocationPeriod, samples: Mapping[str, AccessSample], patience_s: float
    ) -> Quotas | None:
        """None if the allocator fails or is slow. A slow one may finish, and is not asked meanwhile."""
        if self._asking and not self._asking.done():
            return None
        asking = self._asking = asyncio.create_task(self._ask(period, samples))
        await asyncio.wait([asking], timeout=patience_s)
        if not asking.done():
            log.warning(
                "The %s allocator is taking over %g s; quotas wait", self._cache.allocator, patience_s
            )
        return asking.result() if asking.done() and not asking.cancelled() else None

    def close(self) -> None:
        if self._asking:
            self._asking.cancel()

    async def _ask(self, period: AllocationPeriod, samples: Mapping[str, AccessSample]) -> Quotas | None:
        try:
            # In a thread, since it may import TensorFlow.
            allocator = self._allocator = self._allocator or await asyncio.to_thread(self._make)
            for name, sample in samples.items():
                if allocator.watches_events and sample.accesses:
                    allocator.observe(name, await asyncio.to_thread(sample.events))
            proposal = {name: int(slots) for name, slots in (await allocator.allocate(period)).items()}
        except Exception:
            log.exception("The %s allocator failed; quotas wait", self._cache.allocator)
            return None
        if is_sound(proposal, period.services, period.capacity_slots):
            return proposal
        log.error(
            "The %s allocator's quotas do not divide the cache; they are ignored", self._cache.allocator
        )
        return None

    def _make(self) -> Allocator:
        cache = self._cache
        return make_allocator(
            cache.allocator,
            CacheModel(eviction_model(cache)),
            self._rng,
            basis="demand" if cache.allocation.basis == "demand" else "new_data",
            step_slots=cache.allocation.step,
        )
