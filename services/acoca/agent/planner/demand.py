"""The demand model: each source's timers, its rate of random queries, their SLAs, and co-read sources."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from acoca.agent.planner.day_profile import DayProfile
from acoca.agent.planner.mix import Mix
from acoca.agent.planner.rate import ArrivalRate, Shift, TotalRate
from acoca.agent.planner.source_state import CoReadGroup, SourceState
from acoca.agent.planner.timers.detector import TimerDetector
from acoca.domain.context import Source
from acoca.interfaces.agent import Demand, Read

_SLA_MEMORY = 300
_MIN_SLA_SHARE = 1e-4
_MIN_WATCHED_DELAYS = 4
_GROUPS_PER_SOURCE = 4


class SourceDemand(NamedTuple):
    """Like queries, as one of the sources that they read sees them."""

    state: SourceState
    queries: Demand
    lifetime_s: float
    is_tick: bool


class DemandModel:
    """Tracks up to `max_size` sources, and forgets those asked for longest ago.

    `delay_s` is how long demand takes to be reported, and `resolution_s` that plus a source's latency:
    misses are reported only once answered. `saved_rates` are from before a restart, as `ArrivalRate.run`.
    """

    def __init__(
        self, max_size: int, now: float, delay_s: float, resolution_s: Callable[[Source], float]
    ) -> None:
        self.sources: OrderedDict[Source, SourceState] = OrderedDict()
        self.timers = TimerDetector(delay_s)
        self.days: dict[str, DayProfile] = {}
        self.saved_rates: dict[Source, tuple[float, float]] = {}
        self._max_size = max_size
        self._began_at = now - _MIN_WATCHED_DELAYS * delay_s
        self._delay_s = delay_s
        self._resolution_s = resolution_s
        self._load = TotalRate(now, delay_s)
        self._slas: Mix[str] = Mix(_SLA_MEMORY, max_size)
        self._groups: OrderedDict[tuple[Source, ...], CoReadGroup] = OrderedDict()
        self._places_left = _GROUPS_PER_SOURCE * max_size

    def expect(self, slas: Sequence[str], providers: Iterable[str]) -> None:
        """Until queries say otherwise, these SLAs are equally likely."""
        for sla in slas:
            self._slas.add(sla, 1 / len(slas))
        self.days = {name: self.days[name] for name in providers if name in self.days}

    def restart(self, now: float) -> None:
        """Forget all that refers to a time. Rates and the shapes of days are kept."""
        self.saved_rates = {s.source: s.rate.run for s in self.sources.values() if s.queries > 1}
        self.sources.clear()
        self.timers.clear()
        self.days = {name: DayProfile(now, day.shape) for name, day in self.days.items()}
        self._began_at = now - _MIN_WATCHED_DELAYS * self._delay_s
        self._load = TotalRate(now, self._delay_s)

    def sla_shares(self, slas: Iterable[str]) -> dict[str, float]:
        return {sla: max(self._slas.share(sla), _MIN_SLA_SHARE) for sla in slas}

    def per_s(self, state: SourceState, now: float) -> float:
        """The rate of queries that no timer explains."""
        day = self._day(state.source, now)
        return day.factor * state.rate.per_s(self._silence_s(state, day, now))

    def stable_until(self, state: SourceState, now: float, per_s: float) -> float:
        """When silence, or the time of day, would have notably changed the rate."""
        day = self._day(state.source, now)
        silence_s = self._silence_s(state, day, now)
        watched_s = (state.rate.run[1] + silence_s) / day.factor
        silent_from = now if silence_s else now + self._resolution_s(state.source)
        until = silent_from + max(self._delay_s, min(1 / per_s, watched_s / 2))
        return min(until, day.changes_at) if per_s / day.factor * 86_400 > 1 else until

    def presume(self, source: Source, lifetime_s: float, at: float) -> SourceState:
        """A retrieval can be offered before the query behind it is reported, so suppose that query."""
        state = self._track(source, at)
        state.lifetimes.add(lifetime_s, 1)
        state.groups.add(None, 1)
        return state

    def add(self, demand: Sequence[Demand]) -> Iterator[SourceDemand]:
        """Yields each read before the rates count it, so that it is seen as it was when it arrived."""
        arrivals: dict[SourceState, tuple[int, float]] = {}
        for queries in demand:
            shortest: dict[Source, Read] = {}
            for read in queries.reads:
                if read.lifetime_s <= shortest.get(read.source, read).lifetime_s:
                    shortest[read.source] = read
            lifetimes_s = {source: read.lifetime_s for source, read in shortest.items()}
            ticks = self.timers.add(queries, lifetimes_s)
            random = max(0, queries.count - ticks)
            group = self._group(tuple(lifetimes_s))
            common_share = max(self._slas.share(queries.sla), _MIN_SLA_SHARE)
            for source, lifetime_s in lifetimes_s.items():
                state, uncounted = self._reading(source, queries)
                count, at = arrivals.get(state, (0, queries.last_at))
                arrivals[state] = count + uncounted - ticks, max(at, queries.last_at)
                state.queries += queries.count
                state.add_lifetime(shortest[source], queries.sla, queries.count)
                yield SourceDemand(state, queries, lifetime_s, ticks > 0)
                if random:
                    state.slas.add(queries.sla, random, common_share)
                if random or not state.groups.total:
                    state.groups.add(group, random or 1)
            if random:
                self._slas.add(queries.sla, random)
        for state, (count, at) in arrivals.items():
            self._add_arrivals(state, count, at)

    def add_load(self, demand: Sequence[Demand]) -> None:
        self._load.add(
            sum(queries.count for queries in demand), max(q.last_at for q in demand), self._delay_s
        )

    def _add_arrivals(self, state: SourceState, count: int, at: float) -> None:
        if count < 0:
            state.rate.retract(-count)
        elif count:
            day, shift = self._day(state.source, at), None
            if state.shifts_seen != self._load.shifts:
                state.shifts_seen, last = self._load.shifts, self._load.last_shift
                shift = Shift(day.clock(last.at), last.factor)
            day.add(count)
            state.rate.add(count, day.clock(at), day.factor * self._resolution_s(state.source), shift)

    def _day(self, source: Source, now: float) -> DayProfile:
        if (day := self.days.get(source.provider)) is None:
            day = self.days[source.provider] = DayProfile(now)
        day.advance(now)
        return day

    def _silence_s(self, state: SourceState, day: DayProfile, now: float) -> float:
        return max(0.0, day.clock(now - self._resolution_s(state.source)) - state.rate.last_at)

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
        clock = self._day(source, at).clock(at)
        saved = self.saved_rates.pop(source, None)
        watched_s = max(self._delay_s, at - self._began_at)
        rate = ArrivalRate.resumed(clock, *saved) if saved else ArrivalRate(clock, watched_s)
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
