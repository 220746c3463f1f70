"""Cache look-ups, with coalesced reads, time-outs and a circuit breaker, so that no query waits long."""

from __future__ import annotations

import asyncio
import math
from typing import NamedTuple, Self

from acoca.domain.clock import Clock
from acoca.domain.context import Snapshot, Source
from acoca.domain.errors import AcocaError
from acoca.interfaces.memory import CacheMemory, Changes
from acoca.interfaces.storage import CacheLookup
from acoca.storage.circuit_breaker import CacheCircuitBreaker

TIMEOUT_S = 0.25
"""How long a query waits for a read before asking whether cache memory is alive, and then for the reply."""
MAX_WAITS = 12
"""While it is alive, the reads are just many or large, and a query waits up to this many times in all."""
READS_AT_ONCE = 16
MAX_READS = 8_192
"""Running and queued. A look-up beyond them is a miss."""
READ_TIMEOUT_S = 30.0

_PROBE_SOURCE = Source("", "probe")

_ReadTask = asyncio.Task[Snapshot | None]


class _SharedRead(NamedTuple):
    sent_after: float
    task: _ReadTask


class StorageService:
    """Implements `StorageQueries`. Leaving it as a context manager ends what still runs in the background."""

    def __init__(self, memory: CacheMemory, clock: Clock) -> None:
        self._memory = memory
        self._breaker = CacheCircuitBreaker(self._probe, clock)
        self._slots = asyncio.Semaphore(READS_AT_ONCE)
        self._shared: dict[Source, _SharedRead] = {}
        self._tasks: set[_ReadTask] = set()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        await self._breaker.aclose()

    async def find(self, lookups: list[CacheLookup]) -> list[Snapshot]:
        if not self._breaker.allows():
            return []
        asked = [(lookup, task) for lookup in lookups if (task := self._join(lookup))]
        await self._wait({task for _, task in asked})
        found: dict[Source, Snapshot] = {}
        for lookup, task in asked:
            snapshot = task.result() if task.done() and not task.cancelled() else None
            if (
                snapshot
                and snapshot.sent_at > lookup.sent_after
                and set(lookup.attributes) <= set(snapshot.attributes)
            ):
                found[lookup.source] = snapshot
        return list(found.values())

    async def changes(self, cursor: str, wait_s: float) -> Changes:
        return await self._memory.changes(cursor, wait_s)

    def _join(self, lookup: CacheLookup) -> _ReadTask | None:
        """The read in flight that serves `lookup`, or a new one. It outlives a query that gives up on it."""
        shared = self._shared.get(lookup.source)
        # A stricter read could come back empty although what is held would do for this look-up.
        if shared and shared.sent_after <= lookup.sent_after:
            return shared.task
        if len(self._tasks) >= MAX_READS:
            return None
        task = asyncio.create_task(self._read(lookup.source, lookup.sent_after))
        self._shared[lookup.source] = _SharedRead(lookup.sent_after, task)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task

    async def _wait(self, pending: set[_ReadTask]) -> None:
        for _ in range(MAX_WAITS):
            if not pending:
                return
            done, pending = await asyncio.wait(pending, timeout=TIMEOUT_S)
            if not done and not await self._probe():
                self._breaker.trip()
                return

    async def _read(self, source: Source, sent_after: float) -> Snapshot | None:
        try:
            async with asyncio.timeout(READ_TIMEOUT_S), self._slots:
                return await self._memory.read(source, sent_after) if self._breaker.allows() else None
        except (AcocaError, TimeoutError):
            self._breaker.trip()
            return None
        finally:
            shared = self._shared.get(source)
            if shared and shared.task is asyncio.current_task():
                del self._shared[source]

    async def _probe(self) -> bool:
        try:
            async with asyncio.timeout(TIMEOUT_S):
                await self._memory.read(_PROBE_SOURCE, math.inf)
        except (AcocaError, TimeoutError):
            return False
        return True
