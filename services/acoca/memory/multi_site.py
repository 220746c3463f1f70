"""Cache memory on several Redis servers. Each source is read at the site that the plan assigns to it."""

from __future__ import annotations

import asyncio
import math
from collections.abc import Awaitable, Callable
from contextlib import AsyncExitStack
from typing import Self

from msgspec.structs import replace

from acoca.config.sites import Sites
from acoca.domain.context import Snapshot, Source
from acoca.domain.errors import Unavailable
from acoca.domain.site_map import SiteMap
from acoca.interfaces.memory import Changes, Inventory, SitePlan, SitesStatus, SiteState
from acoca.memory.connection import cancel
from acoca.memory.redis_memory import RedisMemory
from acoca.memory.rows import CHANGES_KEPT
from acoca.memory.site import SiteConnection
from acoca.memory.site_streams import NO_SITE, SiteStreams


class MultiSiteMemory:
    """Implements `SitedMemory`. Every site keeps a copy of the plan, and the latest that any has is in force.

    Use it as a context manager: it probes its sites in the background.
    """

    def __init__(self, sites: Sites, *, changes_kept: int = CHANGES_KEPT) -> None:
        self._sites = {
            name: SiteConnection(name, server.url, changes_kept, self._note_probed)
            for name, server in sites.sites.items()
        }
        self._streams = SiteStreams(self._sites)
        self._plan = SitePlan(0, SiteMap(sites.capacities))
        self._stack = AsyncExitStack()

    async def __aenter__(self) -> Self:
        async with AsyncExitStack() as stack:
            for site in self._sites.values():
                await stack.enter_async_context(site.memory)
                stack.push_async_callback(site.aclose)
                for watch in (site.watch(), self._streams.watch(site)):
                    stack.push_async_callback(cancel, asyncio.create_task(watch, name="site-watch"))
            await asyncio.gather(*(site.probe() for site in self._sites.values()))
            self._stack = stack.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._stack.aclose()

    async def read(self, source: Source, sent_after: float) -> Snapshot | None:
        self._live()
        if sent_after == math.inf:  # storage's probe, which must not hang on one frozen site
            return None
        # A move writes at the new site and then clears the former, so one look again finds what just moved.
        homes = self._sites_of(source)
        for site in homes + homes[:-1]:
            if found := await site.attempt(lambda memory: memory.read(source, sent_after)):
                return found
        return None

    async def write(self, snapshot: Snapshot) -> bool:
        return await self._site_of(snapshot.source).run(lambda memory: memory.write(snapshot))

    async def evict(self, source: Source, attributes: tuple[str, ...]) -> None:
        def evict(memory: RedisMemory) -> Awaitable[None]:
            return memory.evict(source, attributes)

        # The former site goes first, or a read between the two could find what is older there.
        if any([await _if_up(site, evict) for site in reversed(self._sites_of(source))]):
            return
        # What a site held while down is swept when it returns, but followers must hear of this now.
        await self._live()[0].run(evict)

    async def inventory(self, cursor: str) -> Inventory:
        """A cursor is the number of a site and the position there.

        What is not at its assigned site is left out.
        """
        self._live()
        number, _, position = (cursor or "0:").partition(":")
        sites = list(self._sites.values())
        site, page = sites[int(number)], Inventory("", [])
        try:
            page = await site.run(lambda memory: memory.inventory(position))
        except Unavailable:
            if site.up:
                raise
        following = int(number) + (not page.cursor)
        return Inventory(
            f"{following}:{page.cursor}" if following < len(sites) else "",
            [entry for entry in page.holdings if site in self._sites_of(entry.source)],
        )

    async def changes(self, cursor: str, wait_s: float) -> Changes:
        news = await self._streams.follow(cursor, wait_s)
        degraded = any(not site.up or site.memory.monitor.degraded for site in self._sites.values())
        return news if cursor else replace(news, degraded=degraded)

    async def survey(self) -> SitesStatus:
        return SitesStatus(
            self._plan, [SiteState(site.name, site.up, site.epoch) for site in self._sites.values()]
        )

    async def adopt(self, plan: SitePlan) -> None:
        async def post(memory: RedisMemory) -> bool:
            await memory.metadata.post(plan)
            return True

        if plan.serial > self._plan.serial:
            self._plan = plan
        if not any(await asyncio.gather(*(site.attempt(post) for site in self._live()))):
            raise Unavailable("Cache memory is unavailable: none of its sites takes writes.")

    async def move(self, source: Source, site: str) -> bool:
        former, home = self._named(site), self._site_of(source)
        if former is home:
            return True
        snapshot = await former.run(lambda memory: memory.read(source, -math.inf))
        if snapshot:
            await home.run(lambda memory: memory.write(snapshot))
            await _if_up(former, lambda memory: memory.drop(source))
        return snapshot is not None

    async def sweep(self, site: str, cursor: str) -> str:
        swept = self._named(site)

        async def sweep_page(memory: RedisMemory) -> str:
            page = await memory.inventory(cursor)
            for entry in page.holdings:
                if swept not in self._sites_of(entry.source):
                    await memory.drop(entry.source)
            return page.cursor

        return await swept.run(sweep_page)

    def _sites_of(self, source: Source) -> list[SiteConnection]:
        """Its assigned site, and then the one that it is leaving.

        A stored plan may name a site that is no more.
        """
        names = dict.fromkeys(
            homes.site_of(source) for homes in (self._plan.homes, self._plan.former) if homes
        )
        return [self._sites[name] for name in names if name in self._sites]

    def _site_of(self, source: Source) -> SiteConnection:
        return self._named(self._plan.homes.site_of(source))

    def _named(self, name: str) -> SiteConnection:
        if name not in self._sites:
            raise Unavailable(f"The cache site '{name}' is not in this memory service's configuration.")
        return self._sites[name]

    def _live(self) -> list[SiteConnection]:
        if live := [site for site in self._sites.values() if site.up]:
            return live
        raise Unavailable(NO_SITE)

    def _note_probed(self, site: SiteConnection) -> None:
        if site.plan and site.plan.serial > self._plan.serial:
            self._plan = site.plan
        # Followers skipped a site that was late or down, and it may have news for them.
        self._streams.wake()


async def _if_up(site: SiteConnection, call: Callable[[RedisMemory], Awaitable[None]]) -> bool:
    """False if the site is down. Any other failure is raised."""
    try:
        await site.run(call)
    except Unavailable:
        if site.up:
            raise
        return False
    return True
