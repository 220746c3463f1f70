"""The query service's copy of cache memory, so that a hit makes no hop."""

from __future__ import annotations

import asyncio
from collections.abc import Callable, Iterable
from typing import Literal

from acoca.config import Config, LiveConfig
from acoca.domain.bounded import BoundedMap
from acoca.domain.context import Snapshot, Source
from acoca.domain.errors import Unavailable
from acoca.interfaces.memory import Change
from acoca.interfaces.storage import CacheLookup, StorageQueries
from acoca.query.decoded_snapshot import DecodedSnapshot, decode

_WAIT_S = 30.0
_RETRY_S = 0.5
_TIMEOUT_S = 1.5
"""Storage gives up on the cache sooner, so this runs out only if storage itself is stuck."""
_OUTAGE_TIMEOUT_S = 0.05
_MAX_UNCONFIRMED = 1_024


class NearCache:
    """Holds only what cache memory holds, and follows its changes.

    Parts never change and carry their times, so a late change can cost a hop but never freshness.

    The exception is an outage. While nothing can be cached, or nothing read back, what was retrieved here
    stands in for the cache, or else every query would pay for a retrieval.
    """

    def __init__(self, config: LiveConfig, storage: StorageQueries) -> None:
        self._config = config
        self._storage = storage
        self._parts: BoundedMap[Source, DecodedSnapshot] = BoundedMap(0)
        # Retrieved here, and not yet known to be admitted. Read only in an outage.
        self._unconfirmed: BoundedMap[Source, DecodedSnapshot] = BoundedMap(0)
        # Asked for later than the part that is held, yet observed earlier: the source's time went backwards.
        self._setbacks: BoundedMap[Source, DecodedSnapshot] = BoundedMap(0)
        self._loading: dict[Source, asyncio.Task[None]] = {}
        self._evicted_while_loading: set[Source] = set()
        self._away: set[str] = set()
        self.get: Callable[[Source], DecodedSnapshot | None] = self._parts.get
        config.follow(self._resize)

    def _resize(self, config: Config) -> None:
        self._parts.max_weight = self._unconfirmed.max_weight = self._setbacks.max_weight = (
            config.cache.capacity
        )

    async def load(self, wants: Iterable[CacheLookup]) -> None:
        """Copy from cache memory whatever it has of use. A source already on its way is not read twice."""
        if tasks := self._start_loading(list(wants)):
            is_readable = self._away <= {"operations"}
            await asyncio.wait(tasks, timeout=None if is_readable else _OUTAGE_TIMEOUT_S)

    def note_peer(self, peer: Literal["feed", "storage", "operations"], *, answers: bool) -> None:
        if answers:
            self._away.discard(peer)
        else:
            self._away.add(peer)
        self.get = self._get_in_outage if self._away else self._parts.get

    def _get_in_outage(self, source: Source) -> DecodedSnapshot | None:
        return self._parts.get(source) or self._unconfirmed.get(source)

    def note_retrieved(self, part: DecodedSnapshot) -> None:
        if held := self._parts.get(part.source):
            self._keep(part)
            if part.stamp < held.stamp and part.sent_at > held.sent_at:
                self._setbacks.put(part.source, part, part.size)
        else:
            share = 0 if self._away else self._unconfirmed.max_weight // _MAX_UNCONFIRMED
            self._unconfirmed.put(part.source, part, max(part.size, share))

    def setback(self, source: Source) -> DecodedSnapshot | None:
        """The latest reply, if it was not cached for being older. It says when to ask again."""
        part, held = self._setbacks.get(source), self._parts.get(source)
        return part if part and held and part.sent_at > held.sent_at else None

    def forget(self, source: Source) -> None:
        self._setbacks.pop(source)
        self._parts.pop(source)
        self._unconfirmed.pop(source)
        if source in self._loading:
            # The read may have been answered before the eviction, and must not bring the source back.
            self._evicted_while_loading.add(source)

    async def follow(self) -> None:
        cursor = ""
        try:
            while True:
                try:
                    news = await self._storage.changes(cursor, 0.0 if "feed" in self._away else _WAIT_S)
                except Unavailable:
                    self.note_peer("feed", answers=False)
                    await asyncio.sleep(_RETRY_S)
                    continue
                self.note_peer("feed", answers=True)
                cursor = news.cursor
                if not news.complete:
                    self._parts.clear()
                    self._evicted_while_loading.update(self._loading)
                self._start_loading([want for change in news.changes if (want := self._apply(change))])
        finally:
            for task in self._loading.values():
                task.cancel()

    def _apply(self, change: Change) -> CacheLookup | None:
        """Returns what to read, if a source in use here has been refreshed elsewhere."""
        source, stamp = change.source, (change.observed_at, change.sent_at)
        if change.evicted:
            self.forget(source)
            return None
        if (own := self._unconfirmed.pop(source)) and own.stamp == stamp:
            self._keep(own)
        held = self._parts.get(source)
        return CacheLookup(source, (), held.sent_at) if held and held.stamp < stamp else None

    def _start_loading(self, wants: list[CacheLookup]) -> set[asyncio.Task[None]]:
        if new := {want.source: want for want in wants if want.source not in self._loading}:
            self._loading.update(dict.fromkeys(new, asyncio.create_task(self._read(new))))
        return {self._loading[want.source] for want in wants}

    async def _read(self, wants: dict[Source, CacheLookup]) -> None:
        try:
            for snapshot in await self._find(list(wants.values())):
                provider = self._config.current.providers.get(snapshot.source.provider)
                if provider is None or provider.revision != snapshot.source.revision:
                    continue
                part = await decode(snapshot, provider, self.get(snapshot.source))
                if part.source not in self._evicted_while_loading:
                    self._keep(part)
        finally:
            for source in wants:
                del self._loading[source]
                self._evicted_while_loading.discard(source)

    async def _find(self, wants: list[CacheLookup]) -> list[Snapshot]:
        """Without a cache, every read is a miss."""
        try:
            async with asyncio.timeout(_TIMEOUT_S):
                found = await self._storage.find(wants)
        except (Unavailable, TimeoutError):
            self.note_peer("storage", answers=False)
            return []
        self.note_peer("storage", answers=True)
        return found

    def _keep(self, part: DecodedSnapshot) -> None:
        held = self._parts.get(part.source)
        if held is None or held.stamp <= part.stamp:
            self._parts.put(part.source, part, part.size)
