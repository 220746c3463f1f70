"""Batching for the query stream between the gateway and the query service.

A unary call costs far more than a cache hit does, so queries and answers travel in batches.
"""

from __future__ import annotations

import asyncio
from collections import deque
from typing import Generic, TypeVar

from msgspec import Struct

from acoca.interfaces.query import Answer, QueryRequest
from acoca.rpc.convert import MessageLayout
from acoca.rpc.problems import WireError
from acoca.rpc.schema import descriptor_of

BATCH_BYTES = 2**20
"""A batch is closed at this size, so only a single large item makes a large message."""


class StreamRequest(Struct, frozen=True):
    ticket: int
    question: QueryRequest  # Named as in the proto.
    registry_serial: int


class StreamReply(Struct, frozen=True):
    ticket: int
    answer: Answer | None
    problem: WireError | None


RPC = descriptor_of("query").methods_by_name["ExecuteStream"]
ASKS = MessageLayout({"asks": list[StreamRequest], "abandoned": list[int]}, RPC.input_type)
REPLIES = MessageLayout({"replies": list[StreamReply]}, RPC.output_type)

Item = TypeVar("Item")


class Outbox(Generic[Item]):
    """Gathers what is put in during one turn of the loop, or during one write. Its user bounds it."""

    def __init__(self) -> None:
        self._items: deque[tuple[Item, int]] = deque()
        self._filled = asyncio.Event()

    def __len__(self) -> int:
        return len(self._items)

    def put(self, item: Item, size_bytes: int) -> None:
        self._items.append((item, size_bytes))
        self._filled.set()

    def wake(self) -> None:
        """Make `take` return, even with nothing."""
        self._filled.set()

    async def take(self) -> list[Item]:
        await self._filled.wait()
        batch = []
        room_bytes = BATCH_BYTES
        while self._items and room_bytes > 0:
            item, size_bytes = self._items.popleft()
            batch.append(item)
            room_bytes -= size_bytes
        if not self._items:
            self._filled.clear()
        return batch
