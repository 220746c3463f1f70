"""The cache index: which sources are cached.

Each change is atomic (no await), and starts its side effects.
"""

from __future__ import annotations

import asyncio
import logging
import random
from collections.abc import Collection
from functools import partial
from pathlib import Path

from acoca.config import Config, LiveConfig
from acoca.domain.attributes import room_for
from acoca.domain.bounded import BoundedMap
from acoca.domain.clock import Clock
from acoca.domain.context import Snapshot, Source
from acoca.domain.freshness import is_from_the_future
from acoca.interfaces.agent import CacheDecision
from acoca.interfaces.memory import EntryMetadata
from acoca.operations.capacity import CapacityManager, EvictionPlan
from acoca.operations.capacity_billing import CapacityCost
from acoca.operations.entry import CacheEntry
from acoca.operations.eviction_events import EvictionNotifier
from acoca.operations.ghosts import CAPACITY_PER_GHOST, Ghosts, stay_s
from acoca.operations.partitions.controller import QuotaController
from acoca.operations.refresher import Refresher
from acoca.operations.sites.quotas import SiteQuotas
from acoca.operations.writer import Writer

_MAX_PROVIDERS_WARNED_OF = 10_000

log = logging.getLogger(__name__)


def newest_reading_at(snapshot: Snapshot) -> float:
    return max(snapshot.row_times, default=snapshot.observed_at)


class CacheIndex:
    """The cached sources' entries, with the capacity, quotas and ghosts that govern them."""

    def __init__(
        self,
        config: LiveConfig,
        writer: Writer,
        refresher: Refresher,
        notifier: EvictionNotifier,
        capacity_cost: CapacityCost,
        clock: Clock,
        rng: random.Random,
        sites: SiteQuotas | None,
        checkpoints: Path | None,
    ) -> None:
        self._config = config
        self._writer = writer
        self._refresher = refresher
        self._notifier = notifier
        self._capacity_cost = capacity_cost
        self._clock = clock
        self._warned_of: BoundedMap[str, bool] = BoundedMap(_MAX_PROVIDERS_WARNED_OF)
        self._variants: dict[tuple[str, str], set[Source]] = {}
        self._grown = asyncio.Event()
        self.capacity_manager = CapacityManager(config.current, rng, clock())
        self.quota_controller = QuotaController(
            config.current, self.capacity_manager, clock, rng, sites, checkpoints
        )
        self.ghosts = Ghosts(writer.evict)
        self.entity_evictions = self.attribute_evictions = self.refusals = 0
        config.follow(self._configure)

    async def shrink_when_due(self) -> None:
        """Sleeps while there is only one unit. A unit is kept for at least one period of review."""
        while True:
            if self.capacity_manager.units == 1:
                await self._grown.wait()
            self._grown.clear()
            units = self.capacity_manager.units
            await asyncio.sleep(self.capacity_manager.review_every_s)
            while self.capacity_manager.units <= units and (
                plan := self.capacity_manager.shrinking(self._clock())
            ):
                self._apply_plan(plan)
                await asyncio.sleep(0)

    def is_wanted(self, source: Source) -> bool:
        """False for what no query under the present configuration could read."""
        config = self._config.current
        provider = config.upstreams.get(source.provider)
        return config.cache.enabled and provider is not None and provider.revision == source.revision

    def is_purged(self, held: Snapshot | EntryMetadata | CacheEntry) -> bool:
        return held.sent_at <= self._config.purged_at(held.source)

    def find(self, source: Source) -> CacheEntry | None:
        """One from the future is evicted instead, since it would outrank every new snapshot."""
        entry = self.capacity_manager.get(source)
        if entry and is_from_the_future(entry.received_at, self._clock()):
            self.discard(entry)
            return None
        return entry

    def place(self, snapshot: Snapshot, decision: CacheDecision | None) -> CacheEntry | None:
        """Reserve capacity for the snapshot, unless a later one has it. None if it is not to be held."""
        source, now = snapshot.source, self._clock()
        if not self.is_wanted(source) or self.is_purged(snapshot):
            return None
        entry = self.find(source) or CacheEntry(source, now, now)
        if decision:
            entry.apply_decision(decision, now)
        if snapshot.stamp >= entry.stamp:
            dropped = entry.dropped
            entry.describe(snapshot, newest_reading_at(snapshot), self._mapped(source))
            if dropped:
                self._drop_again(entry, snapshot.size, dropped)
            size, size_bytes = entry.size_for(snapshot.size), snapshot.count_bytes()
            plan = self.capacity_manager.plan_admission(entry, size, size_bytes, now)
            if plan is None:
                self._refuse(entry, size, size_bytes)
                return None
            entry.rows, entry.is_writing = snapshot.size, True
            entry.stored |= self.ghosts.revive(source)
            self._apply_plan(plan)
            # A list that has shrunk keeps its reservation until the write has landed.
            self.capacity_manager.hold(entry, max(size, entry.size), max(size_bytes, entry.size_bytes), now)
            self._note_variant(source)
        self._notifier.withdraw(source)
        if decision:
            self.follow(decision, snapshot.sent_at)
        return entry

    def note_written(self, entry: CacheEntry, snapshot: Snapshot) -> None:
        if self.is_latest(entry, snapshot):
            entry.is_writing = False
            size = entry.written_size = entry.size_for(snapshot.size)
            size_bytes = snapshot.count_bytes()
            if (entry.size, entry.size_bytes) != (size, size_bytes):
                self.capacity_manager.hold(entry, size, size_bytes, self._clock())

    def size_of(self, held: Snapshot | EntryMetadata) -> int:
        """The capacity that it takes."""
        return room_for(held.size, len(held.attributes), len(self._mapped(held.source)))

    def is_latest(self, entry: CacheEntry, snapshot: Snapshot) -> bool:
        return self.capacity_manager.get(entry.source) is entry and entry.stamp == snapshot.stamp

    def follow(self, decision: CacheDecision, sent_at: float = 0.0) -> None:
        """`sent_at` is that of a retrieval which may be later than the one held."""
        entry, now = self.capacity_manager.get(decision.source), self._clock()
        if entry and decision.cache:
            entry.apply_decision(decision, now)
            self.capacity_manager.hold(entry, entry.size, entry.size_bytes, now)
            self._refresher.follow(decision, max(sent_at, entry.sent_at))
        elif entry:
            self.count_eviction(entry)
            self.discard(entry)

    def adopt(self, metadata: EntryMetadata) -> None:
        """Take on what cache memory was found to hold, if there is room for it."""
        source, size, now = metadata.source, self.size_of(metadata), self._clock()
        usable = self.is_wanted(source) and not is_from_the_future(metadata.received_at, now)
        if (
            usable
            and not self.is_purged(metadata)
            and (plan := self.capacity_manager.plan_without_eviction(size, metadata.size_bytes))
        ):
            entry = CacheEntry(source, now, now, written_size=size, stored=True, rows=metadata.size)
            entry.describe(metadata, metadata.observed_at, self._mapped(source))
            self._apply_plan(plan)
            self.capacity_manager.hold(entry, size, metadata.size_bytes, now)
            self._note_variant(source)
        else:
            self._writer.evict(source)

    def discard(self, entry: CacheEntry) -> None:
        """Evict it at once, with no time as a ghost."""
        self.forget(entry)
        if entry.stored:
            self._writer.evict(entry.source)

    def discard_written(self, proxy: str, urls: tuple[str, ...]) -> None:
        for source in [source for url in urls for source in self._variants.get((proxy, url), ())]:
            if (entry := self.capacity_manager.get(source)) and self.is_purged(entry):
                self.discard(entry)

    def _note_variant(self, source: Source) -> None:
        if self._config.current.is_proxy(source.provider):
            self._variants.setdefault(_url_of(source), set()).add(source)

    def forget(self, entry: CacheEntry) -> None:
        """Remove it from the index, and leave cache memory as it is."""
        self.capacity_manager.remove(entry)
        if variants := self._variants.get(url := _url_of(entry.source)):
            variants.discard(entry.source)
            if not variants:
                del self._variants[url]
        self._refresher.drop(entry.source)
        self._notifier.post(entry.source)

    def _apply_plan(self, plan: EvictionPlan) -> None:
        if plan.units != self.capacity_manager.units:
            self.capacity_manager.units = plan.units
            self._note_units()
        for victim in plan.victims:
            self.count_eviction(victim)
            self.forget(victim)
            if victim.stored:
                for_s = stay_s(victim, self._config.current, self._clock())
                capacity = max(self.capacity_manager.capacity, CAPACITY_PER_GHOST)  # room for one at least
                # A large value counts for its share of the bytes, so ghosts keep to their share of both.
                size = max(victim.size, victim.size_bytes * capacity // self.capacity_manager.max_bytes)
                self.ghosts.add(victim.source, size, for_s, capacity)
        for entry, attributes in plan.dropped.items():
            entry.drop(attributes)
            self.attribute_evictions += entry.rows * len(attributes)
            size = entry.written_size = entry.size_for(entry.rows)
            self.capacity_manager.hold(entry, size, entry.size_bytes, self._clock())
            self._writer.evict_attributes(entry.source, attributes, partial(self._note_dropped, entry))

    def _drop_again(self, entry: CacheEntry, rows: int, dropped: tuple[str, ...]) -> None:
        """A new snapshot displaces nothing to bring back attributes that are still unread."""
        manager = self.capacity_manager
        if rows <= manager.ceiling and not manager.has_room(entry, rows):
            unread = manager.unread_attributes(entry, self._clock())
            entry.drop(tuple(name for name in unread if name in dropped))

    def _note_dropped(self, entry: CacheEntry, left: Snapshot | None) -> None:
        """Count the bytes that are `left`. If that is unknown, only an eviction frees the room given away."""
        if left is None and self.capacity_manager.get(entry.source) is entry:
            self.discard(entry)
        elif left and self.is_latest(entry, left) and left.attributes == entry.attributes:
            size_bytes = min(entry.size_bytes, left.count_bytes())
            self.capacity_manager.hold(entry, entry.size, size_bytes, self._clock())

    def _mapped(self, source: Source) -> Collection[str]:
        provider = self._config.current.upstreams.get(source.provider)
        return provider.attributes if provider else ()

    def _refuse(self, entry: CacheEntry, size: int, size_bytes: int) -> None:
        self.refusals += 1
        self._notifier.post(entry.source)
        if entry.size:
            self.count_eviction(entry)
            self.discard(entry)
        provider = entry.source.provider
        for given, unit, bound, key in (
            (size, "entities", self.capacity_manager.ceiling, "capacity"),
            (size_bytes, "bytes", self.capacity_manager.max_bytes, "max_size"),
        ):
            if given > bound and not self._warned_of.get(provider):
                self._warned_of.put(provider, True)
                log.warning(
                    "%s gave %d %s and the cache holds %d, so they are not cached; raise cache.%s",
                    *(provider, given, unit, bound, key),
                )

    def count_eviction(self, entry: CacheEntry) -> None:
        self.entity_evictions += entry.rows
        self.attribute_evictions += entry.rows * len(entry.attributes)

    def _configure(self, config: Config) -> None:
        self.ghosts.expire_all()
        for entry in list(self.capacity_manager):
            if not self.is_wanted(entry.source) or self.is_purged(entry):
                self.discard(entry)
        self.capacity_manager.configure(config, self._clock())
        self.quota_controller.configure(config)
        for excess in (self.capacity_manager.excess, self.capacity_manager.excess_bytes):
            for entry in excess(self._clock()):
                self.count_eviction(entry)
                self.discard(entry)
        self._note_units()

    def _note_units(self) -> None:
        cache = self._config.current.cache
        self._capacity_cost.charge(
            self.capacity_manager.units,
            cache.scaling.rent if cache.scaling and cache.enabled else None,
        )
        if self.capacity_manager.units > 1:
            self._grown.set()


def _url_of(source: Source) -> tuple[str, str]:
    """For a proxy's source, what it shares with the other variants of its URL."""
    return source.provider, source.bound[0] if source.bound else ""
