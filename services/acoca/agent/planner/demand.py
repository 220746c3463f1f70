"""What the planner has learnt of demand: each source's rate and SLAs, and what is read together."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Callable, Iterable, Sequence

from acoca.agent.planner.mix import Mix
from acoca.agent.planner.rate import ArrivalRate, TotalRate
from acoca.agent.planner.source_state import CoReadGroup, SourceState
from acoca.domain.context import Source
from acoca.interfaces.agent import Demand

_SLA_MEMORY = 300
_LEAST_SLA_SHARE = 1e-4
_LEAST_WATCHED_DELAYS = 4
_COMPANIES_PER_SOURCE = 4


class DemandModel:
    """Tracks up to `most` sources, and forgets those asked for longest ago.

    `delay_s` is how long demand takes to be reported, and `blur_s` that plus a source's latency: misses are
    reported only once answered.
    """

    def __init__(self, most: int, now: float, delay_s: float, blur_s: Callable[[Source], float]) -> None:
        self.tracked: OrderedDict[Source, SourceState] = OrderedDict()
        self._most = most
        self._began_at = now - _LEAST_WATCHED_DELAYS * delay_s
        self._delay_s = delay_s
        self._blur_s = blur_s
        self._load = TotalRate(now, delay_s)
        self._slas: Mix[str] = Mix(_SLA_MEMORY, most)
        self._companies: OrderedDict[tuple[Source, ...], CoReadGroup] = OrderedDict()
        self._places_left = _COMPANIES_PER_SOURCE * most

    def expect(self, slas: Sequence[str]) -> None:
        """Until queries say otherwise, these are equally likely."""
        for sla in slas:
            self._slas.add(sla, 1 / len(slas))

    def sla_shares(self, slas: Iterable[str]) -> dict[str, float]:
        return {sla: max(self._slas.share(sla), _LEAST_SLA_SHARE) for sla in slas}

    def per_s(self, tracked: SourceState, now: float) -> float:
        return tracked.rate.per_s(max(0.0, now - self.silent_from(tracked)))

    def silent_from(self, tracked: SourceState) -> float:
        return tracked.rate.last_at + self._blur_s(tracked.source)

    def presume(self, source: Source, lifetime_s: float, at: float) -> SourceState:
        """A retrieval can be offered before the query behind it is reported, so suppose that query."""
        tracked = self._track(source, at)
        tracked.lifetimes.add(lifetime_s, 1)
        tracked.companies.add(None, 1)
        return tracked

    def add_load(self, demand: Sequence[Demand]) -> None:
        self._load.add(
            sum(queries.count for queries in demand), max(q.last_at for q in demand), self._delay_s
        )

    def add(self, demand: Sequence[Demand]) -> list[SourceState]:
        """Returns the sources that were read."""
        arrivals: dict[SourceState, tuple[int, float]] = {}
        for queries in demand:
            lifetimes_s: dict[Source, float] = {}
            for read in queries.reads:
                lifetimes_s[read.source] = min(read.lifetime_s, lifetimes_s.get(read.source, read.lifetime_s))
            company = self._company(tuple(lifetimes_s))
            common_share = max(self._slas.share(queries.sla), _LEAST_SLA_SHARE)
            for source, lifetime_s in lifetimes_s.items():
                tracked, uncounted = self._reading(source, queries)
                count, at = arrivals.get(tracked, (0, queries.last_at))
                arrivals[tracked] = count + uncounted, max(at, queries.last_at)
                tracked.queries += queries.count
                tracked.slas.add(queries.sla, queries.count, common_share)
                tracked.lifetimes.add(lifetime_s, queries.count)
                tracked.companies.add(company, queries.count)
            self._slas.add(queries.sla, queries.count)
        for tracked, (count, at) in arrivals.items():
            if count:
                shift = self._load.last_shift if tracked.shifts_seen != self._load.shifts else None
                tracked.shifts_seen = self._load.shifts
                tracked.rate.add(count, at, self._blur_s(tracked.source), shift)
        return list(arrivals)

    def _reading(self, source: Source, queries: Demand) -> tuple[SourceState, int]:
        """The source's record, and how many of the queries its rate has yet to count."""
        tracked = self.tracked.get(source)
        if tracked is None:
            return self._track(source, queries.first_at), queries.count - 1
        self.tracked.move_to_end(source)
        if tracked.queries:
            return tracked, queries.count
        tracked.lifetimes.clear()
        tracked.companies.clear()
        return tracked, queries.count - 1

    def _track(self, source: Source, at: float) -> SourceState:
        if len(self.tracked) >= self._most:
            self.tracked.popitem(last=False)
        rate = ArrivalRate(at, max(self._delay_s, at - self._began_at))
        tracked = self.tracked[source] = SourceState(source, rate, self._load.shifts)
        return tracked

    def _company(self, sources: tuple[Source, ...]) -> CoReadGroup | None:
        if len(sources) < 2:
            return None
        if (company := self._companies.get(sources)) is None:
            company = self._companies[sources] = CoReadGroup(sources)
            self._places_left -= len(sources)
            while self._places_left < 0:
                _, forgotten = self._companies.popitem(last=False)
                self._places_left += len(forgotten.sources)
                forgotten.sources = ()
        else:
            self._companies.move_to_end(sources)
        return company
