"""The rebalancer: plans each source's site from the demand for it, and moves it there.

A source is copied before it is removed, and during the move a read tries both sites. If its new site has no
room, it is evicted. If not all flows fit, those with the fewest reads for their size get only spare room.
"""

from __future__ import annotations

import asyncio
import logging
import math
from collections import defaultdict
from contextlib import suppress
from typing import cast

from acoca.config.sites import Sites
from acoca.domain.clock import Clock
from acoca.domain.context import Snapshot, Source
from acoca.domain.errors import AcocaError
from acoca.domain.site_map import SiteMap, group_of
from acoca.interfaces.agent import Demand
from acoca.interfaces.memory import CacheMemory, EntryMetadata, SitedMemory
from acoca.interfaces.operations import SiteReport, SitesReport
from acoca.operations.cache_index import CacheIndex
from acoca.operations.sites.decision import FindModel, PlacementDecision, decide
from acoca.operations.sites.flows import LONGEST_NAME, DemandMeter, measure
from acoca.operations.sites.writer import MAX_ASSIGNMENTS, SiteAwareMemory
from acoca.operations.writer import Writer

log = logging.getLogger(__name__)

PLAN_EVERY_WINDOWS = 6
_CHECK_EVERY_S = 0.5
_SEARCH_SHARE_OF_PERIOD = 0.1
_SHORTEST_SEARCH_S, _LONGEST_SEARCH_S = 0.1, 1.0
_REPLICAS_FOLLOW_S = 0.3
"""Memory's replicas learn of a plan at their next probe, and until then read at the former sites."""
_SOURCES_A_TURN = 500


class Rebalancer:
    """Replans the placement periodically, and moves content to follow it.

    Implements `CacheStateView`. Write through `memory`, and `attach` the index before the first write.
    """

    def __init__(
        self, sites: Sites, window_s: float, memory: CacheMemory, clock: Clock, find_model: FindModel | None
    ) -> None:
        self._sites = sites
        self._find_model = find_model
        self._period_s = PLAN_EVERY_WINDOWS * window_s
        self._sited = cast(SitedMemory, memory)
        self._clock = clock
        self.memory = SiteAwareMemory(self._sited, sites.capacities, clock, self)
        self._publisher, self._usage = self.memory.publisher, self.memory.usage
        self._meter = DemandMeter(clock())
        self._decision = PlacementDecision([], 0.0, (0.0,) * len(sites.links), sites.method)
        self._demand: dict[str, float] = {}
        self._planned_at: float | None = None

    def attach(self, index: CacheIndex, writer: Writer) -> None:
        self._index, self._writer = index, writer

    async def run(self) -> None:
        async with asyncio.TaskGroup() as group:
            group.create_task(self._keep_checking())
            # A plan made before then would know of nothing that an earlier run had placed.
            await self.memory.inventory_read.wait()
            self._publisher.sites_changed.clear()
            while True:
                with suppress(TimeoutError):
                    async with asyncio.timeout(self._period_s):
                        await self._publisher.sites_changed.wait()
                self._publisher.sites_changed.clear()
                try:
                    await self.replan()
                except AcocaError as error:
                    log.debug("The sites' plan was not applied: %s", error.detail)

    def observe(self, demand: list[Demand]) -> None:
        for queries in demand:
            self._meter.note(queries)

    async def replan(self) -> None:
        """Raises `Unavailable`. Whatever is then left undone is done the next time."""
        publisher, usage = self._publisher, self._usage
        await publisher.check()
        await self._finish_moving()
        usable = await self._swept(publisher.usable())
        if not usable:
            return
        rates = self._meter.end_period(self._clock())
        held = {site: dict(sizes) for site, sizes in usage.held.items()}
        measured = await asyncio.to_thread(measure, held, dict(usage.rejected), rates)
        search_s = min(max(_SHORTEST_SEARCH_S, _SEARCH_SHARE_OF_PERIOD * self._period_s), _LONGEST_SEARCH_S)
        decision = await asyncio.to_thread(decide, self._sites, usable, measured, search_s, self._find_model)
        homes = await asyncio.to_thread(_site_map, decision, usable, held)
        if not usable.keys() <= publisher.usable().keys():
            return  # A site has just been lost, and that has called for another plan.
        if decision.fallback and decision.fallback != self._decision.fallback:
            log.warning(
                "The sites are placed by %s, not %s: %s",
                decision.method,
                self._sites.method,
                decision.fallback,
            )
        self._decision, self._planned_at = decision, self._clock()
        self._demand = defaultdict(float)
        for by_node in rates.values():
            for node, rate in by_node.items():
                self._demand[node] += rate
        self.memory.left_out = {flow.name for flow in decision.flows if flow.site is None}
        if homes != publisher.homes:
            publisher.change(homes, former=publisher.homes)
            await publisher.publish()
            await asyncio.sleep(_REPLICAS_FOLLOW_S)
        await self._finish_moving()
        for site in usable:
            await self.memory.trim(site)

    def report(self, *, with_flows: bool) -> SitesReport:
        publisher, usage, decision = self._publisher, self._usage, self._decision
        return SitesReport(
            sites=[
                SiteReport(
                    name,
                    up=name in publisher.up,
                    in_use=name in publisher.up and name in publisher.homes.sites,
                    capacity=capacity,
                    entities=usage.loads[name],
                    sources=len(usage.held[name]),
                    flows=sum(flow.site == name for flow in decision.flows),
                    quotas=dict(self.memory.quotas.quotas.get(name, {})),
                )
                for name, capacity in self._sites.capacities.items()
            ],
            demand={node: self._demand.get(node, 0.0) for node in self._sites.nodes},
            link_loads=decision.link_loads,
            cost=decision.cost,
            planned_at=self._planned_at,
            moves=self.memory.moves,
            left_out=len(self.memory.left_out),
            flows=decision.flows if with_flows else [],
            method=decision.method,
            fallback=decision.fallback,
        )

    def used_at(self, source: Source) -> float:
        entry = self._index.capacity_manager.get(source)
        return entry.used_at if entry else -math.inf

    def size_of(self, held: Snapshot | EntryMetadata) -> int:
        return self._index.size_of(held)

    def reserved_for(self, source: Source) -> int | None:
        entry = self._index.capacity_manager.get(source)
        return entry.size if entry else None

    def displace(self, source: Source) -> None:
        if entry := self._index.capacity_manager.get(source):
            self._index.count_eviction(entry)
            self._index.forget(entry)

    def refuse(self, source: Source) -> None:
        self._index.refusals += 1
        self.release(source)

    def release(self, source: Source) -> None:
        if entry := self._index.capacity_manager.get(source):
            self._index.forget(entry)
        self._index.ghosts.revive(source)
        self._writer.evict(source)

    async def _keep_checking(self) -> None:
        while True:
            try:
                await self._publisher.check()
            except AcocaError:
                self._publisher.up.clear()
            with suppress(AcocaError):
                await self._publisher.publish()
            await asyncio.sleep(_CHECK_EVERY_S)

    async def _swept(self, sites: dict[str, int]) -> dict[str, int]:
        """Those of `sites` that are fit for use: one that returns is emptied of its leftovers first."""
        unswept = self.memory.unswept
        for site in [site for site in sites if site in unswept]:
            unswept.discard(site)
            try:
                cursor = await self._sited.sweep(site, "")
                while cursor:
                    cursor = await self._sited.sweep(site, cursor)
            except AcocaError:
                unswept.add(site)
        in_use = self._publisher.homes.sites
        return {site: size for site, size in sites.items() if site in in_use or site not in unswept}

    async def _finish_moving(self) -> None:
        """Those that find no room wait for the others to leave. Also lets go of what the index has lost."""
        publisher, index, waiting = self._publisher, self._index, []
        for number, source in enumerate(self._usage.sources(), 1):
            if not (site := self._usage.site_of(source)):
                continue
            if not index.capacity_manager.get(source) and source not in index.ghosts:
                self.release(source)
            elif (publisher.plan.former or site not in publisher.homes.sites) and (
                site != publisher.homes.site_of(source)
                and not await self.memory.move_to_assigned_site(source, or_evict=False)
            ):
                waiting.append(source)
            if number % _SOURCES_A_TURN == 0:
                await asyncio.sleep(0)
        for source in waiting:
            await self.memory.move_to_assigned_site(source, or_evict=True)
        if publisher.plan.former:
            publisher.change(publisher.homes, former=None)
        await publisher.publish()


def _site_map(
    decision: PlacementDecision, sites: dict[str, int], held: dict[str, dict[Source, int]]
) -> SiteMap:
    """What the decision does not place stays where it is, as far as the bound on a plan's size allows."""
    placed = {flow.name: flow.site for flow in decision.flows if flow.site}
    left_out = {flow.name for flow in decision.flows if not flow.site}
    homes = SiteMap(sites, dict(placed))
    for site in sites:
        for source in held[site]:
            name, group = str(source), group_of(source)
            is_placed = name in placed or (group in placed and name not in left_out)
            if is_placed or len(homes.flows) >= MAX_ASSIGNMENTS:
                continue
            homes.flows.setdefault(group, site)
            if homes.site_of(source) != site and len(name) <= LONGEST_NAME:
                homes.flows[name] = site
    return homes
