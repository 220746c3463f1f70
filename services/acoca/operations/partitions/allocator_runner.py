"""Runs the allocator, and contains its failures and delays."""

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
    """Builds the allocator at first use, and runs it with a time-out, one call at a time."""

    def __init__(self, cache: Cache, rng: random.Random) -> None:
        self._cache = cache
        self._rng = rng
        self._allocator: Allocator | None = None
        self._running: asyncio.Task[Quotas | None] | None = None

    async def propose(
        self, period: AllocationPeriod, samples: Mapping[str, AccessSample], timeout_s: float
    ) -> Quotas | None:
        """None if the allocator fails or is slow. A slow one may finish, and is not asked meanwhile."""
        if self._running and not self._running.done():
            return None
        running = self._running = asyncio.create_task(self._run(period, samples))
        await asyncio.wait([running], timeout=timeout_s)
        if not running.done():
            log.warning("The %s allocator is taking over %g s; quotas wait", self._cache.allocator, timeout_s)
        return running.result() if running.done() and not running.cancelled() else None

    def close(self) -> None:
        if self._running:
            self._running.cancel()

    async def _run(self, period: AllocationPeriod, samples: Mapping[str, AccessSample]) -> Quotas | None:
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
