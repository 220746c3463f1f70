"""The change stream: a bounded Redis stream of writes and evictions.

A cursor names the last entry seen, by its sequence id and a random tag. A stream only ever loses its oldest
entries, or all of them, or (restored from a backup) its newest. So while that very entry is still there
nothing was missed, and ids that come round again after a flush or a restart fool nobody.
"""

from __future__ import annotations

import asyncio
import math
import re
import secrets
from operator import methodcaller
from typing import Any

import msgspec
from redis.exceptions import ResponseError

from acoca.interfaces.memory import Change, Changes
from acoca.memory.cluster_router import SlotRouter
from acoca.memory.layout import CHANGE_STREAM
from acoca.memory.rows import CHANGES_A_CALL

_CURSOR = re.compile(r"([0-9]{1,19}-[0-9]{1,19})/[0-9a-f]+")
_change = msgspec.msgpack.Decoder(Change)

_Entry = tuple[bytes, dict[bytes, bytes]]


class ChangeStream:
    """A bounded stream of changes, read by cursor.

    Followers wait on `waiting`, a pool of their own, and for at most `block_s` at a time.
    """

    def __init__(self, router: SlotRouter, waiting: SlotRouter, kept: int, block_s: float) -> None:
        self._router = router
        self._waiting = waiting
        self._kept = kept
        self._block_s = block_s
        self._latest = ""

    async def announce(self, change: Change) -> None:
        await self._append(msgspec.msgpack.encode(change))

    async def follow(self, cursor: str, wait_s: float) -> Changes:
        loop = asyncio.get_running_loop()
        until = loop.time() + wait_s
        if named := _CURSOR.fullmatch(cursor):
            try:
                if cursor == self._latest and wait_s > 0:  # a look first would nearly always find nothing
                    await self._wait(named[1], wait_s)
                while True:
                    entries = await self._router.run(
                        CHANGE_STREAM,
                        methodcaller("xrange", CHANGE_STREAM, named[1], "+", CHANGES_A_CALL + 1),
                    )
                    if not entries or _cursor(entries[0]) != cursor:
                        break
                    left_s = until - loop.time()
                    if len(entries) > 1 or left_s <= 0:
                        encoded = [fields[b"change"] for _, fields in entries[1:]]
                        self._latest = _cursor(entries[-1])
                        return Changes(self._latest, True, [_change.decode(e) for e in encoded if e])
                    await self._wait(named[1], left_s)
            except (msgspec.DecodeError, KeyError, ValueError):
                pass  # a damaged entry is a missed change
            except ResponseError as error:
                await self._clear_if_damaged(error)
        return Changes(await self._position(), False, [])

    async def _wait(self, after_id: str, wait_s: float) -> None:
        """A flush wakes nobody, so look at the stream after each wait."""
        block_ms = math.ceil(min(wait_s, self._block_s) * 1000)
        await self._waiting.run(
            CHANGE_STREAM, methodcaller("xread", {CHANGE_STREAM: after_id}, count=1, block=block_ms)
        )

    async def _position(self) -> str:
        try:
            last = await self._router.run(CHANGE_STREAM, methodcaller("xrevrange", CHANGE_STREAM, count=1))
        except ResponseError as error:
            await self._clear_if_damaged(error)
            last = None
        if last and _CURSOR.fullmatch(cursor := _cursor(last[0])):
            return cursor
        return await self._append(b"")

    async def _append(self, change: bytes) -> str:
        """An empty `change` is only there for a cursor to name."""
        fields: Any = {b"mark": secrets.token_hex(6).encode(), b"change": change}
        # One more than is kept, for the cursor of a follower who is just that far behind.
        add = methodcaller("xadd", CHANGE_STREAM, fields, maxlen=self._kept + 1, approximate=False)
        try:
            entry_id = await self._router.run(CHANGE_STREAM, add)
        except ResponseError as error:
            await self._clear_if_damaged(error)
            entry_id = await self._router.run(CHANGE_STREAM, add)
        return _cursor((entry_id, fields))

    async def _clear_if_damaged(self, error: ResponseError) -> None:
        if "WRONGTYPE" not in str(error):
            raise error
        await self._router.run(CHANGE_STREAM, methodcaller("unlink", CHANGE_STREAM))


def _cursor(entry: _Entry) -> str:
    entry_id, fields = entry
    return (entry_id + b"/" + fields.get(b"mark", b"")).decode(errors="replace")
