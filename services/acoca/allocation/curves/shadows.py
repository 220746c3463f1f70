"""Shadow caches, which hold keys only. Each says how large a partition every request needed to be a hit.

Stack distances are from Mattson et al. (1970), and miniature simulations from Waldspurger et al. (2017).

Under FIFO filled as data is produced, a request needs the slots written since its value was, which is
exact. FIFO filled on a miss is simulated at about 40 sizes.
"""

from __future__ import annotations

import heapq
import math
from bisect import bisect_left
from collections import OrderedDict
from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from acoca.allocation.allocator import CacheModel, Eviction

Floats = NDArray[np.float64]

MAX_KEYS = 8192
"""What a shadow remembers; the keys are sampled so that this covers the whole capacity."""


class Columns(NamedTuple):
    keys: NDArray[np.int64]
    is_write: NDArray[np.bool_]
    at_s: Floats
    fresh_until_s: Floats
    size_slots: Floats
    miss_cost_micros: Floats

    @property
    def mean_size_slots(self) -> float:
        return float(self.size_slots.mean())

    def in_slots(self, values: Floats) -> Floats:
        return values * self.mean_size_slots

    def take(self, which: slice | NDArray[np.bool_]) -> Columns:
        return Columns._make(column[which] for column in self)

    def rows(self) -> Iterator[tuple[Any, ...]]:
        """Each event's key, whether it is a write, its time, its expiry and its size."""
        return zip(*(column.tolist() for column in self[:5]), strict=True)


class Shadow(Protocol):
    def replay(self, events: Columns) -> Floats:
        """The slots that each request needed: infinite if no size would do. A write's entry means nothing."""


def shadow_of(cache: CacheModel, half_life_s: float) -> Shadow:
    if cache.eviction is Eviction.POPULARITY:
        return PopularityShadow(cache.fills_on_miss, half_life_s)
    if cache.eviction is Eviction.RECENCY:
        return RecencyShadow(cache.fills_on_miss)
    return FilledFifoShadow() if cache.fills_on_miss else ProducedFifoShadow()


class ProducedFifoShadow:
    """FIFO where values enter as they are produced: one stays until a partition's worth has followed it."""

    def __init__(self) -> None:
        self._written_slots = 0.0
        self._entries: OrderedDict[int, tuple[float, float]] = OrderedDict()

    def replay(self, events: Columns) -> Floats:
        needed = np.full(len(events.keys), math.inf)
        entries = self._entries
        for place, (key, is_write, at_s, fresh_until_s, size_slots) in enumerate(events.rows()):
            if is_write:
                entries[key] = self._written_slots, fresh_until_s
                entries.move_to_end(key)
                self._written_slots += size_slots
                if len(entries) > MAX_KEYS:
                    entries.popitem(last=False)
            elif (entry := entries.get(key)) and at_s < entry[1]:
                needed[place] = self._written_slots - entry[0]
        return needed


class FilledFifoShadow:
    """FIFO where a miss brings the value in. What enters depends on the size, so each size is simulated."""

    _SIZES = np.unique(np.geomspace(1, MAX_KEYS, 48).round())

    def __init__(self) -> None:
        self._entered = np.zeros(len(self._SIZES))
        # For each size: the count of entries that pushes the key out, and when its value expires.
        self._entries: OrderedDict[int, Floats] = OrderedDict()

    def replay(self, events: Columns) -> Floats:
        missed = np.ones((len(events.keys), len(self._SIZES)), np.bool_)
        for place, (key, is_write, at_s, fresh_until_s, _) in enumerate(events.rows()):
            entry = self._entries.pop(key, None)
            if entry is None:
                entry = np.zeros((2, len(self._SIZES)))
            self._entries[key] = entry
            if len(self._entries) > MAX_KEYS:
                self._entries.popitem(last=False)
            leaves_at, expires_at_s = entry
            absent = leaves_at <= self._entered
            enters = absent if is_write else absent | (expires_at_s <= at_s)
            self._entered += enters
            np.copyto(leaves_at, self._entered + self._SIZES, where=enters)
            np.copyto(expires_at_s, fresh_until_s, where=is_write or enters)
            missed[place] = enters
        values = np.full(len(events.keys), math.inf)
        values[~events.is_write] = self._needs(missed[~events.is_write])
        return events.in_slots(values)

    def _needs(self, missed: NDArray[np.bool_]) -> Floats:
        """Under FIFO a request may hit at one size and miss at a larger, so it has no need of its own.

        Each size's count of hits is kept instead, and credited to the requests that missed least often.
        """
        hits = np.maximum.accumulate(np.count_nonzero(~missed, axis=0))
        turns = np.argsort(np.argsort(missed.sum(axis=1), kind="stable")) + 0.5
        return np.asarray(np.ceil(np.interp(turns, [0, *hits], [0, *self._SIZES], right=math.inf)))


class RecencyShadow:
    """LRU: a value stays until a partition's worth of other keys has been used since.

    Expiry follows an unbounded cache. A small one refetches sooner, so it hits a little more than this says.
    """

    def __init__(self, fills_on_miss: bool) -> None:
        self._fills_on_miss = fills_on_miss
        self._uses = 0
        self._last_uses: list[int] = []
        self._entries: OrderedDict[int, tuple[int, float]] = OrderedDict()

    def replay(self, events: Columns) -> Floats:
        values = np.full(len(events.keys), math.inf)
        entries, last_uses = self._entries, self._last_uses
        for place, (key, is_write, at_s, fresh_until_s, _) in enumerate(events.rows()):
            entry = entries.get(key)
            if entry and not is_write and at_s < entry[1]:
                values[place] = len(last_uses) - bisect_left(last_uses, entry[0])
                fresh_until_s = entry[1]
            elif not (is_write or self._fills_on_miss):
                continue
            if entry:
                del entries[key], last_uses[bisect_left(last_uses, entry[0])]
            self._uses += 1
            entries[key] = self._uses, fresh_until_s
            last_uses.append(self._uses)
            if len(entries) > MAX_KEYS:
                entries.popitem(last=False)
                del last_uses[0]
        return events.in_slots(values)


class PopularityShadow:
    """The most requested keys stay.

    Ranking keys by the very requests that are then scored would promise hits to every key that was lucky
    once. So each request is left out of its own key's count, as in the Good-Turing estimate.
    """

    def __init__(self, fills_on_miss: bool, half_life_s: float) -> None:
        self._fills_on_miss = fills_on_miss
        self._half_life_s = half_life_s
        self._counted_at_s = -math.inf
        self._keys = np.empty(0, np.int64)
        self._counts: Floats = np.empty(0)
        self._expiries: list[tuple[float, int]] = []
        self._fresh_until_s: dict[int, float] = {}

    def replay(self, events: Columns) -> Floats:
        values = np.full(len(events.keys), math.inf)
        asked = ~events.is_write
        values[asked] = self._ranks(events.keys[asked], float(events.at_s[-1]))
        if not self._fills_on_miss or np.isfinite(events.fresh_until_s).any():
            values = self._with_expiry(events, values)
        return events.in_slots(values)

    def _ranks(self, asked: NDArray[np.int64], now_s: float) -> Floats:
        kept = 0.5 ** (max(now_s - self._counted_at_s, 0) / self._half_life_s)
        self._counted_at_s = now_s
        keys, places = np.unique(np.concatenate([self._keys, asked]), return_inverse=True)
        weights = np.concatenate([self._counts * kept, np.ones(len(asked))])
        counts = np.bincount(places, weights).astype(np.float64)
        order = np.argsort(counts, kind="stable")
        self._keys, self._counts = keys[order[-MAX_KEYS:]], counts[order[-MAX_KEYS:]]
        rising, others = counts[order], counts[places[len(places) - len(asked) :]] - 1
        below, not_above = np.searchsorted(rising, others), np.searchsorted(rising, others, "right")
        ranks = len(keys) - not_above + np.round((not_above - below) * _spread(len(asked)))
        return np.where(others > 0, ranks, math.inf)

    def _with_expiry(self, events: Columns, ranks: Floats) -> Floats:
        """An expired value is a miss at any size, and takes no room."""
        fresh, expiries = self._fresh_until_s, self._expiries
        most_fresh = len(fresh)
        for place, (key, is_write, at_s, fresh_until_s, _) in enumerate(events.rows()):
            while expiries and (expiries[0][0] <= at_s or len(expiries) > 4 * MAX_KEYS):
                until_s, old_key = heapq.heappop(expiries)
                if fresh.get(old_key) == until_s:
                    del fresh[old_key]
            if is_write or key not in fresh:
                ranks[place] = math.inf
                if is_write or self._fills_on_miss:
                    fresh[key] = fresh_until_s
                    heapq.heappush(expiries, (fresh_until_s, key))
                    most_fresh = max(most_fresh, len(fresh))
        return np.where(np.isfinite(ranks), np.minimum(ranks, most_fresh), math.inf)


def _spread(count: int) -> Floats:
    """Numbers that cover (0, 1) evenly, however few are taken."""
    return np.arange(1, count + 1, dtype=np.float64) * 0.6180339887498949 % 1
