"""The profiler: each item's demand and retrievals, window by window.

Nothing runs at a window's end: a window exists only if something was counted in it.
"""

from __future__ import annotations

import math
from collections import OrderedDict
from dataclasses import dataclass, field
from typing import TypeVar

from acoca.agent.acoca_paper.estimates import LONG, is_spike
from acoca.config import LiveConfig
from acoca.domain.context import Source
from acoca.interfaces.agent import AdmissionRequest, Demand, Read

T = TypeVar("T")

_ITEMS_BEYOND_CAPACITY = 10_000
_FORGET_AFTER_WINDOWS = 20 * LONG
_SAMPLES_AVERAGED = 10
_MAX_TERMS_WEIGHT = 64.0


@dataclass(slots=True)
class Counts:
    accesses: int = 0
    hits: int = 0
    while_cached: int = 0
    hits_while_cached: int = 0


@dataclass(slots=True)
class Average:
    """The plain mean of the first few samples, and a moving one from then on."""

    mean: float = 0.0
    variance: float = 0.0
    samples: int = 0

    def add(self, sample: float) -> None:
        self.samples += 1
        weight, error = 1 / min(self.samples, _SAMPLES_AVERAGED), sample - self.mean
        self.mean += weight * error
        self.variance = (1 - weight) * (self.variance + weight * error**2)


@dataclass(slots=True)
class Profile:
    """One item's statistics of demand and retrieval.

    `terms` weighs the (SLA, lifetime) pairs under which the item was lately read.

    `blame` is its part in the queries that read it: 1/3 if they read three sources.
    """

    source: Source
    seen_at: float = 0.0
    size: int = 1
    cached_since: float | None = None
    windows: dict[int, Counts] = field(default_factory=dict)
    terms: dict[tuple[str, float], float] = field(default_factory=dict)
    blame: Average = field(default_factory=Average)
    latency_s: Average = field(default_factory=Average)
    cost_micros: Average = field(default_factory=Average)
    stay_s: Average = field(default_factory=Average)

    def retrieved(self, request: AdmissionRequest) -> None:
        self.size = request.size
        self.latency_s.add(max(0.0, request.received_at - request.sent_at))
        self.cost_micros.add(request.cost_micros)

    def set_cached(self, cached: bool, now: float) -> None:
        if cached and self.cached_since is None:
            self.cached_since = now
        elif not cached and self.cached_since is not None:
            self.stay_s.add(max(0.0, now - self.cached_since))
            self.cached_since = None

    def accessed(self, read: Read, demand: Demand, window: int) -> None:
        if (counts := self.windows.get(window)) is None:
            self.windows = _recent(self.windows, window)
            counts = self.windows[window] = Counts()
        counts.accesses += demand.count
        counts.hits += demand.count * read.hit
        # The query that brought an item in is reported after it, and says nothing of P(fresh | cached).
        if self.cached_since is not None and demand.first_at >= self.cached_since:
            counts.while_cached += demand.count
            counts.hits_while_cached += demand.count * read.hit
        self.blame.add(1 / len(demand.reads))
        term = demand.sla, read.lifetime_s
        self.terms[term] = self.terms.get(term, 0.0) + demand.count
        while sum(self.terms.values()) > _MAX_TERMS_WEIGHT:
            self.terms = {t: weight / 2 for t, weight in self.terms.items() if weight >= 0.25}

    def accesses(self, window: int) -> int:
        """In this window and the `LONG` before it."""
        return sum(counts.accesses for counts in _recent(self.windows, window).values())

    def is_spike(self, window: int) -> bool:
        current = self.windows[window].accesses if window in self.windows else 0
        return is_spike(current, (self.accesses(window) - current) / LONG)


class Profiler:
    """Keeps a profile for as many items as the cache has entities, and 10,000 more."""

    def __init__(self, config: LiveConfig) -> None:
        self._config = config
        self._profiles: OrderedDict[Source, Profile] = OrderedDict()  # least recently seen first
        self._queries: dict[int, int] = {}
        self._began_at = math.inf
        self.get = self._profiles.get

    def __len__(self) -> int:
        return len(self._profiles)

    @property
    def window_s(self) -> float:
        return self._config.current.cache.window_s

    def window(self, now: float) -> int:
        return int(now // self.window_s)

    def touch(self, source: Source, now: float) -> Profile:
        if (profile := self._profiles.get(source)) is None:
            self._evict_profiles(now)
            profile = self._profiles[source] = Profile(source)
        self._profiles.move_to_end(source)
        profile.seen_at = now
        return profile

    def record(self, demand: Demand, now: float) -> None:
        window = self.window(now)
        self._began_at = min(self._began_at, now)
        if window not in self._queries:
            self._queries = _recent(self._queries, window)
        self._queries[window] = self._queries.get(window, 0) + demand.count
        for read in demand.reads:
            self.touch(read.source, now).accessed(read, demand, window)

    def queries(self, now: float) -> dict[int, int]:
        """By window, for this one and the `LONG` before it. Empty windows are left out."""
        return _recent(self._queries, self.window(now))

    def span_s(self, now: float) -> float:
        """The time over which `queries` were counted, taken to be at least a window."""
        return max(self.window_s, min(now - self._began_at, LONG * self.window_s + now % self.window_s))

    def _evict_profiles(self, now: float) -> None:
        limit = self._config.current.cache.capacity + _ITEMS_BEYOND_CAPACITY
        idle_since = now - _FORGET_AFTER_WINDOWS * self.window_s
        for _ in range(min(2, len(self))):  # two out for one in drains a backlog without a pause
            if len(self) >= limit or next(iter(self._profiles.values())).seen_at < idle_since:
                self._profiles.popitem(last=False)


def _recent(by_window: dict[int, T], window: int) -> dict[int, T]:
    return {index: value for index, value in by_window.items() if window - LONG <= index <= window}
