"""Cache memory as cache operations sees it: within each site's capacity, and around its faults."""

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
from acoca.interfaces.memory import Changes, Inventory, SitedMemory
from acoca.operations.sites.flows import LONGEST_NAME
from acoca.operations.sites.plan_publisher import PlanPublisher
from acoca.operations.sites.usage import SiteUsage

MAX_HOMES = 1_500
"""Flows that were planned, and sources that were sent elsewhere for want of room."""
_VICTIMS_SAMPLED = 32
_WRITE_ATTEMPTS = 4


class CacheStateView(Protocol):
    """The cache's books, as far as sites concern them."""

    def used_at(self, source: Source) -> float:
        """Minus infinity for what is not on the books."""

    def displace(self, source: Source) -> None:
        """Take it off the books. The caller evicts it."""

    def refuse(self, source: Source) -> None:
        """There is no room for it."""

    def release(self, source: Source) -> None:
        """Take it off the books, and have it evicted."""


class SiteAwareMemory:
    """Implements `CacheMemory`. Calls about one source, moves included, run one at a time."""

    def __init__(
        self, memory: SitedMemory, capacities: dict[str, int], clock: Clock, tenants: CacheStateView
    ) -> None:
        self._memory = memory
        self._tenants = tenants
        self.register = SiteUsage(capacities)
        self.charter = PlanPublisher(memory, capacities, clock, self._release_site)
        self.left_out: set[str] = set()
        """Flows that take only spare room."""
        self.unswept = set(capacities)
        """Sites that may hold something that does not live there."""
        self.moves = 0
        self.stock_taken = asyncio.Event()
        self._turns: dict[Source, asyncio.Event] = {}

    async def read(self, source: Source, sent_after: float) -> Snapshot | None:
        return await self._memory.read(source, sent_after)

    async def changes(self, cursor: str, wait_s: float) -> Changes:
        return await self._memory.changes(cursor, wait_s)

    async def inventory(self, cursor: str) -> Inventory:
        await self.charter.publish()
        page = await self._memory.inventory(cursor)
        for holding in page.holdings:
            if not self.register.site_of(source := holding.source):
                self.register.enter(source, self.charter.homes.site_of(source), holding.size)
        if not page.cursor:
            self.stock_taken.set()
        return page

    async def write(self, snapshot: Snapshot) -> bool:
        """If its site fails, it is written at another. If it finds no room, it is refused in the books."""
        source, failed_at = snapshot.source, None
        async with self._turn(source):
            for _ in range(_WRITE_ATTEMPTS):
                await self.charter.publish()
                site = self.charter.homes.site_of(source)
                try:
                    if not await self._find_room(source, snapshot.size):
                        self.register.turn_away(source, snapshot.size)
                        self._tenants.refuse(source)
                        return True
                    site = self.charter.homes.site_of(source)
                    return await self._write_at(site, snapshot)
                except Unavailable:
                    await self.charter.check()
                    if site == failed_at:
                        self.charter.shun(site)
                        if site in self.charter.homes.sites:
                            raise
                    failed_at = site
        raise Unavailable("Cache memory failed at one site after another.")

    async def evict(self, source: Source, attributes: tuple[str, ...]) -> None:
        async with self._turn(source):
            await self._evict(source, attributes)

    async def move_home(self, source: Source, *, or_evict: bool) -> bool:
        """False if its home has no room for it yet."""
        async with self._turn(source):
            await self.charter.publish()
            site, size = self.register.site_of(source), self.register.size_of(source)
            home = self.charter.homes.site_of(source)
            if site in (None, home):
                return True
            if or_evict:
                await self._clear(home, size, source, self._is_left_out)
            if self.register.room_at(home) >= size:
                with self.register.arriving(source, home, size):
                    if await self._leave(source, site):
                        return True
            elif not or_evict:
                return False
            self.unswept.add(site)
            self._tenants.release(source)
            await self._evict(source, ())
            return True

    async def trim(self, site: str) -> None:
        """A site is over its capacity if that was lowered, or was filled before its stock was known."""
        await self._clear(site, 0, None, lambda _: True)

    def _is_left_out(self, source: Source) -> bool:
        name = str(source)
        is_own_flow = name in self.charter.homes.flows and name not in self.left_out
        return not is_own_flow and not self.left_out.isdisjoint((name, group_of(source)))

    async def _write_at(self, site: str, snapshot: Snapshot) -> bool:
        source, register = snapshot.source, self.register
        with register.arriving(
            source, site, max(snapshot.size, register.held[site].get(source, 0))
        ) as former:
            try:
                if written := await self._memory.write(snapshot):
                    register.enter(source, site, snapshot.size)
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
            await self.charter.publish()
        except Unavailable:  # Full servers cannot store the plan until something has been evicted.
            self.unswept.update(self.register.held)
        await self._memory.evict(source, attributes)
        if not attributes:
            self.register.strike_off(source)

    async def _find_room(self, source: Source, size: int) -> bool:
        """If true, its home has the room just now, and cache memory knows where that is."""
        while await self._make_room(source, size):
            if self.charter.is_published:
                return True
            await self.charter.publish()
        return False

    async def _make_room(self, source: Source, size: int) -> bool:
        """At its home; else at the site with the most room, which becomes its home; else by evicting."""
        homes, room_at = self.charter.homes, self.register.room_at
        home = homes.site_of(source)
        if room_at(home, source) >= size:
            return True
        roomiest = max(homes.sites, key=lambda site: room_at(site, source))
        if room_at(roomiest, source) >= size and self._rehome(source, roomiest):
            return True
        largest = max(homes.sites, key=homes.sites.__getitem__)
        if size > homes.sites[largest] or self._is_left_out(source):
            return False
        if size > homes.sites[home] and not self._rehome(source, largest):
            return False
        await self._clear(self.charter.homes.site_of(source), size, source, lambda _: True)
        return room_at(self.charter.homes.site_of(source), source) >= size

    def _rehome(self, source: Source, site: str) -> bool:
        homes, name = self.charter.homes, str(source)
        if len(homes.flows) >= MAX_HOMES or (source.bound and len(name) > LONGEST_NAME):
            return False
        self.charter.change(SiteMap(homes.sites, homes.flows | {name: site}), self.charter.plan.former)
        return True

    async def _clear(
        self, site: str, size: int, source: Source | None, may_go: Callable[[Source], bool]
    ) -> None:
        """Evict the least recently used of a sample until `source` has room, or nothing more may go."""
        register = self.register
        while register.room_at(site, source) < size:
            # One that is in use is passed over: its caller may be waiting for this source's turn.
            idle = (each for each in register.held[site] if each not in self._turns and may_go(each))
            victim = min(itertools.islice(idle, _VICTIMS_SAMPLED), key=self._tenants.used_at, default=None)
            if victim is None:
                return
            register.turn_away(victim, register.size_of(victim))
            self._tenants.displace(victim)
            await self.evict(victim, ())

    def _release_site(self, site: str) -> None:
        """A source whose turn is taken is being written again, moved or evicted, and is left to that."""
        self.unswept.add(site)
        for source in [source for source in self.register.held[site] if source not in self._turns]:
            self._tenants.release(source)

    @asynccontextmanager
    async def _turn(self, source: Source) -> AsyncIterator[None]:
        while taken := self._turns.get(source):
            await taken.wait()
        self._turns[source] = asyncio.Event()
        try:
            yield
        finally:
            self._turns.pop(source).set()
