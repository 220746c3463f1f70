"""The change streams of several sites, merged into one.

A cursor holds each site's epoch and position, so it serves at any replica. A site that is down is skipped,
and one that has lost its content is followed from its new epoch. Neither is a gap: cache operations evicts
what such a site held, and followers hear of that like any other eviction.
"""

from __future__ import annotations

import asyncio
from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

import msgspec

from acoca.domain.errors import Unavailable
from acoca.interfaces.memory import Change, Changes
from acoca.memory.site import PROBE_EVERY_S, SiteConnection

NO_SITE = "Cache memory is unavailable: none of its sites answers."
_WAIT_S = 3_600.0


class _Place(NamedTuple):
    epoch: str
    cursor: str


_places = msgspec.json.Decoder(dict[str, _Place])


class SiteStreams:
    """Follows every site's change stream under one cursor.

    Only `watch` blocks at a server. To give up a blocking read would cost its connection.
    """

    def __init__(self, sites: Mapping[str, SiteConnection]) -> None:
        self._sites = sites
        self._ends: dict[str, str] = {}
        self._news = asyncio.Event()

    async def watch(self, site: SiteConnection) -> None:
        while True:
            try:
                news = await site.run(lambda memory: memory.changes(self._ends.get(site.name, ""), _WAIT_S))
            except Unavailable:
                await asyncio.sleep(PROBE_EVERY_S)
            else:
                self._ends[site.name] = news.cursor
                self.wake()

    def wake(self) -> None:
        self._news.set()
        self._news = asyncio.Event()

    async def follow(self, cursor: str, wait_s: float) -> Changes:
        until = asyncio.get_running_loop().time() + wait_s
        places = self._read_cursor(cursor)
        is_known, places = places is not None, places or {}
        sites = list(self._sites.values())
        # One who will wait can leave it to the watchers to say where there is news.
        asks_all = not is_known or wait_s <= 0
        while True:
            news = self._news
            if not any(site.up for site in sites):
                raise Unavailable(NO_SITE)
            behind = [site for site in sites if asks_all or not self._is_at_end(site, places)]
            steps = await asyncio.gather(*(self._step(site, places) for site in behind))
            if not is_known or None in steps:
                return Changes(_cursor(places), False, [])
            if changes := [change for step in steps for change in step or ()]:
                return Changes(_cursor(places), True, changes)
            with suppress(TimeoutError):
                async with asyncio.timeout_at(until):
                    await news.wait()
            if asyncio.get_running_loop().time() >= until or not news.is_set():
                return Changes(_cursor(places), True, [])

    def _is_at_end(self, site: SiteConnection, places: dict[str, _Place]) -> bool:
        return places.get(site.name) == (site.epoch, self._ends.get(site.name))

    async def _step(self, site: SiteConnection, places: dict[str, _Place]) -> list[Change] | None:
        """Move on in one site's stream. None if changes were missed."""
        epoch, cursor = places.get(site.name, (site.epoch, ""))
        news = await site.attempt(lambda memory: memory.changes(cursor, 0))
        if news and cursor and not news.complete:
            await site.probe()
            if site.epoch != epoch:
                epoch = site.epoch
                news = await site.attempt(lambda memory: memory.changes(epoch, 0))
        if news is None:
            return []
        places[site.name] = _Place(epoch, news.cursor)
        return news.changes if news.complete or not cursor else None

    def _read_cursor(self, cursor: str) -> dict[str, _Place] | None:
        with suppress(msgspec.DecodeError):
            places = _places.decode(cursor)
            if places.keys() <= self._sites.keys():
                return places
        return None


def _cursor(places: dict[str, _Place]) -> str:
    return msgspec.json.encode(places, order="sorted").decode()
