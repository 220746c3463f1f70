"""One service's miss curve, from a sample of its keys (SHARDS: Waldspurger et al., 2015)."""

from __future__ import annotations

import asyncio
import math
from collections import deque

import numpy as np

from acoca.allocation.allocator import CacheModel, Events
from acoca.allocation.curves.shadows import MAX_KEYS, Columns, Floats, shadow_of

HALF_LIFE_S = 300.0
"""Evidence counts half as much after this long, so that the curve follows a shift."""
MAX_WAITING_EVENTS = 100_000
"""Of a period with more events than this, the last ones are used."""
_EVENTS_PER_TURN = 8192
_EDGES_SLOTS = np.concatenate([[0], np.unique(np.ceil(np.geomspace(1, 2**32, 4500)))])
_FORGOTTEN_REQUESTS = 0.5


class Curve:
    """One service's sampled miss curve."""

    def __init__(self, cache: CacheModel) -> None:
        self._cache = cache
        self._waiting: deque[Columns] = deque()
        self._waiting_events = 0
        self._observed_requests = 0
        self._callers_share = 1.0
        self._shadow = shadow_of(cache, HALF_LIFE_S)
        self._shadows_share = 1.0
        # Sampled requests, and their cost, by the slots that they needed. The last bin never hits.
        self._requests = np.zeros(len(_EDGES_SLOTS) + 1)
        self._costs_micros = np.zeros(len(_EDGES_SLOTS) + 1)
        self._all_requests = 0.0
        self._watched_s = 0.0

    def observe(self, events: Events) -> None:
        keys = np.array(events.keys, np.int64)
        at_s, fresh_for_s, size_slots, cost_micros = (
            np.full(len(keys), column, np.float64)
            for column in (events.at_s, events.fresh_for_s, events.size_slots, events.miss_cost_micros)
        )
        is_write = np.full(len(keys), events.is_write, np.bool_)
        # A hit on a free provider is still worth more than nothing.
        batch = Columns(keys, is_write, at_s, at_s + fresh_for_s, size_slots, np.maximum(cost_micros, 1))
        if not len(keys):
            return
        self._callers_share = events.key_share
        self._observed_requests += int(np.count_nonzero(~is_write))
        self._waiting.append(batch)
        self._waiting_events += len(keys)
        while (excess := self._waiting_events - MAX_WAITING_EVENTS) > 0:
            oldest = self._waiting.popleft()
            self._waiting_events -= min(excess, len(oldest.keys))
            if excess < len(oldest.keys):
                self._waiting.appendleft(oldest.take(slice(excess, None)))

    async def close_period(self, duration_s: float, requests: int, capacity_slots: int) -> None:
        """Forgets a little, and learns from the waiting events. `requests` includes the unsampled ones."""
        waiting, observed_requests = self._waiting, self._observed_requests
        self._waiting, self._waiting_events, self._observed_requests = deque(), 0, 0
        requests = requests or round(observed_requests / self._callers_share)
        kept = 0.5 ** (duration_s / HALF_LIFE_S)
        self._requests *= kept
        self._costs_micros *= kept
        self._all_requests = self._all_requests * kept + requests
        self._watched_s = self._watched_s * kept + duration_s
        if waiting:
            events = Columns._make(np.concatenate(column) for column in zip(*waiting, strict=True))
            used_share = np.count_nonzero(~events.is_write) / max(observed_requests, 1)
            await self._learn(events, float(requests * used_share), capacity_slots)

    @property
    def is_known(self) -> bool:
        return bool(self._requests.sum() > _FORGOTTEN_REQUESTS)

    @property
    def refill_micros(self) -> float:
        """What it costs to fill a slot that the service gains: one miss."""
        return float(self._costs_micros.sum() / self._requests.sum()) if self.is_known else 0.0

    def hit_ratios(self, slots: Floats) -> Floats:
        return self._per_request(self._requests, slots)

    def savings_micros_per_s(self, slots: Floats) -> Floats:
        return self._per_request(self._costs_micros, slots) * self._all_requests / (self._watched_s or 1)

    def least_slots(self, target_hit_ratio: float, capacity_slots: int) -> int:
        """What meets the target with a standard error to spare, or else comes as near as any size can."""
        if not self.is_known or target_hit_ratio <= 0:
            return 0
        requests = self._requests.sum()
        slots = np.append(_EDGES_SLOTS[capacity_slots > _EDGES_SLOTS], capacity_slots)
        ratios = self.hit_ratios(slots)
        error = math.sqrt(target_hit_ratio * (1 - target_hit_ratio) / requests)
        goal = min(target_hit_ratio + error, ratios[-1] - _FORGOTTEN_REQUESTS / requests)
        return int(slots[np.argmax(ratios >= goal)])

    async def _learn(self, events: Columns, requests: float, capacity_slots: int) -> None:
        values_that_fit = capacity_slots / max(events.mean_size_slots, 1) * self._callers_share
        own_share = 0.5 ** math.ceil(math.log2(max(values_that_fit / MAX_KEYS, 1)))
        share = own_share * self._callers_share
        if share != self._shadows_share:
            self._shadow, self._shadows_share = shadow_of(self._cache, HALF_LIFE_S), share
        if own_share < 1:
            events = events.take(_scattered(events) < own_share)
        for start in range(0, len(events.keys), _EVENTS_PER_TURN):
            turn = events.take(slice(start, start + _EVENTS_PER_TURN))
            asked = ~turn.is_write
            bins = np.searchsorted(_EDGES_SLOTS, self._shadow.replay(turn)[asked] / share)
            self._requests += np.bincount(bins, minlength=len(self._requests))
            self._costs_micros += np.bincount(bins, turn.miss_cost_micros[asked], len(self._requests))
            await asyncio.sleep(0)  # queries share this event loop
        if share < 1:
            # A sample with too few requests, or too many, left out or caught a hot key, which hits anywhere.
            lacking = requests * share - np.count_nonzero(~events.is_write)
            self._costs_micros[1] += lacking * self.refill_micros
            self._requests[1] += lacking

    def _per_request(self, bins: Floats, slots: Floats) -> Floats:
        if not self.is_known:
            return np.zeros(len(slots))
        totals = np.maximum(np.cumsum(bins[:-1]), 0) / self._requests.sum()
        return np.asarray(np.interp(slots, _EDGES_SLOTS, totals))


def _scattered(events: Columns) -> Floats:
    """A number in [0, 1) for each key, unrelated to any that the caller sampled by."""
    mixed = events.keys.view(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    for _ in range(2):
        mixed = (mixed ^ (mixed >> np.uint64(31))) * np.uint64(0xBF58476D1CE4E5B9)
    return np.asarray((mixed >> np.uint64(11)) / 2**53, np.float64)
