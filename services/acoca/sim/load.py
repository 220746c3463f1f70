"""Workloads: queries and their arrival times.

They depend on the seed alone, so every policy meets the same.
"""

from __future__ import annotations

import random
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import accumulate
from typing import NamedTuple, Protocol

MAX_QUERIES = 2_000_000
"""In one run, all periods together."""


class WorkloadQuery(NamedTuple):
    """A query with its parameters. Those that differ only in parameters share a `name`."""

    name: str
    text: str
    params_json: bytes = b""


class Arrival(NamedTuple):
    at_s: float
    ask: WorkloadQuery
    sla: str


class LoadPeriod(NamedTuple):
    """`arrivals` are in order of time, counted from the start of the period."""

    arrivals: Sequence[Arrival]
    duration_s: float


class Workload(Protocol):
    @property
    def expected_queries(self) -> float: ...

    def period(self, rng: random.Random) -> LoadPeriod: ...


@dataclass(frozen=True, slots=True)
class Phase:
    """It ends after `queries` arrivals if that is given, else after `duration_s`.

    `boost` multiplies the weights of queries, by name.
    """

    rate_per_s: float
    duration_s: float = 0.0
    queries: int = 0
    boost: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class PoissonLoad:
    """Each arrival draws a query and an SLA by their weights, independently."""

    asks: Sequence[tuple[WorkloadQuery, float]]
    slas: Mapping[str, float]
    phases: Sequence[Phase]

    @property
    def expected_queries(self) -> float:
        return sum(phase.queries or phase.rate_per_s * phase.duration_s for phase in self.phases)

    def period(self, rng: random.Random) -> LoadPeriod:
        arrivals: list[Arrival] = []
        start_s = 0.0
        for phase in self.phases:
            times_s = list(_times_s(phase, rng))
            if not times_s:
                start_s += phase.duration_s
                continue
            weights = accumulate(weight * phase.boost.get(ask.name, 1) for ask, weight in self.asks)
            asks = rng.choices(self.asks, cum_weights=list(weights), k=len(times_s))
            slas = rng.choices(list(self.slas), list(self.slas.values()), k=len(times_s))
            for at_s, (ask, _), sla in zip(times_s, asks, slas, strict=True):
                arrivals.append(Arrival(start_s + at_s, ask, sla))
            start_s += times_s[-1] if phase.queries else phase.duration_s
        return LoadPeriod(arrivals, start_s)


def _times_s(phase: Phase, rng: random.Random) -> Iterator[float]:
    if phase.queries:
        yield from accumulate(rng.expovariate(phase.rate_per_s) for _ in range(phase.queries))
        return
    at_s = 0.0
    while phase.rate_per_s and (at_s := at_s + rng.expovariate(phase.rate_per_s)) < phase.duration_s:
        yield at_s


@dataclass(frozen=True, slots=True)
class RecordedLoad:
    """The same arrivals under every seed."""

    recorded: LoadPeriod

    @property
    def expected_queries(self) -> float:
        return len(self.recorded.arrivals)

    def period(self, rng: random.Random) -> LoadPeriod:
        return self.recorded


class Timeline(NamedTuple):
    """Consecutive periods. Times count from the start of the first."""

    arrivals: Sequence[Arrival]
    period_ends_s: Sequence[float]


def draw_timeline(load: Workload, seed: int, periods: int = 1) -> Timeline:
    arrivals: list[Arrival] = []
    ends_s: list[float] = []
    start_s = 0.0
    for index in range(periods):
        period = load.period(random.Random(f"{seed}/arrivals/{index}"))
        arrivals += [Arrival(start_s + at_s, ask, sla) for at_s, ask, sla in period.arrivals]
        start_s += period.duration_s
        ends_s.append(start_s)
    return Timeline(arrivals, ends_s)
