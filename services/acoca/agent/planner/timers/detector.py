"""The timer detector: sorts each stream's arrivals into ticks of timers, and random queries.

A stream is the queries that read the same sources under one SLA, whoever sends them.
"""

from __future__ import annotations

from array import array
from bisect import bisect_left
from collections import OrderedDict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import accumulate

from acoca.agent.planner.timers.search import Chain, best_chain
from acoca.agent.planner.timers.timer import MAX_MISSED, Timer
from acoca.domain.context import Source
from acoca.interfaces.agent import Demand

MAX_STREAMS = 20_000
MAX_SOURCES_PER_STREAM = 64
MAX_TIMERS_PER_STREAM = 16
_ARRIVALS_KEPT = 48
_MIN_PERIOD_DELAYS = 4  # demand comes in batches, whose own rhythm must not pass for a timer
_MAX_P_VALUE = 0.1
_SEARCH_PENALTY = 1.2
_MAX_SEARCHES_COUNTED = 10_000
_SEARCHES_IN_FULL = 100
_SEARCH_EVERY = 5  # arrivals, on a stream that has long been random: a timer is then found a little later
_OUTCOMES_KEPT = 200

StreamKey = tuple[tuple[Source, ...], str]


@dataclass(slots=True, eq=False)
class Stream:
    """`times`, `counts` and `waits_s` are its recent arrivals that no timer explains."""

    sla: str
    lifetimes_s: dict[Source, float]
    timers: list[Timer] = field(default_factory=list)
    times: array[float] = field(default_factory=lambda: array("d"))
    counts: array[float] = field(default_factory=lambda: array("f"))
    waits_s: array[float] = field(default_factory=lambda: array("f"))
    searches: int = 0

    def random_per_s(self, now: float) -> float:
        if len(self.times) < 4 or now <= self.times[0]:
            return 0.0
        return sum(self.counts) / (now - self.times[0])

    def remember(self, at: float, count: int, waited_s: float, merge_s: float) -> int | None:
        """Returns its index, or None if it became part of an arrival that is already there."""
        index = bisect_left(self.times, at)  # A miss is reported after the hits that followed it.
        if index and at - self.times[index - 1] < merge_s:
            self.counts[index - 1] += count
            return None
        for column, value in ((self.times, at), (self.counts, count), (self.waits_s, waited_s)):
            column.insert(index, value)
        if len(self.times) <= _ARRIVALS_KEPT:
            return index
        self.forget(0)
        return index - 1 if index else None

    def forget(self, index: int) -> None:
        del self.times[index], self.counts[index], self.waits_s[index]


class TimerDetector:
    """Follows up to `MAX_STREAMS`, and forgets those asked for longest ago."""

    def __init__(self, delay_s: float) -> None:
        self._delay_s = delay_s
        self._streams: OrderedDict[StreamKey, Stream] = OrderedDict()
        self._timed: dict[Source, dict[Stream, None]] = {}
        self._candidates, self._confirmed = 1.0, 0.5

    @property
    def candidate_trust(self) -> float:
        """The share of unconfirmed timers, on the whole platform, that turned out to be real."""
        return min(1.0, self._confirmed / self._candidates)

    def clear(self) -> None:
        self._streams.clear()
        self._timed.clear()

    def timers_of(self, source: Source) -> Iterator[tuple[Stream, Timer]]:
        return ((stream, timer) for stream in self._timed.get(source, ()) for timer in stream.timers)

    def has_timers(self, source: Source) -> bool:
        return source in self._timed

    def timed_streams(self) -> list[Stream]:
        return [stream for stream in self._streams.values() if stream.timers]

    def add(self, queries: Demand, lifetimes_s: dict[Source, float]) -> int:
        """Returns how many queries were ticks. Those of a new timer include its earlier ones."""
        if not 0 < len(lifetimes_s) <= MAX_SOURCES_PER_STREAM:
            return 0
        stream = self.stream(queries.sla, lifetimes_s)
        # Of a batch, only the times of its first and last queries are known.
        ends = [(queries.first_at, queries.count - queries.count // 2), (queries.last_at, queries.count // 2)]
        return sum(self._add(stream, at, count, queries) for at, count in ends if count)

    def stream(self, sla: str, lifetimes_s: dict[Source, float]) -> Stream:
        key = tuple(sorted(lifetimes_s)), sla
        if stream := self._streams.get(key):
            self._streams.move_to_end(key)
            stream.lifetimes_s = lifetimes_s
            return stream
        if len(self._streams) >= MAX_STREAMS:
            self.set_timers(self._streams.popitem(last=False)[1], [])
        stream = self._streams[key] = Stream(sla, lifetimes_s)
        return stream

    def set_timers(self, stream: Stream, timers: list[Timer]) -> None:
        stream.timers = timers
        for source in stream.lifetimes_s:
            streams = self._timed.setdefault(source, {})
            if timers:
                streams[stream] = None
            else:
                streams.pop(stream, None)
            if not streams:
                del self._timed[source]

    def drop_stopped(self, source: Source, reported_until: float) -> None:
        for stream in list(self._timed.get(source, ())):
            self._drop_stopped(stream, reported_until)

    def _drop_stopped(self, stream: Stream, reported_until: float) -> None:
        running = []
        for timer in stream.timers:
            if timer.missed(reported_until) < (MAX_MISSED if timer.is_confirmed else 1):
                running.append(timer)
            elif not timer.is_confirmed:
                self._count_candidate(was_real=False)
        if len(running) < len(stream.timers):
            self.set_timers(stream, running)

    def _add(self, stream: Stream, at: float, count: int, queries: Demand) -> int:
        if stream.timers and self._claim(stream, at, count, queries):
            return count
        if len(stream.timers) >= MAX_TIMERS_PER_STREAM:
            self._drop_stopped(stream, at)
            return 0
        if queries.every_s:
            self._start(stream, Timer.declared(at, queries.every_s), count)
            return count
        index = stream.remember(at, count, queries.waited_s, self._delay_s)
        if index is None or stream.random_per_s(at) * self._delay_s * _MIN_PERIOD_DELAYS > 1:
            return 0
        stream.searches += index > 1
        if stream.searches > _SEARCHES_IN_FULL and stream.searches % _SEARCH_EVERY:
            return 0
        totals = list(accumulate(stream.counts))
        chain = best_chain(stream.times, totals, index, _MIN_PERIOD_DELAYS * self._delay_s)
        # Each search counts against the next, so that the false alarms on a random stream add up to little.
        searches = min(stream.searches, _MAX_SEARCHES_COUNTED)
        p_value = chain.p_value * searches**_SEARCH_PENALTY if chain else 1.0
        if chain is None or p_value > _MAX_P_VALUE * self.candidate_trust:
            return 0
        ticks = round(sum(stream.counts[index] for _, index in chain.ticks))
        self._start_from(stream, Chain(p_value, chain.ticks))
        return ticks

    def _claim(self, stream: Stream, at: float, count: int, queries: Demand) -> bool:
        matches = [
            (not match[1], match, timer)
            for timer in stream.timers
            if (timer.period_s if timer.is_declared else 0.0) == queries.every_s
            and (match := timer.match(at))
        ]
        if not matches:
            return False
        # A timer that still awaits this tick goes before one that has had it.
        _, (error_s, steps), timer = min(matches, key=lambda each: each[:2])
        if not steps:
            timer.queries += count / 2
            return True
        was_confirmed, random_per_s = timer.is_confirmed, stream.random_per_s(at)
        timer.queries = (timer.queries + count) / 2
        timer.note_fit(error_s, random_per_s)
        timer.add(at, queries.waited_s, steps)
        timer.set_tolerance(random_per_s, self._delay_s)
        if timer.is_confirmed and not was_confirmed:
            self._count_candidate(was_real=True)
        return True

    def _start_from(self, stream: Stream, chain: Chain) -> None:
        (number, first), *later = chain.ticks
        timer = Timer.starting(stream.times[first], stream.waits_s[first])
        for next_number, index in later:
            timer.add(stream.times[index], stream.waits_s[index], next_number - number)
            number = next_number
        timer.p_value = chain.p_value
        count = sum(stream.counts[index] for _, index in later) / len(later)
        for _, index in reversed(chain.ticks):
            stream.forget(index)
        if min(predictor.period_s for predictor in timer.predictors) <= 0:  # It waited longer than a period.
            timer.predictors.pop()
        stream.searches = max(0, stream.searches - len(chain.ticks))
        self._start(stream, timer, count)

    def _start(self, stream: Stream, timer: Timer, count: float) -> None:
        timer.queries = count
        timer.set_tolerance(stream.random_per_s(timer.last_at), self._delay_s)
        self.set_timers(stream, [*stream.timers, timer])

    def _count_candidate(self, *, was_real: bool) -> None:
        fade = 1 - 1 / _OUTCOMES_KEPT
        self._candidates = fade * self._candidates + 1
        self._confirmed = max(0.5, fade * self._confirmed + was_real)
