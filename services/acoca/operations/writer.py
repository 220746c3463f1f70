"""The write path: orders writes and evictions so that cache memory never holds more than was decided."""

from __future__ import annotations

import asyncio
import itertools
import math
from collections import OrderedDict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from acoca.domain.context import Snapshot, Source
from acoca.domain.errors import AcocaError, Unavailable
from acoca.interfaces.memory import CacheMemory

RETRY_S = 0.5
_EVICTIONS_AT_ONCE = 16


@dataclass(slots=True)
class _SourceLock:
    lock: asyncio.Lock = field(default_factory=asyncio.Lock)
    users: int = 0


@dataclass(frozen=True, slots=True)
class _AttributeEviction:
    attributes: tuple[str, ...]
    done: Callable[[Snapshot | None], None]


class Writer:
    """Applies writes and evictions to cache memory.

    Calls about one source run one at a time. An eviction is owed until it has succeeded.

    A write that takes more room waits for the evictions owed before it. So while memory is unavailable
    nothing new is written, and what is owed stays within what was held.
    """

    def __init__(self, memory: CacheMemory) -> None:
        self._memory = memory
        self._locks: dict[Source, _SourceLock] = {}
        self._owed: OrderedDict[Source, int] = OrderedDict()  # each with its ticket, the oldest first
        self._last_ticket = 0
        self._owed_attributes: dict[Source, _AttributeEviction] = {}
        self._paying = asyncio.Lock()
        self._in_debt = asyncio.Event()
        self._touched: set[Source] | None = None

    async def run(self) -> None:
        while True:
            await self._in_debt.wait()
            self._in_debt.clear()
            try:
                await self.settle()
                await self._settle_attributes()
            except AcocaError:
                self._in_debt.set()
                await asyncio.sleep(RETRY_S)

    def evict(self, source: Source) -> None:
        self._owed_attributes.pop(source, None)
        self._last_ticket += 1
        self._owed.setdefault(source, self._last_ticket)
        self._in_debt.set()

    def evict_attributes(
        self, source: Source, attributes: tuple[str, ...], done: Callable[[Snapshot | None], None]
    ) -> None:
        """It is tried once. `done` is given what is left, or None after a failure."""
        earlier = self._owed_attributes[source].attributes if source in self._owed_attributes else ()
        self._owed_attributes[source] = _AttributeEviction(earlier + attributes, done)
        self._in_debt.set()

    async def write(self, snapshot: Snapshot, *, grows: bool, begin: Callable[[], bool]) -> bool:
        """False if memory has a later snapshot. `begin` is asked at the last moment, and may call it off."""
        with self._using(snapshot.source) as turn:
            if grows:
                await self._settle_attributes()
                await self.settle()
            async with turn:
                if not begin():
                    return True
                written = await self._memory.write(snapshot)
                self._owed_attributes.pop(snapshot.source, None)
                return written

    async def settle(self) -> None:
        """Carry out the whole evictions owed so far. Raises `Unavailable` if one fails."""
        ticket = self._last_ticket
        while self._owes(ticket):
            async with self._paying:
                if not self._owes(ticket):
                    return
                batch = list(itertools.islice(self._owed, _EVICTIONS_AT_ONCE))
                if len(batch) == 1:  # the usual case, which needs no task
                    paid = [await self._evict(batch[0])]
                else:
                    paid = await asyncio.gather(*map(self._evict, batch))
                if not all(paid):
                    raise Unavailable("Cache memory could not evict.")

    @contextmanager
    def watching(self) -> Iterator[Callable[[Source], bool]]:
        """Gives a test of whether a source has changed in memory since this began, or is about to."""
        touched: set[Source] = set()
        self._touched = touched
        try:
            yield lambda source: source in touched or source in self._locks or source in self._owed
        finally:
            self._touched = None

    def _owes(self, ticket: int) -> bool:
        return next(iter(self._owed.values()), ticket + 1) <= ticket

    async def _evict(self, source: Source) -> bool:
        with self._using(source) as turn:
            async with turn:
                try:
                    await self._memory.evict(source, ())
                except AcocaError:
                    return False
                del self._owed[source]
                return True

    async def _settle_attributes(self) -> None:
        for source in list(self._owed_attributes):
            with self._using(source) as turn:
                async with turn:
                    if owed := self._owed_attributes.get(source):
                        await self._evict_attributes(source, owed)

    async def _evict_attributes(self, source: Source, owed: _AttributeEviction) -> None:
        try:
            await self._memory.evict(source, owed.attributes)
            left = await self._memory.read(source, -math.inf)
        except AcocaError:
            left = None
        if self._owed_attributes.get(source) is owed:
            del self._owed_attributes[source]
        owed.done(left)

    @contextmanager
    def _using(self, source: Source) -> Iterator[asyncio.Lock]:
        source_lock = self._locks.get(source) or self._locks.setdefault(source, _SourceLock())
        source_lock.users += 1
        try:
            yield source_lock.lock
        finally:
            source_lock.users -= 1
            if not source_lock.users:
                del self._locks[source]
            if self._touched is not None:
                self._touched.add(source)
