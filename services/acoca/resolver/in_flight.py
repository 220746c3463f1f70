"""Request coalescing with hedged requests: the retrievals in flight, and the queries that wait for them.

`SingleFlight` has one run for each key, and gives its callers that run's result. Here a refresh may start
while a slow retrieval of the same source still runs, and a waiter takes the first success of any, even of
one that began after it. Waiters are also answered before the retrieval's task ends, since that goes on to
write the cache.
"""

from __future__ import annotations

import asyncio
from dataclasses import dataclass, field

from acoca.domain.context import Snapshot, Source
from acoca.resolver.limits.shares import Causes
from acoca.resolver.provider_runner import Outcome
from acoca.resolver.proxy.exchange import Exchange


@dataclass(frozen=True, slots=True, eq=False)
class Flight:
    """One retrieval in flight, and the consumer that started it."""

    source: Source
    began_at: float
    consumer: str = ""
    causes: Causes = ()
    exchange: Exchange | None = None


@dataclass(slots=True)
class _Shared:
    flights: list[Flight] = field(default_factory=list)
    waiters: dict[asyncio.Future[Outcome], set[Flight]] = field(default_factory=dict)


class InFlight:
    """The retrievals in flight and their waiters, by source. Cancelling a waiter cancels no retrieval."""

    def __init__(self) -> None:
        self._sources: dict[Source, _Shared] = {}

    def of(self, source: Source) -> list[Flight]:
        """Oldest first."""
        return self._sources[source].flights if source in self._sources else []

    def add(self, flight: Flight) -> None:
        self._sources.setdefault(flight.source, _Shared()).flights.append(flight)

    async def wait(self, flights: list[Flight]) -> Outcome:
        """The source's next success, or the last failure once all of `flights` have failed."""
        waiters = self._sources[flights[0].source].waiters
        waiter: asyncio.Future[Outcome] = asyncio.get_running_loop().create_future()
        waiters[waiter] = set(flights)
        try:
            return await waiter
        finally:
            del waiters[waiter]

    def complete(self, flight: Flight, outcome: Outcome, *, shared: bool) -> None:
        """Unless `shared`, a success is only for those who wait for this very flight."""
        entry = self._sources[flight.source]
        entry.flights.remove(flight)
        if not entry.flights:
            del self._sources[flight.source]
        succeeded = isinstance(outcome, Snapshot)
        for waiter, awaited in entry.waiters.items():
            serves = succeeded and (shared or flight in awaited)
            awaited.discard(flight)
            if (serves or not awaited) and not waiter.done():
                waiter.set_result(outcome)

    def abandon(self, outcome: Outcome) -> None:
        for flight in [flight for entry in self._sources.values() for flight in entry.flights]:
            self.complete(flight, outcome, shared=False)
