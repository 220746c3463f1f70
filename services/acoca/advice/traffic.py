"""A bounded log of each provider's recent reads and retrievals, on which changes are tried. No I/O."""

from __future__ import annotations

import re
import zlib
from collections import Counter, deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import inf

from msgspec import Struct

from acoca.config import Config, Provider, Sla
from acoca.domain.context import Snapshot, Source
from acoca.domain.money import Micros
from acoca.interfaces.agent import Demand, Read

MAX_BURSTS = 4_000
"""For one provider."""
MAX_BURSTS_IN_ALL = 100_000
COARSEST_DECIMALS = 2
"""Sources that are the same to so many decimals are sampled together, so that rounding can be tried."""

_LEAST_OBSERVED_S = 60.0
_LEAST_OBSERVED_IF_FULL_S = 10.0
_CHARS_PER_BURST = 1_024
"""A source's bound values count as one more burst for so many characters."""
_BURSTS_PER_AGE_LIMIT = 4
_OPEN_BURSTS = 8
_PERIOD_S = 3_600.0
_LONGEST_PERIOD_S = 86_400.0
_AGE_LIMITS_PER_PERIOD = 20
_LEAST_SOURCES_SAMPLED = 40
_SAMPLES = 200
_DECIMAL = re.compile(r"\d{1,3}\.\d+")


class Burst(Struct, gc=False):
    """Reads of one source under one SLA, within a small part of their age limit."""

    first_at: float
    last_at: float
    reads: int
    sla: str
    lifetime_s: float
    closes_at: float


@dataclass(frozen=True, slots=True)
class Traffic:
    """One provider's traffic over `observed_s` from `since`. `bursts` has one source in `sampling`.

    The counters are of all sources, and by SLA. An answer that was `late`, or else `unfresh`, counts against
    one of its providers. The samples are in order of size, and `ages_s` are of readings as they came.
    """

    name: str
    provider: Provider
    since: float
    observed_s: float
    bursts: Mapping[Source, Sequence[Burst]]
    sampling: int
    lifetimes_s: Mapping[str, float]
    """By SLA, the shortest that was read."""
    reads: Counter[str]
    late: Counter[str]
    unfresh: Counter[str]
    retrievals: int
    pages: int
    cost_micros: Micros
    latencies_s: Sequence[float]
    late_waits_s: Sequence[float]
    ages_s: Sequence[float]
    is_full: bool = False
    """Whether it ends early, because the log had no more room."""

    @property
    def is_long_enough(self) -> bool:
        return self.observed_s >= (_LEAST_OBSERVED_IF_FULL_S if self.is_full else _LEAST_OBSERVED_S)


class _Period:
    """One provider's traffic since some time. It samples fewer sources as it fills up."""

    def __init__(self, provider: Provider, since: float, max_bursts: int) -> None:
        self.provider = provider
        self.since = since
        self.ends_at = since + _PERIOD_S
        self.last_at = since
        self._max_bursts = max_bursts
        self._size = 0
        self._is_full = False
        self._sampling = 1
        self._bursts: dict[Source, list[Burst]] = {}
        self._lifetimes_s: dict[str, float] = {}
        self._reads: Counter[str] = Counter()
        self.late: Counter[str] = Counter()
        self.unfresh: Counter[str] = Counter()
        self._retrievals = self._pages = self._cost_micros = 0
        self.latencies_s: deque[float] = deque(maxlen=_SAMPLES)
        self.late_waits_s: deque[float] = deque(maxlen=_SAMPLES)
        self.ages_s: deque[float] = deque(maxlen=_SAMPLES)

    def note_read(self, read: Read, demand: Demand, sla: Sla, now: float) -> None:
        name, lifetime_s = demand.sla, read.lifetime_s
        self._reads[name] += demand.count
        self.last_at = now
        if lifetime_s < self._lifetimes_s.get(name, inf):
            self._lifetimes_s[name] = lifetime_s
            period_s = min(_AGE_LIMITS_PER_PERIOD * sla.age_limit_s(lifetime_s), _LONGEST_PERIOD_S)
            self.ends_at = max(self.ends_at, self.since + period_s)
        if (bursts := self._bursts.get(read.source)) is None:
            if self._sampling > 1 and _digest(read.source) % self._sampling:
                return
            bursts = self._bursts[read.source] = []
            self._size += _size_of(read.source)
        last_at = demand.last_at
        for burst in bursts[: -_OPEN_BURSTS - 1 : -1]:
            if burst.sla == name and burst.lifetime_s == lifetime_s:
                if last_at > burst.closes_at:
                    break
                burst.last_at = last_at if last_at > burst.last_at else burst.last_at
                burst.reads += demand.count
                return
        closes_at = demand.first_at + sla.age_limit_s(lifetime_s) / _BURSTS_PER_AGE_LIMIT
        bursts.append(Burst(demand.first_at, last_at, demand.count, name, lifetime_s, closes_at))
        self._size += 1
        if self._size >= self._max_bursts:
            self._make_room(now)

    def note_retrieval(self, snapshot: Snapshot, newest_at: float) -> None:
        self._retrievals += 1
        self._pages += snapshot.pages or 1
        self._cost_micros += snapshot.cost_micros
        self.latencies_s.append(snapshot.received_at - snapshot.sent_at)
        self.ages_s.append(max(0.0, snapshot.sent_at - newest_at))

    def _make_room(self, now: float) -> None:
        """Keeps half of the sources or, with too few to sample, ends the period."""
        if len(self._bursts) >= 2 * _LEAST_SOURCES_SAMPLED:
            sampling = 2 * self._sampling
            kept = {source: each for source, each in self._bursts.items() if _digest(source) % sampling == 0}
            size = sum(_size_of(source) + len(each) for source, each in kept.items())
            if len(kept) >= _LEAST_SOURCES_SAMPLED // 2 and size < self._max_bursts * 3 // 4:
                self._bursts, self._size, self._sampling = kept, size, sampling
                return
        self.ends_at, self._is_full = now, True

    def traffic(self, name: str, now: float) -> Traffic:
        return Traffic(
            name,
            self.provider,
            self.since,
            min(now, self.ends_at) - self.since,
            {source: tuple(bursts) for source, bursts in self._bursts.items()},
            self._sampling,
            dict(self._lifetimes_s),
            self._reads.copy(),
            self.late.copy(),
            self.unfresh.copy(),
            self._retrievals,
            self._pages,
            self._cost_micros,
            sorted(self.latencies_s),
            sorted(self.late_waits_s),
            sorted(self.ages_s),
            self._is_full,
        )


def _size_of(source: Source) -> int:
    return sum(map(len, source.bound)) // _CHARS_PER_BURST


def _digest(source: Source) -> int:
    text = "\n".join(source.bound)
    if "." in text:
        text = _DECIMAL.sub(lambda number: f"{float(number[0]):.{COARSEST_DECIMALS}f}", text)
    # A checksum's own low bits follow the text's too closely to sample by.
    return zlib.crc32(text.encode(errors="replace")) * 0x9E3779B1 >> 32


class TrafficLog:
    """Each provider's current period and the one before. A change to it or to an SLA begins them anew."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._current: dict[str, _Period] = {}
        self._previous: dict[str, _Period] = {}

    @property
    def providers(self) -> list[str]:
        return list(self._current)

    def reconfigure(self, config: Config) -> None:
        has_same_slas = all(config.slas.get(name) == sla for name, sla in self._config.slas.items())
        self._config = config
        for name, period in list(self._current.items()):
            if not has_same_slas or config.upstreams.get(name) != period.provider:
                del self._current[name]
                self._previous.pop(name, None)

    def note_demand(self, demand: Demand, now: float) -> None:
        if (sla := self._config.slas.get(demand.sla)) is None:
            return
        for read in demand.reads:
            period = self._current.get(read.source.provider)
            if period is None or not period.since <= now < period.ends_at:
                period = self._period(read.source.provider, now)
            if period:
                period.note_read(read, demand, sla, now)
        if demand.valid < demand.count:
            self._note_invalid(demand, is_late=demand.waited_s > sla.deadline_s)

    def note_retrieval(self, snapshot: Snapshot, newest_at: float, now: float) -> None:
        if period := self._period(snapshot.source.provider, now):
            period.note_retrieval(snapshot, newest_at)

    def traffic(self, name: str, now: float) -> Traffic | None:
        """The current period once it is half as long as the previous, and a minute. None if it is idle."""
        current, previous = self._current.get(name), self._previous.get(name)
        if current is None or now - current.last_at > max(_PERIOD_S, current.ends_at - current.since):
            return None
        if previous and now - current.since < max(_LEAST_OBSERVED_S, (previous.ends_at - previous.since) / 2):
            return previous.traffic(name, now)
        return current.traffic(name, now)

    def _period(self, name: str, now: float) -> _Period | None:
        period = self._current.get(name)
        if period and period.since <= now < period.ends_at:
            return period
        upstreams = self._config.upstreams
        if (provider := upstreams.get(name)) is None or not provider.url:
            return None
        self._previous.pop(name, None)
        if period and 0 <= now - period.ends_at < _PERIOD_S:
            self._previous[name] = period
        max_bursts = min(MAX_BURSTS, MAX_BURSTS_IN_ALL // (len(self._current) + 1))
        period = self._current[name] = _Period(provider, now, max_bursts)
        return period

    def _note_invalid(self, demand: Demand, *, is_late: bool) -> None:
        """Counts invalid answers against their slowest provider, or the one with the oldest readings."""
        suspects = []
        for read in demand.reads:
            if period := self._current.get(read.source.provider):
                samples = period.latencies_s if is_late else period.ages_s
                last = samples[-1] if samples else inf
                suspects.append(((not read.hit, last) if is_late else (last // 1, not read.hit), period))
        if suspects:
            _, period = max(suspects, key=lambda suspect: suspect[0])
            (period.late if is_late else period.unfresh)[demand.sla] += demand.count - demand.valid
            if is_late:
                period.late_waits_s.append(demand.waited_s)
