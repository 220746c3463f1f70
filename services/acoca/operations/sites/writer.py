"""The multi-site write path: keeps within each site's capacity, and fails over when a site is down.

A source goes to its flow's site. Without a plan for it, a hash chooses one, in proportion to capacity. If
that site is full, it goes to the one with the most room until the next plan. If none has room, its own site
evicts the least recently read of 32 sources.

Where a site has quotas, a source within its service's quota takes room back there before it goes elsewhere,
and the quotas say whose sources may be evicted.
"""

from __future__ import annotations

import asyncio
import itertools
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from typing import Protocol

from acoca.domain.clock import Clock
from acoca.domain.context import Snapshot, Source
from acoca.domain.errors import Unavailable
from acoca.domain.site_map import SiteMap, group_of
from acoca.interfaces.memory import Changes, EntryMetadata, Inventory, SitedMemory
from acoca.operations.sites.flows import LONGEST_NAME
from acoca.operations.sites.plan_publisher import PlanPublisher
from acoca.operations.sites.quotas import SiteQuotas
from acoca.operations.sites.usage import SiteUsage

MAX_ASSIGNMENTS = 1_500
"""Flows that were planned, and sources that were sent elsewhere for lack of capacity."""
_VICTIMS_SAMPLED = 32
_WRITE_ATTEMPTS = 4


class CacheStateView(Protocol):
    """The part of the cache index that the sites' write path uses."""

    def used_at(self, source: Source) -> float:
        """Minus infinity for what is not in the index."""

    def size_of(self, held: Snapshot | EntryMetadata) -> int:
        """The capacity that it takes."""

    def reserved_for(self, source: Source) -> int | None:
        """The capacity that the index counts for it, if it is there."""

    def displace(self, source: Source) -> None:
        """Remove it from the index. The caller evicts it."""

    def refuse(self, source: Source) -> None:
        """There is no room for it."""

    def release(self, source: Source) -> None:
        """Remove it from the index, and have it evicted."""


class SiteAwareMemory:
    """Cache memory that keeps within each site's capacity.

    Implements `CacheMemory`. Calls about one source, moves included, run one at a time.
    """

    def __init__(
        self, memory: SitedMemory, capacities: dict[str, int], clock: Clock, cache_state: CacheStateView
    ) -> None:
        self._memory = memory
        self._cache_state = cache_state
        self.usage = SiteUsage(capacities)
        self.publisher = PlanPublisher(memory, capacities, clock, self._release_site)
        self.quotas = SiteQuotas(self.usage, lambda: self.publisher.homes)
        self.left_out: set[str] = set()
        """Flows that take only spare capacity."""
        self.unswept = set(capacities)
        """Sites that may hold something that does not live there."""
        self.moves = 0
        self.inventory_read = asyncio.Event()
        self._locks: dict[Source, asyncio.Event] = {}

    async def read(self, source: Source, sent_after: float) -> Snapshot | None:
        return await self._memory.read(source, sent_after)

    async def changes(self, cursor: str, wait_s: float) -> Changes:
        return await self._memory.changes(cursor, wait_s)

    async def inventory(self, cursor: str) -> Inventory:
        await self.publisher.publish()
        page = await self._memory.inventory(cursor)
        for metadata in page.holdings:
            if not self.usage.site_of(source := metadata.source):
                self.usage.enter(
                    source, self.publisher.homes.site_of(source), self._cache_state.size_of(metadata)
                )
        if not page.cursor:
            self.inventory_read.set()
        return page

    async def write(self, snapshot: Snapshot) -> bool:
        """If its site fails, it is written at another. If it finds no room, it is refused in the index."""
        source, size, failed_at = snapshot.source, self._cache_state.size_of(snapshot), None
        async with self._lock(source):
            for _ in range(_WRITE_ATTEMPTS):
                await self.publisher.publish()
                site = self.publisher.homes.site_of(source)
                try:
                    if not await self._reserve(source, size):
                        self.usage.note_rejected(source, size)
                        self._cache_state.refuse(source)
                        return True
                    site = self.publisher.homes.site_of(source)
                    return await self._write_at(site, snapshot)
                except Unavailable:
                    await self.publisher.check()
                    if site == failed_at:
                        self.publisher.quarantine(site)
                        if site in self.publisher.homes.sites:
                            raise
                    failed_at = site
        raise Unavailable("Cache memory failed at one site after another.")

    async def evict(self, source: Source, attributes: tuple[str, ...]) -> None:
        async with self._lock(source):
            await self._evict(source, attributes)

    async def move_to_assigned_site(self, source: Source, *, or_evict: bool) -> bool:
        """False if its assigned site has no room for it yet."""
        async with self._lock(source):
            await self.publisher.publish()
            site, size = self.usage.site_of(source), self.usage.size_of(source)
            assigned = self.publisher.homes.site_of(source)
            if site in (None, assigned):
                return True
            if or_evict:
                await self._clear(assigned, size, source, self._is_left_out)
            if self.usage.free_at(assigned) >= size:
                with self.usage.arriving(source, assigned, size):
                    if await self._leave(source, site):
                        return True
            elif not or_evict:
                return False
            self.unswept.add(site)
            self._cache_state.release(source)
            await self._evict(source, ())
            return True

    async def trim(self, site: str) -> None:
        """A site is over its capacity if that was lowered, or was filled before its inventory was known."""
        await self._clear(site, 0, None, lambda _: True)

    def _is_left_out(self, source: Source) -> bool:
        name = str(source)
        is_own_flow = name in self.publisher.homes.flows and name not in self.left_out
        return not is_own_flow and not self.left_out.isdisjoint((name, group_of(source)))

    async def _write_at(self, site: str, snapshot: Snapshot) -> bool:
        source, size, usage = snapshot.source, self._cache_state.size_of(snapshot), self.usage
        with usage.arriving(source, site, max(size, usage.held[site].get(source, 0))) as former:
            try:
                if written := await self._memory.write(snapshot):
                    usage.enter(source, site, size)
                if former and await self._leave(source, former):
                    former = None
            finally:
                if former:
                    self.unswept.add(former)
        return written

    async def _leave(self, source: Source, site: str) -> bool:
        with suppress(Unavailable):
            found = await self._memory.move(source, site)
            self.moves += found
            return found
        return False

    async def _evict(self, source: Source, attributes: tuple[str, ...]) -> None:
        try:
            await self.publisher.publish()
        except Unavailable:  # Full servers cannot store the plan until something has been evicted.
            self.unswept.update(self.usage.held)
        await self._memory.evict(source, attributes)
        if not attributes:
            self.usage.remove(source)
        elif (site := self.usage.site_of(source)) and (size := self._cache_state.reserved_for(source)):
            self.usage.enter(source, site, min(size, self.usage.size_of(source)))

    async def _reserve(self, source: Source, size: int) -> bool:
        """If true, its assigned site has the room just now, and cache memory knows where that is."""
        while await self._free_capacity(source, size):
            if self.publisher.is_published:
                return True
            await self.publisher.publish()
        return False

    async def _free_capacity(self, source: Source, size: int) -> bool:
        """At its assigned site; else by reassigning it to the emptiest site; else by evicting."""
        free_at, assigned = self.usage.free_at, self.publisher.homes.site_of(source)
        if free_at(assigned, source) < size and self.quotas.is_assured(assigned, source, size):
            await self._clear(assigned, size, source, lambda _: True)
        homes = self.publisher.homes
        assigned = homes.site_of(source)
        if free_at(assigned, source) >= size:
            return True
        emptiest = max(homes.sites, key=lambda site: free_at(site, source))
        if free_at(emptiest, source) >= size and self._reassign(source, emptiest):
            return True
        largest = max(homes.sites, key=homes.sites.__getitem__)
        if size > homes.sites[largest] or self._is_left_out(source):
            return False
        if size > homes.sites[assigned] and not self._reassign(source, largest):
            return False
        if self.quotas.can_make_room(assigned := self.publisher.homes.site_of(source), source, size):
            await self._clear(assigned, size, source, lambda _: True)
        return free_at(self.publisher.homes.site_of(source), source) >= size

    def _reassign(self, source: Source, site: str) -> bool:
        homes, name = self.publisher.homes, str(source)
        if len(homes.flows) >= MAX_ASSIGNMENTS or (source.bound and len(name) > LONGEST_NAME):
            return False
        self.publisher.change(SiteMap(homes.sites, homes.flows | {name: site}), self.publisher.plan.former)
        return True

    async def _clear(
        self, site: str, size: int, source: Source | None, may_go: Callable[[Source], bool]
    ) -> None:
        """Evict the least recently used of a sample until `source` has room, or nothing more may go."""
        usage = self.usage
        while usage.free_at(site, source) < size:
            victim = None
            for sources in self.quotas.eviction_groups(site, source, size):
                # One that is in use is skipped: its caller may be waiting for this source's lock.
                idle = (each for each in sources if each not in self._locks and may_go(each))
                if sampled := list(itertools.islice(idle, _VICTIMS_SAMPLED)):
                    victim = min(sampled, key=self._cache_state.used_at)
                    break
            if victim is None:
                return
            usage.note_rejected(victim, usage.size_of(victim))
            self._cache_state.displace(victim)
            await self.evict(victim, ())

    def _release_site(self, site: str) -> None:
        """A source whose lock is held is being written again, moved or evicted, and is left to that."""
        self.unswept.add(site)
        for source in [source for source in self.usage.held[site] if source not in self._locks]:
            self._cache_state.release(source)

    @asynccontextmanager
    async def _lock(self, source: Source) -> AsyncIterator[None]:
        while taken := self._locks.get(source):
            await taken.wait()
        self._locks[source] = asyncio.Event()
        try:
            yield
        finally:
            self._locks.pop(source).set()
