"""The four policies of Weerasinghe et al., arXiv 2212.11709, section 4.3.

The threshold η is a number of reads in a window for `Random` and `Lfu`, and a value for `Lvf`.
"""

from __future__ import annotations

import math
import random
from collections.abc import Sequence

from acoca.config.agents import HeuristicSettings
from acoca.operations.entry import CacheEntry
from acoca.operations.eviction.heap import Rank
from acoca.operations.eviction.sampling import SamplingEvictor

_DEFAULT_LIFETIME_WINDOWS = 12


class _Heuristic(SamplingEvictor):
    def __init__(self, window_s: float, rng: random.Random, settings: HeuristicSettings) -> None:
        super().__init__(window_s, rng)
        self._settings = settings


class Random(_Heuristic):
    """ACOCA's random eviction. Rather than grow, scalable memory gives up a pick that is not being read."""

    def worth_keeping(self, entries: Sequence[CacheEntry], cost_per_s: float, now: float) -> bool:
        return any(self._reads(entry, now) >= self._settings.eta for entry in entries)

    def _rank(self, entry: CacheEntry, now: float) -> Rank:
        return ()


class Lfu(Random):
    """ACOCA's windowed Least Frequently Used. Ties go to the least recently used."""

    def little_used_attributes(self, entry: CacheEntry, now: float) -> tuple[str, ...]:
        reads = self._attribute_reads(entry, now)
        return tuple(name for name in reads if reads[name] < self._settings.eta)

    def _rank(self, entry: CacheEntry, now: float) -> Rank:
        return self._reads(entry, now), entry.used_at


class Lvf(_Heuristic):
    """ACOCA's Least Valued First: κ relative popularity + μ cached lifetime left + ν relative latency."""

    def __init__(self, window_s: float, rng: random.Random, settings: HeuristicSettings) -> None:
        super().__init__(window_s, rng, settings)
        # The leaders among those read or sampled, since finding the true ones would take a pass.
        self._most_read: CacheEntry | None = None
        self._slowest: CacheEntry | None = None

    def remove(self, entry: CacheEntry) -> None:
        super().remove(entry)
        if entry is self._most_read:
            self._most_read = None
        if entry is self._slowest:
            self._slowest = None

    def note_reads(self, entry: CacheEntry, attributes: tuple[str, ...], count: int, now: float) -> None:
        super().note_reads(entry, attributes, count, now)
        self._track_leaders(entry, now)

    def worth_keeping(self, entries: Sequence[CacheEntry], cost_per_s: float, now: float) -> bool:
        return any(self._value(r, self._reads(r, now), now) > self._settings.eta for r in entries)

    def little_used_attributes(self, entry: CacheEntry, now: float) -> tuple[str, ...]:
        reads = self._attribute_reads(entry, now)
        return tuple(name for name in reads if self._value(entry, reads[name], now) <= self._settings.eta)

    def _rank(self, entry: CacheEntry, now: float) -> Rank:
        return self._value(entry, self._reads(entry, now), now), entry.used_at

    def _track_leaders(self, entry: CacheEntry, now: float) -> None:
        if not self._most_read or self._reads(entry, now) > self._reads(self._most_read, now):
            self._most_read = entry
        if not self._slowest or entry.latency_s > self._slowest.latency_s:
            self._slowest = entry

    def _value(self, entry: CacheEntry, reads: float, now: float) -> float:
        popularity = _share(reads, self._reads(self._most_read or entry, now))
        latency = _share(entry.latency_s, (self._slowest or entry).latency_s)
        if entry.keep_until < math.inf:
            begins_at, ends_at = entry.decided_at, entry.keep_until
        else:
            begins_at = entry.used_at
            ends_at = begins_at + _DEFAULT_LIFETIME_WINDOWS * self._window_s
        left, weights = _share(ends_at - now, ends_at - begins_at), self._settings
        return weights.kappa * popularity + weights.mu * left + weights.nu * latency


class Tah(Lvf):
    """ACOCA's Time-Aware Hierarchical eviction: `Lvf` for entities and `Lfu` for their attributes.

    Neither touches a source before the cached lifetime that the agent gave it has run out.
    """

    def worth_keeping(self, entries: Sequence[CacheEntry], cost_per_s: float, now: float) -> bool:
        return any(_is_promised(r, now) for r in entries) or super().worth_keeping(entries, cost_per_s, now)

    def may_displace(self, candidate: CacheEntry, victims: Sequence[CacheEntry], now: float) -> bool:
        return not any(_is_promised(victim, now) for victim in victims)

    def little_used_attributes(self, entry: CacheEntry, now: float) -> tuple[str, ...]:
        reads = {} if _is_promised(entry, now) else self._attribute_reads(entry, now)
        return tuple(name for name in reads if reads[name] < self._settings.eta)

    def _rank(self, entry: CacheEntry, now: float) -> Rank:
        return _is_promised(entry, now), *super()._rank(entry, now)


def _is_promised(entry: CacheEntry, now: float) -> bool:
    return now < entry.keep_until < math.inf


def _share(part: float, whole: float) -> float:
    return part / max(part, whole) if part > 0 else 0.0
