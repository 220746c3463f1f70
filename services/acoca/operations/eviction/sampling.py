"""Ranking by a score that changes as time passes, on a random sample so that its cost does not grow."""

from __future__ import annotations

import heapq
import math
import random
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field

from acoca.operations.entry import CacheEntry
from acoca.operations.eviction.evictor import Evictor
from acoca.operations.eviction.heap import Rank

FIRST_SAMPLE = 32
_MORE_A_VICTIM = 4


@dataclass(slots=True)
class ReadCounts:
    """Reads in the last window, estimated from two fixed ones. It is 0 exactly when there were none."""

    last_at: float = -math.inf
    current: int = 0
    previous: int = 0

    def add(self, count: int, now: float, window_s: float) -> None:
        windows_on = now // window_s - self.last_at // window_s
        if windows_on != 0:
            self.current, self.previous = 0, self.current if windows_on == 1 else 0
        self.current += count
        self.last_at = now

    def reads(self, now: float, window_s: float) -> float:
        if not 0 <= now - self.last_at < window_s:
            return 0.0
        window, into_s = divmod(now, window_s)
        overlap = 1 - into_s / window_s
        if window == self.last_at // window_s:
            return max(1.0, self.current + self.previous * overlap)
        return max(1.0, self.current * overlap)


@dataclass(slots=True)
class _Member:
    place: int
    whole: ReadCounts
    attributes: dict[str, ReadCounts] = field(default_factory=dict)


class SamplingEvictor(Evictor):
    """Counts reads by source and by attribute. Up to `FIRST_SAMPLE` entries, its ranking is exact."""

    def __init__(self, window_s: float, rng: random.Random) -> None:
        self._window_s = window_s
        self._rng = rng
        self._entries: list[CacheEntry] = []
        self._members: dict[CacheEntry, _Member] = {}

    def update(self, entry: CacheEntry, now: float) -> None:
        if entry not in self._members:
            # It counts as read once: word of the query that brought it comes later.
            self._members[entry] = _Member(len(self._entries), ReadCounts(entry.used_at))
            self._entries.append(entry)

    def remove(self, entry: CacheEntry) -> None:
        self._swap(self._members[entry].place, len(self._entries) - 1)
        del self._members[self._entries.pop()]

    def note_reads(self, entry: CacheEntry, attributes: tuple[str, ...], count: int, now: float) -> None:
        member = self._members[entry]
        member.whole.add(count, now, self._window_s)
        for name in attributes:
            member.attributes.setdefault(name, ReadCounts()).add(count, now, self._window_s)

    def eviction_order(self, now: float) -> Iterator[CacheEntry]:
        entries, drawn, wanted = self._entries, 0, FIRST_SAMPLE
        pool: list[tuple[Rank, int]] = []
        while drawn < len(entries) or pool:
            places = range(drawn, min(drawn + wanted, len(entries)))
            for place in places:  # a shuffle, taken only as far as it is needed
                self._swap(place, self._rng.randrange(place, len(entries)))
                self._track_leaders(entries[place], now)
            for place in places:
                heapq.heappush(pool, (self._rank(entries[place], now), place))
            drawn, wanted = places.stop, _MORE_A_VICTIM
            yield entries[heapq.heappop(pool)[1]]

    @abstractmethod
    def _rank(self, entry: CacheEntry, now: float) -> Rank:
        """The least goes first."""

    def _track_leaders(self, entry: CacheEntry, now: float) -> None:
        """See each entry of a sample before any is ranked."""

    def _reads(self, entry: CacheEntry, now: float) -> float:
        member = self._members.get(entry)
        return member.whole.reads(now, self._window_s) if member else 1.0

    def _attribute_reads(self, entry: CacheEntry, now: float) -> dict[str, float]:
        """Empty until the entry has been watched for a whole window."""
        if now - entry.admitted_at < self._window_s:
            return {}
        tallies = self._members[entry].attributes
        return {
            name: tallies[name].reads(now, self._window_s) if name in tallies else 0.0
            for name in entry.attributes
        }

    def _swap(self, one: int, other: int) -> None:
        entries = self._entries
        entries[one], entries[other] = entries[other], entries[one]
        self._members[entries[one]].place = one
        self._members[entries[other]].place = other
