"""A provider's concurrency limit and its queue, shared fairly among consumers."""

from __future__ import annotations

import asyncio
from collections import Counter, deque

MAX_CONCURRENT = 64
MAX_WAITING = 2_048

_RESERVED_SLOTS = 16
_RESERVED_PER_CONSUMER = 4


class FairSlots:
    """A semaphore that gives each free slot to the waiting consumer that holds the fewest.

    A few more slots are reserved for consumers that hold almost none, so that they need not wait for
    another's slow calls to end.
    """

    def __init__(self) -> None:
        self._entered: Counter[str] = Counter()
        self._running: Counter[str] = Counter()
        self._waiting: dict[str, deque[asyncio.Future[None]]] = {}

    def has_room(self, consumer: str, *, may_queue: bool) -> bool:
        """A full queue still takes a consumer that has less than an equal share of it."""
        entered = self._entered.total()
        if not may_queue:
            return entered < MAX_CONCURRENT
        places = MAX_CONCURRENT + MAX_WAITING
        sharing = len(self._entered) + (consumer not in self._entered)
        return entered < places or self._entered[consumer] < places // sharing

    def enter(self, consumer: str) -> None:
        self._entered[consumer] += 1

    def leave(self, consumer: str) -> None:
        _decrement(self._entered, consumer)

    async def acquire(self, consumer: str) -> None:
        turn: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._waiting.setdefault(consumer, deque()).append(turn)
        self._grant()
        try:
            await turn
        except asyncio.CancelledError:
            if not turn.cancelled():
                self.release(consumer)
            raise

    def release(self, consumer: str) -> None:
        _decrement(self._running, consumer)
        self._grant()

    def _grant(self) -> None:
        while self._waiting:
            consumer = min(self._waiting, key=self._running.__getitem__)
            own = self._running[consumer]
            reserved = _RESERVED_SLOTS if own < _RESERVED_PER_CONSUMER else 0
            if own >= MAX_CONCURRENT or self._running.total() >= MAX_CONCURRENT + reserved:
                return
            queue = self._waiting.pop(consumer)
            turn = queue.popleft()
            if queue:
                self._waiting[consumer] = queue  # last among equals
            if not turn.done():
                self._running[consumer] += 1
                turn.set_result(None)


def _decrement(counts: Counter[str], consumer: str) -> None:
    counts[consumer] -= 1
    if not counts[consumer]:
        del counts[consumer]
