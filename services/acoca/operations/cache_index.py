"""The cache's books. Each change is made whole, with no await, and what follows from it is set going."""

from __future__ import annotations

import asyncio
import logging
import random

from acoca.config import Config, LiveConfig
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
from acoca.operations.ghosts import Ghosts, stay_s
from acoca.operations.partitions.controller import QuotaController
from acoca.operations.refresher import Refresher
from acoca.operations.writer import Writer

_MAX_PROVIDERS_WARNED_OF = 10_000

log = logging.getLogger(__name__)


def newest_reading_at(snapshot: Snapshot) -> float:
    return max(snapshot.row_times, default=snapshot.observed_at)


class CacheIndex:
    def __init__(
        self,
        config: LiveConfig,
        writer: Writer,
        refresher: Refresher,
        notices: EvictionNotifier,
        rent: CapacityCost,
        clock: Clock,
        rng: random.Random,
    ) -> None:
        self._config = config
        self._writer = writer
        self._refresher = refresher
        self._notices = notices
        self._rent = rent
        self._clock = clock
        self._warned_of: BoundedMap[str, bool] = BoundedMap(_MAX_PROVIDERS_WARNED_OF)
        self._grown = asyncio.Event()
        self.space = CapacityManager(config.current, rng, clock())
        self.division = QuotaController(config.current, self.space, clock, rng)
        self.ghosts = Ghosts(writer.evict)
        self.entity_evictions = self.attribute_evictions = self.refusals = 0
        config.follow(self._configure)

    async def shrink_when_due(self) -> None:
        """Sleeps while there is only one unit. A unit is kept for at least one period of review."""
        while True:
            if self.space.units == 1:
                await self._grown.wait()
            self._grown.clear()
            units = self.space.units
            await asyncio.sleep(self.space.review_every_s)
            while self.space.units <= units and (room := self.space.shrinking(self._clock())):
                self._make(room)
                await asyncio.sleep(0)

    def is_wanted(self, source: Source) -> bool:
        """False for what no query under the present configuration could read."""
        config = self._config.current
        provider = config.providers.get(source.provider)
        return config.cache.enabled and provider is not None and provider.revision == source.revision

    def find(self, source: Source) -> CacheEntry | None:
        """One from the future is evicted instead, since it would outrank every new snapshot."""
        resident = self.space.get(source)
        if resident and is_from_the_future(resident.received_at, self._clock()):
            self.discard(resident)
            return None
        return resident

    def place(self, snapshot: Snapshot, directive: CacheDecision | None) -> CacheEntry | None:
        """Set room aside for the snapshot, unless a later one has it. None if it is not to be held."""
        source, now = snapshot.source, self._clock()
        if not self.is_wanted(source):
            return None
        resident = self.find(source) or CacheEntry(source, now, now)
        if directive:
            resident.obey(directive, now)
        if snapshot.stamp >= resident.stamp:
            resident.describe(snapshot, newest_reading_at(snapshot))
            room = self.space.room_for(resident, snapshot.size, now)
            if room is None:
                self._refuse(resident, snapshot.size)
                return None
            resident.stored |= self.ghosts.revive(source)
            self._make(room)
            # A list that has shrunk keeps its room until the write has landed.
            self.space.hold(resident, max(snapshot.size, resident.size), now)
        self._notices.withdraw(source)
        if directive:
            self.follow(directive, snapshot.sent_at)
        return resident

    def note_written(self, resident: CacheEntry, snapshot: Snapshot) -> None:
        if self.is_latest(resident, snapshot):
            resident.written_size = snapshot.size
            if resident.size != snapshot.size:
                self.space.hold(resident, snapshot.size, self._clock())

    def is_latest(self, resident: CacheEntry, snapshot: Snapshot) -> bool:
        return self.space.get(resident.source) is resident and resident.stamp == snapshot.stamp

    def follow(self, directive: CacheDecision, sent_at: float = 0.0) -> None:
        """`sent_at` is that of a retrieval which may be later than the one held."""
        resident, now = self.space.get(directive.source), self._clock()
        if resident and directive.cache:
            resident.obey(directive, now)
            self.space.hold(resident, resident.size, now)
            self._refresher.follow(directive, max(sent_at, resident.sent_at))
        elif resident:
            self._count_eviction(resident)
            self.discard(resident)

    def adopt(self, holding: EntryMetadata) -> None:
        """Take on what cache memory was found to hold, if there is room for it."""
        source, now = holding.source, self._clock()
        usable = self.is_wanted(source) and not is_from_the_future(holding.received_at, now)
        if usable and (room := self.space.spare_room(holding.size)):
            resident = CacheEntry(source, now, now, written_size=holding.size, stored=True)
            resident.describe(holding, holding.observed_at)
            self._make(room)
            self.space.hold(resident, holding.size, now)
        else:
            self._writer.evict(source)

    def discard(self, resident: CacheEntry) -> None:
        """Evict it at once, with no time as a ghost."""
        self.forget(resident)
        if resident.stored:
            self._writer.evict(resident.source)

    def forget(self, resident: CacheEntry) -> None:
        """Take it off the books, and leave cache memory as it is."""
        self.space.remove(resident)
        self._refresher.drop(resident.source)
        self._notices.post(resident.source)

    def _make(self, room: EvictionPlan) -> None:
        if room.units != self.space.units:
            self.space.units = room.units
            self._note_units()
        for victim in room.victims:
            self._count_eviction(victim)
            self.forget(victim)
            if victim.stored:
                for_s = stay_s(victim, self._config.current, self._clock())
                self.ghosts.add(victim.source, victim.size, for_s, self.space.capacity)
        if (survivor := room.survivor) and room.spent:
            survivor.attributes = tuple(name for name in survivor.attributes if name not in room.spent)
            self.attribute_evictions += survivor.size * len(room.spent)
            self._writer.evict_attributes(survivor.source, room.spent)

    def _refuse(self, resident: CacheEntry, size: int) -> None:
        self.refusals += 1
        self._notices.post(resident.source)
        if resident.size:
            self._count_eviction(resident)
            self.discard(resident)
        provider = resident.source.provider
        if size > self.space.ceiling and not self._warned_of.get(provider):
            self._warned_of.put(provider, True)
            log.warning(
                "%s gave %d entities and the cache holds %d, so they are not cached; raise cache.capacity",
                *(provider, size, self.space.ceiling),
            )

    def _count_eviction(self, resident: CacheEntry) -> None:
        self.entity_evictions += resident.size
        self.attribute_evictions += resident.size * len(resident.attributes)

    def _configure(self, config: Config) -> None:
        self.ghosts.expire_all()
        for resident in [resident for resident in self.space if not self.is_wanted(resident.source)]:
            self.discard(resident)
        self.space.configure(config, self._clock())
        self.division.configure(config)
        for resident in self.space.excess(self._clock()):
            self._count_eviction(resident)
            self.discard(resident)
        self._note_units()

    def _note_units(self) -> None:
        cache = self._config.current.cache
        self._rent.charge(self.space.units, cache.scaling.rent if cache.scaling and cache.enabled else None)
        if self.space.units > 1:
            self._grown.set()
