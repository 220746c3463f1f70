"""Capacity accounting and the choice of victims. No I/O."""

from __future__ import annotations

import itertools
import math
import random
from collections.abc import Iterator, Mapping
from operator import attrgetter
from typing import NamedTuple

from acoca.config import Config
from acoca.config.agents import HeuristicSettings
from acoca.domain.context import Source
from acoca.domain.money import MICROS_PER_UNIT
from acoca.operations.entry import CacheEntry
from acoca.operations.eviction import create_evictor, eviction_name
from acoca.operations.eviction.evictor import Evictor
from acoca.operations.partitions.partition import Partition, borrowers_first
from acoca.operations.victims import AttributeEvictions, covering, fewest_victims

_REVIEW_WINDOWS = 12
_COOLDOWN_REVIEWS = 4
_BYTES = attrgetter("size_bytes")


class EvictionPlan(NamedTuple):
    """How to fit an admission: have `units`, evict `victims`, and take the `dropped` attributes of others."""

    units: int
    victims: list[CacheEntry]
    dropped: Mapping[CacheEntry, tuple[str, ...]] = {}


class CapacityManager:
    """Counts what is cached, and plans the evictions that an admission takes.

    Limited memory is one unit, as large as the ceiling. The caller evicts what a decision names.

    A divided cache is always limited, and each of its `partitions` ranks its own entries.

    Units and quotas count whole entities: one that has lost attributes counts for the share that it keeps.
    `max_bytes` bounds the whole cache besides.
    """

    def __init__(self, config: Config, rng: random.Random, now: float) -> None:
        self.entities = self.size_bytes = 0
        self.units = 1
        self._rng = rng
        self._entries: dict[Source, CacheEntry] = {}
        self._by_provider: dict[str, dict[Source, CacheEntry]] = {}
        self._cooldown_until = -math.inf
        self.partitions: dict[str, Partition] = {}
        self._partition_of: dict[str, Partition] = {}
        self._choose_policy(config)
        self.get = self._entries.get
        self.configure(config, now)

    def __len__(self) -> int:
        return len(self._entries)

    def __iter__(self) -> Iterator[CacheEntry]:
        return iter(self._entries.values())

    @property
    def capacity(self) -> int:
        return self._capacity_of(self.units)

    @property
    def review_every_s(self) -> float:
        return _REVIEW_WINDOWS * self._window_s

    def configure(self, config: Config, now: float) -> None:
        """Every entry's provider must be in `config`. Afterwards, set quotas and evict the `excess`."""
        cache = config.cache
        self.ceiling = cache.max_entities
        self.max_bytes = cache.max_bytes
        self._unit = cache.scaling.unit if cache.scaling else self.ceiling
        self._unit_cost_per_s = cache.scaling.rent.per_s / MICROS_PER_UNIT if cache.scaling else 0.0
        self.units = self._units_for(min(self.entities, self.ceiling))
        if (self.eviction, self._window_s, self._divided, self._heuristics) != _policy(config):
            self._choose_policy(config)
            self.partitions = {}
        self._regroup(config, now)

    def hold(self, entry: CacheEntry, size: int, size_bytes: int, now: float) -> None:
        """Add or resize an entry for which there is room, or take note of its new decision."""
        source = entry.source
        self._entries[source] = self._by_provider.setdefault(source.provider, {})[source] = entry
        partition = self._partition_of[source.provider]
        self.entities += size - entry.size
        partition.entities += size - entry.size
        self.size_bytes += size_bytes - entry.size_bytes
        partition.size_bytes += size_bytes - entry.size_bytes
        entry.size, entry.size_bytes = size, size_bytes
        partition.evictor.update(entry, now)

    def remove(self, entry: CacheEntry) -> None:
        source = entry.source
        del self._entries[source], self._by_provider[source.provider][source]
        if not self._by_provider[source.provider]:
            del self._by_provider[source.provider]
        partition = self._partition_of[source.provider]
        self.entities -= entry.size
        partition.entities -= entry.size
        self.size_bytes -= entry.size_bytes
        partition.size_bytes -= entry.size_bytes
        partition.evictor.remove(entry)

    def note_reads(self, source: Source, attributes: tuple[str, ...], count: int, now: float) -> None:
        if entry := self.get(source):
            entry.used_at = now
            if entry.dropped:
                entry.missed += tuple(n for n in attributes if n in entry.dropped and n not in entry.missed)
            self._partition_of[source.provider].evictor.note_reads(entry, attributes, count, now)

    def unread_attributes(self, entry: CacheEntry, now: float) -> tuple[str, ...]:
        """What it can do without and still be of use: nothing, if the policy would keep no attribute."""
        names = self._little_used_attributes(entry, now)
        return names if len(names) < len(entry.attributes) else ()

    def has_room(self, entry: CacheEntry, size: int) -> bool:
        return self.entities - entry.size + size <= self.capacity

    def page(self, provider: str, offset: int, limit: int) -> tuple[int, list[CacheEntry]]:
        """How many match, and some of them: by provider, then in order of admission."""
        groups = [
            self._by_provider.get(name, {})
            for name in ([provider] if provider else sorted(self._by_provider))
        ]
        matching = sum(map(len, groups))
        entries = itertools.chain.from_iterable(group.values() for group in groups)
        return matching, list(itertools.islice(entries, min(offset, matching), min(offset + limit, matching)))

    def plan_without_eviction(self, size: int, size_bytes: int) -> EvictionPlan | None:
        """A plan that admits `size` more entities with no eviction, if they fit."""
        needed = self.entities + size
        if needed > self.ceiling or self.size_bytes + size_bytes > self.max_bytes:
            return None
        return EvictionPlan(max(self.units, self._units_for(needed)), [])

    def plan_admission(
        self, entry: CacheEntry, size: int, size_bytes: int, now: float
    ) -> EvictionPlan | None:
        """None if `entry`, new or grown to these sizes, is not to be held."""
        if size_bytes > self.max_bytes or (plan := self._plan_entities(entry, size, now)) is None:
            return None
        freed = entry.size_bytes + sum(map(_BYTES, plan.victims))
        if (lacking := self.size_bytes - freed + size_bytes - self.max_bytes) <= 0:
            return plan
        taken = {entry, *plan.victims}
        more = covering(
            (other for other in self._order_for_bytes(now) if other not in taken), lacking, _BYTES
        )
        victims = plan.victims + more
        evictor = self._partition_of[entry.source.provider].evictor
        rivals = [each for each in victims if self._partition_of[each.source.provider].evictor is evictor]
        if sum(map(_BYTES, more)) < lacking or not evictor.may_displace(entry, rivals, now):
            return None
        dropped = {other: names for other, names in plan.dropped.items() if other not in more}
        return EvictionPlan(plan.units, victims, dropped)

    def _order_for_bytes(self, now: float) -> Iterator[CacheEntry]:
        """In a divided cache, the service that is furthest past its quota's share of bytes gives first."""
        if not self._divided:
            return self._evictor.eviction_order(now)
        per_entity = self.max_bytes / self.capacity
        ranked = sorted(self.partitions.values(), key=lambda each: each.quota * per_entity - each.size_bytes)
        return itertools.chain.from_iterable(each.evictor.eviction_order(now) for each in ranked)

    def _plan_entities(self, entry: CacheEntry, size: int, now: float) -> EvictionPlan | None:
        """Top-down, as in figure 9 of ACOCA: evict what is not worth keeping, then grow, then the rest."""
        needed = self.entities - entry.size + size
        if needed <= self.capacity:
            return EvictionPlan(self.units, [])
        if self._divided:
            return self._plan_by_quota(entry, size, now) if size <= self.capacity else None
        limit = self.ceiling if self._earns_growth(entry, size, now) else self.capacity
        if size > limit:
            return None
        victims, survivor, left = [], None, needed
        for candidate in self._evictor.eviction_order(now):
            if candidate is entry:
                continue
            if left <= self.capacity or (left <= limit and self._covers_cost(candidate, candidate.size, now)):
                survivor = candidate
                break
            victims.append(candidate)
            left -= candidate.size
        units = max(self.units, self._units_for(left))
        victims, dropped = self._evict_selectively(victims, self._capacity_of(units) - left, survivor, now)
        if left > limit or not self._evictor.may_displace(entry, victims, now):
            return EvictionPlan(self._units_for(needed), []) if needed <= limit else None
        return EvictionPlan(units, victims, dropped)

    def _evict_selectively(
        self, victims: list[CacheEntry], slack: int, survivor: CacheEntry | None, now: float
    ) -> tuple[list[CacheEntry], AttributeEvictions]:
        """Selective eviction: from victims that can then stay, and from the lowest ranked of the rest."""

        def unread(victim: CacheEntry) -> tuple[str, ...]:
            return () if victim.is_writing else self.unread_attributes(victim, now)

        victims, dropped = fewest_victims(victims, slack, unread)
        if survivor and not survivor.is_writing and (names := self._little_used_attributes(survivor, now)):
            dropped[survivor] = names
        return victims, dropped

    def _little_used_attributes(self, entry: CacheEntry, now: float) -> tuple[str, ...]:
        names = self._partition_of[entry.source.provider].evictor.little_used_attributes(entry, now)
        return tuple(name for name in names if name not in entry.missed)

    def excess(self, now: float) -> list[CacheEntry]:
        """Who must go after the capacity was lowered."""
        partitions = self.partitions.values()
        eviction_order = (
            borrowers_first(partitions, 0, now) if self._divided else self._evictor.eviction_order(now)
        )
        return covering(eviction_order, self.entities - self.capacity)

    def excess_bytes(self, now: float) -> list[CacheEntry]:
        """Who must go after `max_bytes` was lowered."""
        return covering(self._order_for_bytes(now), self.size_bytes - self.max_bytes, _BYTES)

    def shrinking(self, now: float) -> EvictionPlan | None:
        """How to give up a unit, if one is empty or a unit of the lowest ranked does not cover its cost."""
        if self.units == 1:
            return None
        over = self.entities - self._capacity_of(self.units - 1)
        victims = covering(self._evictor.eviction_order(now), over)
        if over > 0:
            if not victims or self._evictor.worth_keeping(victims, self._unit_cost_per_s, now):
                return None
            self._cooldown_until = now + _COOLDOWN_REVIEWS * self.review_every_s
        return EvictionPlan(self.units - 1, victims)

    def _plan_by_quota(self, entry: CacheEntry, size: int, now: float) -> EvictionPlan | None:
        """What would pass its service's quota is found within that service, and the rest among borrowers.

        A list too large for the quota can displace only a service that borrows more than its own would.
        """
        own, growth = self._partition_of[entry.source.provider], size - entry.size
        lacking, borrowed = self.entities + growth - self.capacity, own.borrowed + growth
        own_victims, survivor = [], None
        for candidate in own.evictor.eviction_order(now) if borrowed > 0 else ():
            if candidate is entry:
                continue
            if lacking <= 0 or borrowed <= 0:
                survivor = candidate
                break
            own_victims.append(candidate)
            lacking, borrowed = lacking - candidate.size, borrowed - candidate.size
        reclaimed = []
        if lacking > 0:
            others = (partition for partition in self.partitions.values() if partition is not own)
            reclaimed = covering(borrowers_first(others, max(0, borrowed), now), lacking)
            lacking -= sum(victim.size for victim in reclaimed)
        victims, dropped = self._evict_selectively(reclaimed + own_victims, -lacking, survivor, now)
        rivals = [victim for victim in victims if self._partition_of[victim.source.provider] is own]
        if lacking > 0 or not own.evictor.may_displace(entry, rivals, now):
            return None
        return EvictionPlan(self.units, victims, dropped)

    def _choose_policy(self, config: Config) -> None:
        self.eviction, self._window_s, self._divided, self._heuristics = _policy(config)
        self._evictor = self._new_evictor()

    def _new_evictor(self) -> Evictor:
        return create_evictor(self.eviction, self._window_s, self._rng, self._heuristics)

    def _regroup(self, config: Config, now: float) -> None:
        """Give each service a partition, and move the entries whose partition has changed."""
        services = {name: provider.service_name for name, provider in config.upstreams.items()}
        self.partitions = {
            name: self.partitions.get(name)
            or Partition(self._new_evictor() if self._divided else self._evictor)
            for name in sorted(set(services.values()))
        }
        earlier = self._partition_of
        self._partition_of = {provider: self.partitions[name] for provider, name in services.items()}
        if all(earlier[provider] is self._partition_of[provider] for provider in self._by_provider):
            return
        for entry in self:
            old, new = earlier[entry.source.provider], self._partition_of[entry.source.provider]
            old.entities -= entry.size
            new.entities += entry.size
            old.size_bytes -= entry.size_bytes
            new.size_bytes += entry.size_bytes
            if old.evictor is not new.evictor:
                old.evictor.remove(entry)
                new.evictor.update(entry, now)

    def _earns_growth(self, entry: CacheEntry, size: int, now: float) -> bool:
        """A unit is taken in the hope that it fills; but not again just after that hope has failed."""
        cooling_down = 0 < self._cooldown_until - now <= _COOLDOWN_REVIEWS * self.review_every_s
        return self.capacity < self.ceiling and self._covers_cost(
            entry, max(size, self._unit) if cooling_down else size, now
        )

    def _covers_cost(self, entry: CacheEntry, size: int, now: float) -> bool:
        return self._evictor.worth_keeping([entry], self._unit_cost_per_s * size / self._unit, now)

    def _units_for(self, entities: int) -> int:
        return max(1, -(-entities // self._unit))

    def _capacity_of(self, units: int) -> int:
        return min(units * self._unit, self.ceiling)


def _policy(config: Config) -> tuple[str, float, bool, HeuristicSettings]:
    return eviction_name(config.cache), config.cache.window_s, config.cache.divided, config.cache.heuristics
