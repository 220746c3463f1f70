"""Cache operations: write what the agent admits, and evict to make room for it."""

from __future__ import annotations

import asyncio
import contextlib
import math
import random

from acoca.config import LiveConfig
from acoca.domain.clock import Clock
from acoca.domain.context import Snapshot
from acoca.domain.errors import AcocaError, Unavailable
from acoca.domain.freshness import is_from_the_future
from acoca.interfaces.agent import AdmissionRequest, CacheDecision, CachingAgent, Demand
from acoca.interfaces.memory import CacheMemory
from acoca.interfaces.operations import MAX_LISTED, CachedSource, CacheReport
from acoca.interfaces.records import Journal
from acoca.interfaces.resolver import Resolver
from acoca.operations.cache_index import CacheIndex, newest_reading_at
from acoca.operations.capacity_billing import CapacityCost
from acoca.operations.entry import CacheEntry
from acoca.operations.eviction_events import EvictionNotifier
from acoca.operations.reconcile import reconcile_forever
from acoca.operations.refresher import Refresher
from acoca.operations.writer import Writer

AGENT_TIMEOUT_S = 0.5
_FAILURE_STANDS_S = 30.0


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
    ) -> None:
        self._config = config
        self._placing = None
        if sites := config.current.cache.sites:
            from acoca.operations.sites.rebalancer import Rebalancer  # It loads the solver.

            self._placing = Rebalancer(sites, config.current.cache.window_s, memory, clock)
            memory = self._placing.memory
        self._memory = memory
        self._agent = agent
        self._clock = clock
        self._refresher = Refresher(config, resolver, clock)
        self._writer = Writer(memory)
        self._notices = EvictionNotifier(agent)
        self._rent = CapacityCost(journal, clock)
        self._books = CacheIndex(config, self._writer, self._refresher, self._notices, self._rent, clock, rng)
        if self._placing:
            self._placing.attach(self._books, self._writer)
        self._hits = self._partial_hits = self._misses = 0
        self._write_failed_at = -math.inf

    async def run(self) -> None:
        """Rent is settled when this is cancelled."""
        try:
            async with asyncio.TaskGroup() as group:
                group.create_task(reconcile_forever(self._memory, self._books, self._writer))
                group.create_task(self._books.shrink_when_due())
                if self._placing:
                    group.create_task(self._placing.run())
                for part in (self._writer, self._refresher, self._notices, self._rent, self._books.division):
                    group.create_task(part.run())
        finally:
            self._books.ghosts.expire_all()

    async def offer(self, snapshot: Snapshot) -> bool:
        books, source = self._books, snapshot.source
        books.division.meter.note_retrieval(snapshot, unasked=self._refresher.next_at(source) is not None)
        if books.find(source):
            # A refresh races deadlines, so it is written before the agent hears of it.
            await self._keep(snapshot, None)
            if directive := await self._ask(snapshot):
                books.follow(directive, snapshot.sent_at)
                if directive.cache and not books.space.get(source):
                    self._notices.post(source)
        else:
            directive = await self._ask(snapshot) or CacheDecision(source, cache=True)
            if directive.cache:
                await self._keep(snapshot, directive)
            else:
                books.follow(directive)  # another offer may have brought it in meanwhile
        return books.space.get(source) is not None

    async def observe(self, demand: list[Demand]) -> None:
        now, note_reads = self._clock(), self._books.space.note_reads
        self._books.division.note_demand(demand, now)
        if self._placing:
            self._placing.observe(demand)
        for queries in demand:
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

    async def direct(self, directives: list[CacheDecision]) -> None:
        for directive in directives:
            self._books.follow(directive)

    async def report(self, provider: str, offset: int, limit: int) -> CacheReport:
        books, space, cache = self._books, self._books.space, self._config.current.cache
        matching, page = space.page(provider, max(0, offset), max(0, min(limit, MAX_LISTED)))
        return CacheReport(
            agent=cache.agent,
            eviction=space.eviction,
            capacity=space.capacity,
            units=space.units if cache.scaling else None,
            entities=space.entities,
            sources=len(space),
            ghosts=len(books.ghosts),
            hits=self._hits,
            partial_hits=self._partial_hits,
            misses=self._misses,
            entity_evictions=books.entity_evictions,
            attribute_evictions=books.attribute_evictions,
            refusals=books.refusals,
            matching=matching,
            page=[self._listed(resident) for resident in page],
            allocator=cache.allocator,
            services=books.division.report(),
            sites=self._placing.report(with_flows=limit > 0) if self._placing else None,
        )

    def _listed(self, resident: CacheEntry) -> CachedSource:
        return CachedSource(
            resident.source,
            resident.size,
            resident.attributes,
            resident.newest_at,
            resident.keep_until,
            self._refresher.next_at(resident.source),
        )

    async def _ask(self, snapshot: Snapshot) -> CacheDecision | None:
        """None if the agent is away or slow."""
        source = snapshot.source
        offer = AdmissionRequest(
            source,
            snapshot.size,
            snapshot.sent_at,
            snapshot.received_at,
            newest_reading_at(snapshot),
            snapshot.cost_micros,
            held=self._books.space.get(source) is not None,
        )
        self._notices.withdraw(source)  # arriving after the offer, it would seem to be about the offer
        with contextlib.suppress(AcocaError, TimeoutError):
            async with asyncio.timeout(AGENT_TIMEOUT_S):
                return await self._agent.admit(offer)
        return None

    async def _keep(self, snapshot: Snapshot, directive: CacheDecision | None) -> None:
        try:
            if later := await self._write(snapshot, directive):
                await self._write(later, directive)
        except AcocaError:
            self._write_failed_at = self._clock()

    async def _write(self, snapshot: Snapshot, directive: CacheDecision | None) -> Snapshot | None:
        """If cache memory turns out to have a later snapshot, returns the one to write instead."""
        books = self._books
        resident = books.place(snapshot, directive)
        if resident is None or not books.is_latest(resident, snapshot):
            return None

        def begin() -> bool:
            latest = books.is_latest(resident, snapshot)
            resident.stored |= latest
            return latest

        try:
            if await self._writer.write(snapshot, grows=snapshot.size > resident.written_size, begin=begin):
                books.note_written(resident, snapshot)
                self._write_failed_at = -math.inf
                return None
            # A ghost, or something left by an earlier run.
            later = await self._memory.read(snapshot.source, -math.inf)
        except BaseException:
            # Failed or cancelled, the write may have landed or not. Only an eviction makes that certain.
            if books.is_latest(resident, snapshot):
                books.discard(resident)
            raise
        if not books.is_latest(resident, snapshot):
            return None
        if (
            later
            and later.stamp > snapshot.stamp
            and not is_from_the_future(later.received_at, self._clock())
        ):
            return later
        books.discard(resident)
        return snapshot
