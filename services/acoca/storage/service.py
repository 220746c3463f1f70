"""Finds what is cached and fresh enough, without ever letting the cache hold a query up for long."""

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
"""Running and queued. A want beyond them is a miss."""
READ_TIMEOUT_S = 30.0

_NOBODY = Source("", "probe")

_Reading = asyncio.Task[Snapshot | None]


class _Shared(NamedTuple):
    sent_after: float
    reading: _Reading


class StorageService:
    """Implements `StorageQueries`. Leaving it as a context manager ends what still runs in the background."""

    def __init__(self, memory: CacheMemory, clock: Clock) -> None:
        self._memory = memory
        self._breaker = CacheCircuitBreaker(self._probe, clock)
        self._turns = asyncio.Semaphore(READS_AT_ONCE)
        self._shared: dict[Source, _Shared] = {}
        self._readings: set[_Reading] = set()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        for reading in self._readings:
            reading.cancel()
        await asyncio.gather(*self._readings, return_exceptions=True)
        await self._breaker.aclose()

    async def find(self, wants: list[CacheLookup]) -> list[Snapshot]:
        if not self._breaker.allows():
            return []
        asked = [(want, reading) for want in wants if (reading := self._join(want))]
        await self._wait({reading for _, reading in asked})
        found: dict[Source, Snapshot] = {}
        for want, reading in asked:
            snapshot = reading.result() if reading.done() and not reading.cancelled() else None
            if (
                snapshot
                and snapshot.sent_at > want.sent_after
                and set(want.attributes) <= set(snapshot.attributes)
            ):
                found[want.source] = snapshot
        return list(found.values())

    async def changes(self, cursor: str, wait_s: float) -> Changes:
        return await self._memory.changes(cursor, wait_s)

    def _join(self, want: CacheLookup) -> _Reading | None:
        """A read is the only task made. It is nobody's own, so it outlives a query that gives up on it."""
        shared = self._shared.get(want.source)
        # A stricter read could come back empty although what is held would do for this want.
        if shared and shared.sent_after <= want.sent_after:
            return shared.reading
        if len(self._readings) >= MAX_READS:
            return None
        reading = asyncio.create_task(self._read(want.source, want.sent_after))
        self._shared[want.source] = _Shared(want.sent_after, reading)
        self._readings.add(reading)
        reading.add_done_callback(self._readings.discard)
        return reading

    async def _wait(self, pending: set[_Reading]) -> None:
        for _ in range(MAX_WAITS):
            if not pending:
                return
            done, pending = await asyncio.wait(pending, timeout=TIMEOUT_S)
            if not done and not await self._probe():
                self._breaker.trip()
                return

    async def _read(self, source: Source, sent_after: float) -> Snapshot | None:
        try:
            async with asyncio.timeout(READ_TIMEOUT_S), self._turns:
                return await self._memory.read(source, sent_after) if self._breaker.allows() else None
        except (AcocaError, TimeoutError):
            self._breaker.trip()
            return None
        finally:
            shared = self._shared.get(source)
            if shared and shared.reading is asyncio.current_task():
                del self._shared[source]

    async def _probe(self) -> bool:
        try:
            async with asyncio.timeout(TIMEOUT_S):
                await self._memory.read(_NOBODY, math.inf)
        except (AcocaError, TimeoutError):
            return False
        return True
