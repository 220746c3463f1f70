"""The event log of one run, kept in memory. `load.MAX_QUERIES` bounds the run, and so the log."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from acoca.domain.money import Micros
from acoca.interfaces.agent import Demand
from acoca.interfaces.records import Shares, Totals


class Served(NamedTuple):
    """One query's outcome. A `stale` answer was less than fresh, and a `refused` query got an error."""

    arrived_at: float
    sla: str
    valid: bool
    elapsed_s: float
    stale: bool = False
    refused: bool = False


class LoggedCharge(NamedTuple):
    """`provider` is None for rent."""

    at: float
    provider: str | None
    cost_micros: Micros


class Reads(NamedTuple):
    at: float
    hits: int
    misses: int


class RunLog:
    """The events and totals of one run. Implements `Journal`."""

    def __init__(self) -> None:
        self.totals = Totals()
        self.charges: list[LoggedCharge] = []
        self.reads: list[Reads] = []

    def answer(self, at: float, consumer: str, sla: str, valid: bool, amount_micros: Micros) -> None:
        self.totals.queries += 1
        if valid:
            self.totals.valid += 1
            self.totals.earnings_micros += amount_micros
        else:
            self.totals.penalties_micros += amount_micros

    def retrieval(self, at: float, provider: str, cost_micros: Micros, shares: Shares = ()) -> None:
        self.totals.retrievals += 1
        self.totals.retrieval_cost_micros += cost_micros
        self.charges.append(LoggedCharge(at, provider, cost_micros))

    def cache(self, at: float, cost_micros: Micros) -> None:
        self.totals.cache_cost_micros += cost_micros
        self.charges.append(LoggedCharge(at, None, cost_micros))

    def note_demand(self, demand: Iterable[Demand]) -> None:
        for like in demand:
            hits = sum(read.hit for read in like.reads)
            self.reads.append(Reads(like.first_at, hits * like.count, (len(like.reads) - hits) * like.count))
