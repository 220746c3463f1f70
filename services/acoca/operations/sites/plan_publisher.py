"""Holds the site plan in force, publishes it to cache memory, and tracks the health of the sites."""

from __future__ import annotations

import asyncio
import logging
from collections.abc import Callable

from acoca.domain.clock import Clock
from acoca.domain.site_map import SiteMap
from acoca.interfaces.memory import SitedMemory, SitePlan

log = logging.getLogger(__name__)

_QUARANTINE_S = 60.0


class PlanPublisher:
    """Holds and publishes the site plan.

    `on_lost` is told of each site whose content can no longer be counted on.
    """

    def __init__(
        self, memory: SitedMemory, capacities: dict[str, int], clock: Clock, on_lost: Callable[[str], None]
    ) -> None:
        self._memory = memory
        self._capacities = capacities
        self._clock = clock
        self._on_lost = on_lost
        self.plan = SitePlan(0, SiteMap(capacities))
        self.up: set[str] = set()
        self.sites_changed = asyncio.Event()
        self._epochs: dict[str, str] = {}
        self._quarantined_at: dict[str, float] = {}
        self._is_loaded = False
        self._published_serial = -1
        self._memory_lock = asyncio.Lock()

    @property
    def homes(self) -> SiteMap:
        return self.plan.homes

    @property
    def is_published(self) -> bool:
        return self._published_serial == self.plan.serial

    def usable(self) -> dict[str, int]:
        """With their capacities. Those not yet in use have to be swept first."""
        now = self._clock()
        quarantined = {site for site, at in self._quarantined_at.items() if 0 <= now - at < _QUARANTINE_S}
        usable = self.up - quarantined or self.up
        return {site: capacity for site, capacity in self._capacities.items() if site in usable}

    def change(self, homes: SiteMap, former: SiteMap | None) -> None:
        """Serials follow the clock, so that a plan left at a site by an earlier run is never the later."""
        self.plan = SitePlan(max(self.plan.serial + 1, int(self._clock() * 1000)), homes, former)

    async def publish(self) -> None:
        """Return once cache memory follows `plan`. Raises `Unavailable`."""
        if not self._is_loaded:
            await self.check()
        while not self.is_published:
            async with self._memory_lock:
                if self._published_serial != (plan := self.plan).serial:
                    await self._memory.adopt(plan)
                    self._published_serial = plan.serial

    async def check(self) -> None:
        """Learn how the sites are, and stop using those that are down. Raises `Unavailable`."""
        async with self._memory_lock:
            status = await self._memory.survey()
            if status.plan.serial != self._published_serial:
                self._supersede(status.plan)
        epochs = {site.name: site.mark for site in status.sites if site.up and site.name in self._capacities}
        if epochs.keys() != self.up:
            self.up = set(epochs)
            self.sites_changed.set()
        for site, epoch in epochs.items():
            if self._epochs.setdefault(site, epoch) != epoch:
                self._epochs[site] = epoch
                self._on_lost(site)
                self.change(self.homes, self.plan.former)  # It has lost its copy of the plan too.
        for site in [site for site in self.homes.sites if site not in self.up]:
            self._retire(site)

    def quarantine(self, site: str) -> None:
        """Do without a site that answers but takes no writes, if there is another."""
        if site in self.homes.sites and self._retire(site):
            log.warning("The cache site '%s' takes no writes; it is left out for %g s.", site, _QUARANTINE_S)
            self._quarantined_at[site] = self._clock()
            self.sites_changed.set()

    def _supersede(self, found: SitePlan) -> None:
        """At the start, carry on from the stored plan. Later, memory has lost this one or found another."""
        homes, former = self.homes, self.plan.former
        if not self._is_loaded:
            known = {site: size for site, size in self._capacities.items() if site in found.homes.sites}
            homes, self._is_loaded = found.homes.within(known or self._capacities), True
        self.plan = SitePlan(max(self.plan.serial, found.serial), homes)
        self.change(homes, former)

    def _retire(self, site: str) -> bool:
        others = {name: size for name, size in self.homes.sites.items() if name != site}
        if self.up.isdisjoint(others):
            return False
        self.change(self.homes.within(others), self.plan.former)
        self._on_lost(site)
        return True
