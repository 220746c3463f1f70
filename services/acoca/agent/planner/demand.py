"""The demand model: each source's arrival rate and SLAs, and which sources are read together."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Callable, Iterable, Sequence

from acoca.agent.planner.mix import Mix
from acoca.agent.planner.rate import ArrivalRate, TotalRate
from acoca.agent.planner.source_state import CoReadGroup, SourceState
from acoca.domain.context import Source
from acoca.interfaces.agent import Demand

_SLA_MEMORY = 300
_MIN_SLA_SHARE = 1e-4
_MIN_WATCHED_DELAYS = 4
_GROUPS_PER_SOURCE = 4


class DemandModel:
    """Tracks up to `max_size` sources, and forgets those asked for longest ago.

    `delay_s` is how long demand takes to be reported, and `resolution_s` that plus a source's latency:
    misses are reported only once answered.
    """

    def __init__(
        self, max_size: int, now: float, delay_s: float, resolution_s: Callable[[Source], float]
    ) -> None:
        self.sources: OrderedDict[Source, SourceState] = OrderedDict()
        self._max_size = max_size
        self._began_at = now - _MIN_WATCHED_DELAYS * delay_s
        self._delay_s = delay_s
        self._resolution_s = resolution_s
        self._load = TotalRate(now, delay_s)
        self._slas: Mix[str] = Mix(_SLA_MEMORY, max_size)
        self._groups: OrderedDict[tuple[Source, ...], CoReadGroup] = OrderedDict()
        self._places_left = _GROUPS_PER_SOURCE * max_size

    def expect(self, slas: Sequence[str]) -> None:
        """Until queries say otherwise, these are equally likely."""
        for sla in slas:
            self._slas.add(sla, 1 / len(slas))

    def sla_shares(self, slas: Iterable[str]) -> dict[str, float]:
        return {sla: max(self._slas.share(sla), _MIN_SLA_SHARE) for sla in slas}

    def per_s(self, state: SourceState, now: float) -> float:
        return state.rate.per_s(max(0.0, now - self.silent_from(state)))

    def silent_from(self, state: SourceState) -> float:
        return state.rate.last_at + self._resolution_s(state.source)

    def presume(self, source: Source, lifetime_s: float, at: float) -> SourceState:
        """A retrieval can be offered before the query behind it is reported, so suppose that query."""
        state = self._track(source, at)
        state.lifetimes.add(lifetime_s, 1)
        state.groups.add(None, 1)
        return state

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
            group = self._group(tuple(lifetimes_s))
            common_share = max(self._slas.share(queries.sla), _MIN_SLA_SHARE)
            for source, lifetime_s in lifetimes_s.items():
                state, uncounted = self._reading(source, queries)
                count, at = arrivals.get(state, (0, queries.last_at))
                arrivals[state] = count + uncounted, max(at, queries.last_at)
                state.queries += queries.count
                state.slas.add(queries.sla, queries.count, common_share)
                state.lifetimes.add(lifetime_s, queries.count)
                state.groups.add(group, queries.count)
            self._slas.add(queries.sla, queries.count)
        for state, (count, at) in arrivals.items():
            if count:
                shift = self._load.last_shift if state.shifts_seen != self._load.shifts else None
                state.shifts_seen = self._load.shifts
                state.rate.add(count, at, self._resolution_s(state.source), shift)
        return list(arrivals)

    def _reading(self, source: Source, queries: Demand) -> tuple[SourceState, int]:
        """The source's record, and how many of the queries its rate has yet to count."""
        state = self.sources.get(source)
        if state is None:
            return self._track(source, queries.first_at), queries.count - 1
        self.sources.move_to_end(source)
        if state.queries:
            return state, queries.count
        state.lifetimes.clear()
        state.groups.clear()
        return state, queries.count - 1

    def _track(self, source: Source, at: float) -> SourceState:
        if len(self.sources) >= self._max_size:
            self.sources.popitem(last=False)
        rate = ArrivalRate(at, max(self._delay_s, at - self._began_at))
        state = self.sources[source] = SourceState(source, rate, self._load.shifts)
        return state

    def _group(self, sources: tuple[Source, ...]) -> CoReadGroup | None:
        if len(sources) < 2:
            return None
        if (group := self._groups.get(sources)) is None:
            group = self._groups[sources] = CoReadGroup(sources)
            self._places_left -= len(sources)
            while self._places_left < 0:
                _, forgotten = self._groups.popitem(last=False)
                self._places_left += len(forgotten.sources)
                forgotten.sources = ()
        else:
            self._groups.move_to_end(sources)
        return group
