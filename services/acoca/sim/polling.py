"""Workloads with timers: clients that poll."""

from __future__ import annotations

import random
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from acoca.sim.load import Arrival, LoadPeriod, Workload, WorkloadQuery


@dataclass(frozen=True, slots=True)
class PollingClients:
    """`count` like clients, each with a random phase of its own.

    At each tick a client asks for all of `keys`. If there are none, it draws one by `popularity`, which
    has a weight for each key, and keeps to it.
    """

    ask: Callable[[int], WorkloadQuery]
    sla: str
    every_s: float
    from_s: float
    until_s: float
    jitter_s: float
    drifts: bool
    skips: float
    count: int
    keys: Sequence[int]
    popularity: Sequence[float]

    def arrivals(self, rng: random.Random) -> Iterator[Arrival]:
        for drawn in rng.choices(range(len(self.popularity)), self.popularity, k=self.count):
            asks = [self.ask(key) for key in self.keys or [drawn]]
            for at_s in self._ticks_s(rng):
                yield from (Arrival(at_s, ask, self.sla) for ask in asks)

    def _ticks_s(self, rng: random.Random) -> Iterator[float]:
        due_s = self.from_s + rng.uniform(0, self.every_s)
        while (at_s := due_s + rng.uniform(0, self.jitter_s)) < self.until_s:
            if rng.random() >= self.skips:
                yield at_s
            # A loop that sleeps carries each delay forward; a cron job does not.
            due_s = (at_s if self.drifts else due_s) + self.every_s


@dataclass(frozen=True, slots=True)
class PolledLoad:
    """Timers beside another load, whose arrivals they leave unchanged.

    `expected_queries` is of both, and counts skipped ticks too, since it bounds the work of a run.
    """

    other: Workload
    timers: Sequence[PollingClients]
    expected_queries: float

    def period(self, rng: random.Random) -> LoadPeriod:
        other = self.other.period(rng)
        arrivals = list(other.arrivals)
        for clients in self.timers:
            arrivals += clients.arrivals(random.Random(rng.getrandbits(64)))
        return LoadPeriod(sorted(arrivals, key=lambda arrival: arrival.at_s), other.duration_s)
