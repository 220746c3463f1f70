"""Cache memory in dictionaries: no I/O, so it runs on virtual time."""

from __future__ import annotations

import asyncio
from collections import deque
from contextlib import suppress

from msgspec.structs import replace

from acoca.domain.attributes import without
from acoca.domain.context import Snapshot, Source
from acoca.interfaces.memory import Change, Changes, EntryMetadata, Inventory
from acoca.memory.rows import CHANGES_A_CALL, CHANGES_KEPT


class DictMemory:
    """Implements `CacheMemory`. Like Redis, it holds whatever it is given: the agent keeps the capacity."""

    def __init__(self, *, changes_kept: int = CHANGES_KEPT) -> None:
        self._held: dict[Source, Snapshot] = {}
        self._changes: deque[Change] = deque(maxlen=changes_kept)
        self._sequence = 0
        self._changed = asyncio.Event()

    async def read(self, source: Source, sent_after: float) -> Snapshot | None:
        held = self._held.get(source)
        return held if held is not None and held.sent_at > sent_after else None

    async def write(self, snapshot: Snapshot) -> bool:
        held = self._held.get(snapshot.source)
        if held is not None and held.stamp > snapshot.stamp:
            return False
        self._held[snapshot.source] = snapshot
        self._announce(Change(snapshot.source, False, *snapshot.stamp))
        return True

    async def evict(self, source: Source, attributes: tuple[str, ...]) -> None:
        if not attributes:
            self._held.pop(source, None)
        elif held := self._held.get(source):
            kept = tuple(name for name in held.attributes if name not in attributes)
            if kept != held.attributes:
                self._held[source] = replace(held, attributes=kept, values=without(held.values, attributes))
        self._announce(Change(source, evicted=True))

    async def inventory(self, cursor: str) -> Inventory:
        holdings = [
            EntryMetadata(
                held.source,
                held.size,
                held.attributes,
                held.sent_at,
                held.received_at,
                held.observed_at,
                held.count_bytes(),
            )
            for held in self._held.values()
        ]
        return Inventory("", holdings)

    async def changes(self, cursor: str, wait_s: float) -> Changes:
        if cursor == str(self._sequence) and wait_s > 0:
            with suppress(TimeoutError):
                async with asyncio.timeout(wait_s):
                    await self._changed.wait()
        behind = self._sequence - int(cursor) if cursor.isdecimal() else -1
        if not 0 <= behind <= len(self._changes):
            return Changes(str(self._sequence), False, [])
        changes = [self._changes[index - behind] for index in range(min(behind, CHANGES_A_CALL))]
        return Changes(str(int(cursor) + len(changes)), True, changes)

    def _announce(self, change: Change) -> None:
        self._changes.append(change)
        self._sequence += 1
        # Those already waiting stay woken.
        self._changed.set()
        self._changed.clear()
