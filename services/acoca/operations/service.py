"""The cache operations service: writes what the agent admits, and evicts to make it fit."""

from __future__ import annotations

import asyncio
import contextlib
import math
import random
from pathlib import Path
from typing import TYPE_CHECKING

from msgspec.structs import replace

from acoca.advice.adviser import Adviser
from acoca.config import LiveConfig
from acoca.domain.attributes import without
from acoca.domain.clock import Clock
from acoca.domain.context import Snapshot
from acoca.domain.errors import AcocaError, Unavailable
from acoca.domain.freshness import is_from_the_future
from acoca.interfaces.advice import AdviceReport
from acoca.interfaces.agent import AdmissionRequest, CacheDecision, CachingAgent, Demand
from acoca.interfaces.memory import CacheMemory
from acoca.interfaces.operations import MAX_LISTED, CachedSource, CacheReport
from acoca.interfaces.proxy import Invalidation
from acoca.interfaces.records import Journal
from acoca.interfaces.resolver import Resolver
from acoca.operations.cache_index import CacheIndex, newest_reading_at
from acoca.operations.capacity_billing import CapacityCost
from acoca.operations.entry import CacheEntry
from acoca.operations.eviction_events import EvictionNotifier
from acoca.operations.limit_reports import LimitReporter
from acoca.operations.reconcile import reconcile_forever
from acoca.operations.refresher import Refresher
from acoca.operations.writer import Writer

if TYPE_CHECKING:
    from acoca.operations.sites.decision import FindModel

AGENT_TIMEOUT_S = 0.5
_FAILURE_STANDS_S = 30.0
_LAST_EVICTIONS_S = 1.0
_ROWS_A_TURN = 1_000


class OperationsService:
    """Implements `CacheOperations`."""

    def __init__(
        self,
        config: LiveConfig,
        memory: CacheMemory,
        agent: CachingAgent,
        resolver: Resolver,
        journal: Journal,
        clock: Clock,
        rng: random.Random,
        *,
        checkpoints: Path | None = None,
        find_model: FindModel | None = None,
    ) -> None:
        self._config = config
        self._rebalancer = None
        if sites := config.current.cache.sites:
            from acoca.operations.sites.rebalancer import Rebalancer  # It loads the solver.

            self._rebalancer = Rebalancer(sites, config.current.cache.window_s, memory, clock, find_model)
            memory = self._rebalancer.memory
        self._memory = memory
        self._agent = agent
        self._clock = clock
        self._refresher = Refresher(config, resolver, clock)
        self._limit_reporter = LimitReporter(config, resolver, agent)
        self._writer = Writer(memory)
        self._notifier = EvictionNotifier(agent)
        self._capacity_cost = CapacityCost(journal, clock)
        self._index = CacheIndex(
            config,
            self._writer,
            self._refresher,
            self._notifier,
            self._capacity_cost,
            clock,
            rng,
            self._rebalancer.memory.quotas if self._rebalancer else None,
            checkpoints,
        )
        if self._rebalancer:
            self._rebalancer.attach(self._index, self._writer)
        self._adviser = Adviser(config, clock)
        self._hits = self._partial_hits = self._misses = 0
        self._write_failed_at = -math.inf

    async def run(self) -> None:
        """Rent is settled when this is cancelled."""
        try:
            async with asyncio.TaskGroup() as group:
                group.create_task(reconcile_forever(self._memory, self._index, self._writer))
                group.create_task(self._index.shrink_when_due())
                if self._rebalancer:
                    group.create_task(self._rebalancer.run())
                for part in (
                    self._writer,
                    self._refresher,
                    self._limit_reporter,
                    self._notifier,
                    self._capacity_cost,
                    self._index.quota_controller,
                ):
                    group.create_task(part.run())
        finally:
            self._adviser.cancel()
            self._index.ghosts.expire_all()
            # Or the next start would adopt what was evicted.
            with contextlib.suppress(AcocaError, TimeoutError):
                async with asyncio.timeout(_LAST_EVICTIONS_S):
                    await self._writer.settle()

    async def offer(self, snapshot: Snapshot) -> bool:
        index, source = self._index, snapshot.source
        self._limit_reporter.wake()
        index.quota_controller.meter.note_retrieval(
            snapshot, unasked=self._refresher.next_at(source) is not None
        )
        self._adviser.log.note_retrieval(snapshot, newest_reading_at(snapshot), self._clock())
        if index.is_purged(snapshot):
            return False
        if index.find(source):
            # A refresh races deadlines, so it is written before the agent hears of it.
            await self._keep(snapshot, None)
            if decision := await self._ask(snapshot):
                index.follow(decision, snapshot.sent_at)
                if decision.cache and not index.capacity_manager.get(source):
                    self._notifier.post(source)
        else:
            decision = await self._ask(snapshot) or CacheDecision(source, cache=True)
            if decision.cache:
                await self._keep(snapshot, decision)
            else:
                index.follow(decision)  # another offer may have brought it in meanwhile
        return index.capacity_manager.get(source) is not None

    async def observe(self, demand: list[Demand]) -> None:
        self._limit_reporter.wake()
        now, note_reads = self._clock(), self._index.capacity_manager.note_reads
        self._index.quota_controller.note_demand(demand, now)
        if self._rebalancer:
            self._rebalancer.observe(demand)
        for queries in demand:
            self._refresher.note_demand(queries)
            self._adviser.log.note_demand(queries, now)
            hits = 0
            for read in queries.reads:
                hits += read.hit
                note_reads(read.source, read.attributes, queries.count, now)
            if hits == len(queries.reads):
                self._hits += queries.count
            elif hits:
                self._partial_hits += queries.count
            else:
                self._misses += queries.count
        if 0 <= now - self._write_failed_at < _FAILURE_STANDS_S:
            # A Redis that is full or read-only still answers reads, so the caller cannot tell for itself.
            raise Unavailable("Cache memory takes no writes.")

    async def direct(self, decisions: list[CacheDecision]) -> None:
        for decision in decisions:
            self._index.follow(decision)

    async def invalidate(self, write: Invalidation) -> None:
        self._config.writes.note(write.provider, write.urls, write.at)
        self._index.discard_written(write.provider, write.urls)

    async def advise(self) -> AdviceReport:
        return await self._adviser.report()

    async def report(self, provider: str, offset: int, limit: int) -> CacheReport:
        index, capacity_manager, cache = self._index, self._index.capacity_manager, self._config.current.cache
        matching, page = capacity_manager.page(provider, max(0, offset), max(0, min(limit, MAX_LISTED)))
        return CacheReport(
            agent=cache.agent,
            eviction=capacity_manager.eviction,
            capacity=capacity_manager.capacity,
            units=capacity_manager.units if cache.scaling else None,
            entities=capacity_manager.entities,
            size_bytes=capacity_manager.size_bytes,
            max_bytes=capacity_manager.max_bytes,
            sources=len(capacity_manager),
            ghosts=len(index.ghosts),
            hits=self._hits,
            partial_hits=self._partial_hits,
            misses=self._misses,
            entity_evictions=index.entity_evictions,
            attribute_evictions=index.attribute_evictions,
            refusals=index.refusals,
            matching=matching,
            page=[self._listed(entry) for entry in page],
            allocator=cache.allocator,
            services=index.quota_controller.report(),
            sites=self._rebalancer.report(with_flows=limit > 0) if self._rebalancer else None,
        )

    def _listed(self, entry: CacheEntry) -> CachedSource:
        return CachedSource(
            entry.source,
            entry.rows,
            entry.attributes,
            entry.newest_at,
            entry.keep_until,
            self._refresher.next_at(entry.source),
        )

    async def _ask(self, snapshot: Snapshot) -> CacheDecision | None:
        """None if the agent is unavailable or slow."""
        source = snapshot.source
        offer = AdmissionRequest(
            source,
            snapshot.size,
            snapshot.sent_at,
            snapshot.received_at,
            newest_reading_at(snapshot),
            snapshot.cost_micros,
            held=self._index.capacity_manager.get(source) is not None,
        )
        self._notifier.withdraw(source)  # arriving after the offer, it would seem to be about the offer
        with contextlib.suppress(AcocaError, TimeoutError):
            async with asyncio.timeout(AGENT_TIMEOUT_S):
                return await self._agent.admit(offer)
        return None

    async def _keep(self, snapshot: Snapshot, decision: CacheDecision | None) -> None:
        try:
            if later := await self._write(snapshot, decision):
                await self._write(later, decision)
        except AcocaError:
            self._write_failed_at = self._clock()

    async def _write(self, snapshot: Snapshot, decision: CacheDecision | None) -> Snapshot | None:
        """If cache memory turns out to have a later snapshot, returns the one to write instead."""
        index = self._index
        entry = index.place(snapshot, decision)
        if entry is None or not index.is_latest(entry, snapshot):
            return None

        def begin() -> bool:
            latest = index.is_latest(entry, snapshot)
            entry.stored |= latest
            return latest

        try:
            kept = await _less(snapshot, entry.dropped) if entry.dropped else snapshot
            if await self._writer.write(kept, grows=index.size_of(kept) > entry.written_size, begin=begin):
                index.note_written(entry, kept)
                self._write_failed_at = -math.inf
                return None
            # A ghost, or something left by an earlier run.
            later = await self._memory.read(snapshot.source, -math.inf)
        except BaseException:
            # Failed or cancelled, the write may have landed or not. Only an eviction makes that certain.
            if index.is_latest(entry, snapshot):
                index.discard(entry)
            raise
        if not index.is_latest(entry, snapshot):
            return None
        if (
            later
            and later.stamp > snapshot.stamp
            and not index.is_purged(later)
            and not is_from_the_future(later.received_at, self._clock())
        ):
            return later
        index.discard(entry)
        return snapshot


async def _less(snapshot: Snapshot, dropped: tuple[str, ...]) -> Snapshot:
    """The snapshot without those attributes. Other tasks run between the slices of a long list."""
    kept = tuple(name for name in snapshot.attributes if name not in dropped)
    if kept == snapshot.attributes:
        return snapshot
    values: list[bytes] = []
    for start in range(0, len(snapshot.values), _ROWS_A_TURN):
        values += without(snapshot.values[start : start + _ROWS_A_TURN], dropped)
        await asyncio.sleep(0)
    return replace(snapshot, attributes=kept, values=values)
