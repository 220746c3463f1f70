"""Runs the allocator, and contains its failures and delays."""

from __future__ import annotations

import asyncio
import json
import logging
import math
import random
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from acoca.allocation.allocator import AllocationPeriod, Allocator, CacheModel, Eviction
from acoca.allocation.factory import make_allocator
from acoca.config import Cache
from acoca.operations.eviction import eviction_name
from acoca.operations.partitions.accesses import AccessSample
from acoca.operations.partitions.quotas import Quotas, is_sound
from acoca.policies import AGENTS, ALLOCATORS, EVICTORS
from acoca.tensorflow_support import allocator_needing_tensorflow, load_tensorflow

if TYPE_CHECKING:
    from acoca.operations.partitions.checkpoint import AllocatorCheckpoint

log = logging.getLogger(__name__)

SAVE_EVERY_S = 60.0

Proposals = dict[str, Quotas]
"""By site."""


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
    """Builds the allocator at first use, and runs it with a time-out, one call at a time.

    What it learns is kept in the folder `checkpoints`, if there is one.
    """

    def __init__(self, cache: Cache, rng: random.Random, checkpoints: Path | None) -> None:
        self._cache = cache
        self._rng = rng
        self._allocator: Allocator | None = None
        self._running: asyncio.Task[Proposals | None] | None = None
        self._folder = checkpoints
        self._checkpoint: AllocatorCheckpoint | None = None
        self._saved_at = -math.inf

    async def propose(
        self, periods: Mapping[str, AllocationPeriod], samples: Mapping[str, AccessSample], timeout_s: float
    ) -> Proposals | None:
        """None if the allocator fails or is slow. A slow one may finish, and is not asked meanwhile."""
        if self._running and not self._running.done():
            return None
        running = self._running = asyncio.create_task(self._run(periods, samples))
        await asyncio.wait([running], timeout=timeout_s)
        if not running.done():
            log.warning("The %s allocator is taking over %g s; quotas wait", self._cache.allocator, timeout_s)
        return running.result() if running.done() and not running.cancelled() else None

    def close(self) -> None:
        if self._running:
            self._running.cancel()
        if self._checkpoint and self._allocator and (learnt := self._allocator.learnt()):
            self._checkpoint.save(learnt)

    async def _run(
        self, periods: Mapping[str, AllocationPeriod], samples: Mapping[str, AccessSample]
    ) -> Proposals | None:
        try:
            # In a thread, since it may import TensorFlow.
            allocator = self._allocator = self._allocator or await asyncio.to_thread(self._open)
            for name, sample in samples.items():
                if allocator.watches_events and sample.accesses:
                    allocator.observe(name, await asyncio.to_thread(sample.events))
            answers = await allocator.allocate_sites(periods)
            proposals = {
                site: {name: int(slots) for name, slots in answers[site].items()} for site in periods
            }
            await self._save_if_due(allocator, max(period.ended_at_s for period in periods.values()))
        except Exception:
            log.exception("The %s allocator failed; quotas wait", self._cache.allocator)
            return None
        if all(
            is_sound(proposals[site], each.services, each.capacity_slots) for site, each in periods.items()
        ):
            return proposals
        log.error(
            "The %s allocator's quotas do not divide the cache; they are ignored", self._cache.allocator
        )
        return None

    async def _save_if_due(self, allocator: Allocator, now: float) -> None:
        if self._checkpoint and not 0 <= now - self._saved_at < SAVE_EVERY_S:
            self._saved_at = now
            if learnt := allocator.learnt():
                await asyncio.to_thread(self._checkpoint.save, learnt)

    def _open(self) -> Allocator:
        cache = self._cache
        if not self._folder or not ALLOCATORS[cache.allocator].learns:
            return self._make()
        from acoca.operations.partitions.checkpoint import AllocatorCheckpoint  # It loads NumPy.

        settings = [cache.agent, eviction_name(cache), cache.allocation_period_s, cache.allocation.step]
        self._checkpoint = AllocatorCheckpoint(self._folder / f"{cache.allocator}.npz", json.dumps(settings))
        return self._checkpoint.restored(self._make)

    def _make(self) -> Allocator:
        cache = self._cache
        return make_allocator(
            cache.allocator,
            CacheModel(eviction_model(cache)),
            self._rng,
            basis="demand" if cache.allocation.basis == "demand" else "new_data",
            step_slots=cache.allocation.step,
            federated=cache.allocation.training == "federated",
        )
