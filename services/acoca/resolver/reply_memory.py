"""The bound on the bytes of providers' replies that are being read, decoded and mapped."""

from __future__ import annotations

import asyncio
from collections import Counter
from collections.abc import Callable

from acoca.domain.errors import Unavailable

SMALL_REPLY_BYTES = 128 * 2**10
"""A retrieval never waits for this much. The limit on connections bounds how many there are."""
MAX_WAIT_S = 50.0
"""Under the minute after which many servers give up on a peer that does not read."""


class ReplyMemory:
    """Shares twice `limits.reply_size` among retrievals, and a quarter of that among one consumer's.

    A reply's size is not known beforehand, so leases grow, and could all wait for one another. To
    rule that out, each consumer's oldest may exceed the consumer's share, and the oldest of all the total.
    """

    def __init__(self, reply_bytes: Callable[[], int]) -> None:
        self._reply_bytes = reply_bytes
        self._sizes: dict[ReplyLease, int] = {}  # oldest first
        self._by_consumer: Counter[str] = Counter()
        self._released = asyncio.Event()

    async def grow(self, lease: ReplyLease, size: int) -> None:
        """Waits until `size` fits. Raises `Unavailable` if that takes too long."""
        if size <= self._sizes.get(lease, SMALL_REPLY_BYTES):
            return
        more = size - self._sizes.setdefault(lease, 0)
        try:
            async with asyncio.timeout(MAX_WAIT_S):
                while not self._fits(lease, more):
                    await self._released.wait()
        except TimeoutError:
            raise Unavailable("Overloaded: too many large replies of providers are being read.") from None
        self._sizes[lease] = size
        self._by_consumer[lease.consumer] += more

    def release(self, lease: ReplyLease) -> None:
        if (size := self._sizes.pop(lease, None)) is not None:
            self._by_consumer -= Counter({lease.consumer: size})
            self._released.set()
            self._released.clear()

    def _fits(self, lease: ReplyLease, more: int) -> bool:
        consumer, reply_bytes = lease.consumer, self._reply_bytes()
        if lease is next(iter(self._sizes)):
            return True
        if self._by_consumer.total() + more > 2 * reply_bytes:
            return False
        oldest = next(each for each in self._sizes if each.consumer == consumer)
        return lease is oldest or self._by_consumer[consumer] + more <= reply_bytes // 2


class ReplyLease:
    """One retrieval's part of the `ReplyMemory`, over all its pages. Whoever has it calls `release`."""

    def __init__(self, memory: ReplyMemory, consumer: str) -> None:
        self.consumer = consumer
        self._memory = memory

    async def grow_to(self, size: int) -> None:
        await self._memory.grow(self, size)

    def release(self) -> None:
        self._memory.release(self)
