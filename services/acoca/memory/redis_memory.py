"""Cache memory on Redis or Valkey: one server, or a cluster."""

from __future__ import annotations

import asyncio
import math
import secrets
from typing import Self

from msgspec.structs import replace

from acoca.domain.attributes import without
from acoca.domain.context import Snapshot, Source
from acoca.domain.errors import Unavailable
from acoca.interfaces.memory import Change, Changes, Inventory
from acoca.memory import layout, scripts
from acoca.memory.change_stream import ChangeStream
from acoca.memory.cluster_router import Script, SlotRouter
from acoca.memory.connection import TIMEOUT_S, cancel, failing_as_unavailable
from acoca.memory.inventory import InventoryScanner
from acoca.memory.layout import Damaged, Keys
from acoca.memory.monitor import WriteMonitor
from acoca.memory.rows import CHANGES_KEPT
from acoca.memory.site_metadata import SiteMetadata

_STAGING_LIFETIME_S = 60
_PREVIOUS_LIFETIME_S = 10
_READ_ATTEMPTS = 3
_REWRITE_ATTEMPTS = 8


class RedisMemory:
    """Implements `CacheMemory`. All state is in Redis, so any number of these may share it."""

    def __init__(
        self,
        url: str,
        *,
        timeout_s: float = TIMEOUT_S,
        changes_kept: int = CHANGES_KEPT,
        setting: str = "cache.url",
    ) -> None:
        """`setting` names the URL in the log."""
        self._waiting = SlotRouter(url, timeout_s)
        self._router = router = SlotRouter(url, timeout_s, on_demotion=self._waiting.reconnect)
        self.monitor = WriteMonitor(router, setting)
        self._stream = ChangeStream(router, self._waiting, changes_kept, block_s=timeout_s / 2)
        self._lister = InventoryScanner(router)
        self.metadata = SiteMetadata(router, self._stream)
        self._read = Script(router, scripts.READ)
        self._read_page = Script(router, scripts.READ_PAGE)
        self._stage = Script(router, scripts.STAGE)
        self._commit = Script(router, scripts.COMMIT)
        self._discard = Script(router, scripts.DISCARD)

    async def __aenter__(self) -> Self:
        self._monitoring = asyncio.create_task(self.monitor.run(), name="cache-monitor")
        return self

    async def __aexit__(self, *_: object) -> None:
        await cancel(self._monitoring)
        await self._router.aclose()
        await self._waiting.aclose()

    async def read(self, source: Source, sent_after: float) -> Snapshot | None:
        with failing_as_unavailable(self._router.passwords):
            held = await self._load(source, sent_after)
        return held[1] if held else None

    async def write(self, snapshot: Snapshot) -> bool:
        with self.monitor.writing():
            if written := await self._store(snapshot):
                await self._stream.announce(Change(snapshot.source, False, *snapshot.stamp))
        return written

    async def evict(self, source: Source, attributes: tuple[str, ...]) -> None:
        with self.monitor.evicting():
            if attributes:
                await self._drop_attributes(source, attributes)
            else:
                await self.drop(source)
            # Even if nothing was held: Redis may have evicted what a follower still has a copy of.
            await self._stream.announce(Change(source, evicted=True))

    async def drop(self, source: Source) -> None:
        """Remove it and tell no follower, as when it lives on at another site."""
        keys = Keys.of(source)
        with failing_as_unavailable(self._router.passwords):
            await self._router.run(keys.head, lambda client: client.unlink(*keys))

    async def inventory(self, cursor: str) -> Inventory:
        with failing_as_unavailable(self._router.passwords):
            return await self._lister.page(cursor)

    async def changes(self, cursor: str, wait_s: float) -> Changes:
        with failing_as_unavailable(self._router.passwords):
            news = await self._stream.follow(cursor, wait_s)
        return news if cursor else replace(news, degraded=self.monitor.degraded)

    async def _load(self, source: Source, sent_after: float) -> tuple[bytes, Snapshot] | None:
        """The snapshot, and the token of the write that put it there."""
        keys = Keys.of(source)
        for _ in range(_READ_ATTEMPTS):
            found = await self._read(keys, [repr(float(sent_after))])
            if not found:
                return None
            token, encoded, first_page = found
            try:
                head = layout.decode_head(encoded)
                layout.append_page(head.snapshot, first_page)
                for number in range(1, head.pages):
                    layout.append_page(head.snapshot, await self._read_page(keys, [token, number]))
                if head.snapshot.source == source and len(head.snapshot.ids) == head.rows:
                    return token, head.snapshot
            except Damaged:
                pass
            # Either later writes overtook this read, or the keys are damaged and must not outrank a write.
            if await self._discard(keys, [token]):
                return None
        return None

    async def _store(self, snapshot: Snapshot, replaces: bytes = b"") -> bool:
        keys, token = Keys.of(snapshot.source), secrets.token_hex(8).encode()
        staging = keys.staging(token)
        spans = layout.page_spans(snapshot.values)
        first, pages = next(spans), 1
        for span in spans:
            await self._stage(
                [staging], [_STAGING_LIFETIME_S, *layout.encode_page(snapshot, span, token, pages)]
            )
            pages += 1
        outcome = await self._commit(
            [*keys, staging, keys.absent],
            [
                token,
                *(repr(float(time)) for time in snapshot.stamp),
                layout.encode_head(snapshot, pages),
                replaces,
                len(snapshot.ids) + pages,
                _PREVIOUS_LIFETIME_S,
                *layout.encode_page(snapshot, first, token, 0),
            ],
        )
        if outcome == scripts.STAGING_LOST:
            raise Unavailable("Cache memory lost part of a write: Redis was flushed, restarted or is full.")
        return bool(outcome == scripts.COMMITTED)

    async def _drop_attributes(self, source: Source, attributes: tuple[str, ...]) -> None:
        stamp = None
        for _ in range(_REWRITE_ATTEMPTS):
            held = await self._load(source, -math.inf)
            if held is None:
                return
            token, snapshot = held
            kept = tuple(name for name in snapshot.attributes if name not in attributes)
            # A newer write came after this eviction, and stands. Another eviction keeps the stamp.
            if kept == snapshot.attributes or stamp not in (None, snapshot.stamp):
                return
            stamp = snapshot.stamp
            values: list[bytes] = []
            for span in layout.page_spans(snapshot.values):
                values += without(snapshot.values[span], attributes)
                await asyncio.sleep(0)
            if await self._store(replace(snapshot, attributes=kept, values=values), replaces=token):
                return
        raise Unavailable("Cache memory is busy: other evictions kept rewriting the same entities.")
