"""The near cache: an in-process (L1) copy of cache memory, so that a hit makes no network call."""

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
from acoca.singleflight import SingleFlight

_LONG_POLL_S = 30.0
_RETRY_S = 0.5
_TIMEOUT_S = 1.5
"""Storage gives up on the cache sooner, so this runs out only if storage itself is stuck."""
_OUTAGE_TIMEOUT_S = 0.05
_MAX_UNCONFIRMED = 1_024
_MAX_READS = 3


class _Snapshots(BoundedMap[Source, DecodedSnapshot]):
    """Snapshots up to a weight in entities, and up to `max_bytes` as they were encoded."""

    def __init__(self) -> None:
        super().__init__(0)
        self.max_bytes = self._bytes = 0

    def put(self, key: Source, value: DecodedSnapshot, weight: int = 1) -> None:
        if value.size_bytes > self.max_bytes or weight > self.max_weight:
            self.pop(key)
            return
        super().put(key, value, weight)
        self._bytes += value.size_bytes
        while self._bytes > self.max_bytes:
            self.pop(next(iter(self._weights)))

    def pop(self, key: Source) -> DecodedSnapshot | None:
        if (snapshot := super().pop(key)) is not None:
            self._bytes -= snapshot.size_bytes
        return snapshot

    def clear(self) -> None:
        super().clear()
        self._bytes = 0


class NearCache:
    """Decoded snapshots by source. It holds only what cache memory holds, and follows its change stream.

    Snapshots are immutable and carry their times, so a late change can cost a call but never freshness.

    The exception is an outage. While nothing can be cached, or nothing read back, what was retrieved here
    is served instead, or else every query would pay for a retrieval.
    """

    def __init__(self, config: LiveConfig, storage: StorageQueries) -> None:
        self._config = config
        self._storage = storage
        self._snapshots = _Snapshots()
        # Retrieved here, and not yet known to be admitted. Queries read it only in an outage.
        self._unconfirmed = _Snapshots()
        # Requested after the cached snapshot, yet observed before it: the source's time went backwards.
        self._out_of_order = _Snapshots()
        self._loading: SingleFlight[Source, None] = SingleFlight()
        self._evicted_while_loading: set[Source] = set()
        self._gaps = 0
        self._unavailable: set[str] = set()
        self.get: Callable[[Source], DecodedSnapshot | None] = self._snapshots.get
        self._purges = config.purges
        config.follow(self._resize)
        config.follow(self._apply_purges)

    def _resize(self, config: Config) -> None:
        for snapshots in (self._snapshots, self._unconfirmed, self._out_of_order):
            snapshots.max_weight, snapshots.max_bytes = config.cache.capacity, config.cache.max_bytes

    def _apply_purges(self, _: Config) -> None:
        if self._purges != self._config.purges:
            self._purges = self._config.purges
            for snapshots in (self._snapshots, self._unconfirmed, self._out_of_order):
                snapshots.remove_if(self._is_purged)

    def _is_purged(self, snapshot: DecodedSnapshot) -> bool:
        return snapshot.sent_at <= self._config.purged_at(snapshot.source)

    async def load(self, lookups: Iterable[CacheLookup]) -> None:
        """Copies what matches from cache memory. A source that is being loaded is not read twice."""
        wanted = list(lookups)
        for _ in range(_MAX_READS if wanted else 0):
            gaps, is_readable = self._gaps, self._unavailable <= {"operations"}
            joins_discarded_read = any(each.source in self._evicted_while_loading for each in wanted)
            _, pending = await asyncio.wait(
                self._start_loading(wanted), timeout=None if is_readable else _OUTAGE_TIMEOUT_S
            )
            # A gap discards what was read, up to the moment that the caller looks. Following begins with
            # one, so the first query after a start would pay for what is cached.
            if pending or (gaps == self._gaps and not joins_discarded_read):
                return

    def set_peer_state(
        self, peer: Literal["change_stream", "storage", "operations"], *, available: bool
    ) -> None:
        if available:
            self._unavailable.discard(peer)
        else:
            self._unavailable.add(peer)
        self.get = self._get_in_outage if self._unavailable else self._snapshots.get

    def _get_in_outage(self, source: Source) -> DecodedSnapshot | None:
        return self._snapshots.get(source) or self._unconfirmed.get(source)

    def add_retrieved(self, snapshot: DecodedSnapshot) -> None:
        if self._is_purged(snapshot):
            return
        if cached := self._snapshots.get(snapshot.source):
            self._keep(snapshot)
            if snapshot.stamp < cached.stamp and snapshot.sent_at > cached.sent_at:
                self._out_of_order.put(snapshot.source, snapshot, snapshot.size)
        else:
            min_weight = 0 if self._unavailable else self._unconfirmed.max_weight // _MAX_UNCONFIRMED
            self._unconfirmed.put(snapshot.source, snapshot, max(snapshot.size, min_weight))

    def unconfirmed(self, source: Source) -> DecodedSnapshot | None:
        """What was retrieved here, and may still be on its way to cache memory."""
        return self._unconfirmed.get(source)

    def out_of_order_reply(self, source: Source) -> DecodedSnapshot | None:
        """The latest reply, if it was not cached for being older. It says when to ask again."""
        snapshot, cached = self._out_of_order.get(source), self._snapshots.get(source)
        return snapshot if snapshot and cached and snapshot.sent_at > cached.sent_at else None

    def forget(self, source: Source) -> None:
        self._out_of_order.pop(source)
        self._snapshots.pop(source)
        self._unconfirmed.pop(source)
        if source in self._loading:
            # The read may have been answered before the eviction, and must not bring the source back.
            self._evicted_while_loading.add(source)

    async def follow(self) -> None:
        cursor = ""
        try:
            while True:
                try:
                    batch = await self._storage.changes(
                        cursor, 0.0 if "change_stream" in self._unavailable else _LONG_POLL_S
                    )
                except Unavailable:
                    self.set_peer_state("change_stream", available=False)
                    await asyncio.sleep(_RETRY_S)
                    continue
                self.set_peer_state("change_stream", available=True)
                cursor = batch.cursor
                if not batch.complete:
                    self._clear_after_gap()
                self._start_loading([lookup for change in batch.changes if (lookup := self._apply(change))])
        finally:
            self._loading.cancel()

    def _clear_after_gap(self) -> None:
        """Any of it may have been evicted unseen."""
        self._gaps += 1
        self._snapshots.clear()
        self._evicted_while_loading.update(self._loading)

    def _apply(self, change: Change) -> CacheLookup | None:
        """Returns what to read, if a source in use here has been refreshed elsewhere."""
        source, stamp = change.source, (change.observed_at, change.sent_at)
        if change.evicted:
            self.forget(source)
            return None
        if (own := self._unconfirmed.pop(source)) and own.stamp == stamp:
            self._keep(own)
        cached = self._snapshots.get(source)
        return CacheLookup(source, (), cached.sent_at) if cached and cached.stamp < stamp else None

    def _start_loading(self, lookups: Iterable[CacheLookup]) -> set[asyncio.Task[None]]:
        by_source = {lookup.source: lookup for lookup in lookups}
        return self._loading.start_batch(by_source, lambda new: self._read([by_source[each] for each in new]))

    async def _read(self, lookups: list[CacheLookup]) -> None:
        try:
            for raw in await self._find(lookups):
                provider = self._config.current.upstreams.get(raw.source.provider)
                if provider is None or provider.revision != raw.source.revision:
                    continue
                snapshot = await decode(raw, provider, self.get(raw.source))
                if snapshot.source not in self._evicted_while_loading:
                    self._keep(snapshot)
        finally:
            self._evicted_while_loading.difference_update(lookup.source for lookup in lookups)

    async def _find(self, lookups: list[CacheLookup]) -> list[Snapshot]:
        """Without a cache, every read is a miss."""
        try:
            async with asyncio.timeout(_TIMEOUT_S):
                found = await self._storage.find(lookups)
        except (Unavailable, TimeoutError):
            self.set_peer_state("storage", available=False)
            return []
        self.set_peer_state("storage", available=True)
        return found

    def _keep(self, snapshot: DecodedSnapshot) -> None:
        cached = self._snapshots.get(snapshot.source)
        if (cached is None or cached.stamp <= snapshot.stamp) and not self._is_purged(snapshot):
            self._snapshots.put(snapshot.source, snapshot, snapshot.size)
