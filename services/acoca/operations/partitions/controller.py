"""Sets the quotas: at each change of configuration, and after each period in which anything was read."""

from __future__ import annotations

import asyncio
import contextlib
import logging
import random
from collections import Counter
from collections.abc import Mapping
from pathlib import Path

from acoca.allocation.allocator import WHOLE_CACHE, AllocationPeriod, Eviction, ServiceDemand
from acoca.allocation.shares import apportion
from acoca.config import Cache, Config
from acoca.domain.clock import Clock
from acoca.domain.suggest import suggest
from acoca.interfaces.agent import Demand
from acoca.interfaces.operations import ServiceReport
from acoca.operations.capacity import CapacityManager
from acoca.operations.eviction import eviction_name
from acoca.operations.partitions.accesses import AccessSample
from acoca.operations.partitions.allocator_runner import AllocatorRunner, Proposals, eviction_model
from acoca.operations.partitions.min_quota import AccessLog, MinQuota
from acoca.operations.partitions.quotas import Quotas, fixed_slots, guarded, initial_quotas
from acoca.operations.partitions.traffic import ServiceTraffic
from acoca.operations.partitions.traffic_meter import SiteTraffic, TrafficMeter
from acoca.operations.sites.quotas import SiteQuotas
from acoca.policies import ALLOCATORS

_IDLE_PERIODS = 360
"""For how many periods a service that is not read stays under guard."""

log = logging.getLogger(__name__)


class QuotaController:
    """Sets each service's quota.

    A new quota evicts nothing by itself: the space moves when its new owner has something to put there.

    An allocator may divide each of the `sites`. A service's quota is then the sum of those that it has there.
    """

    def __init__(
        self,
        config: Config,
        capacity_manager: CapacityManager,
        clock: Clock,
        rng: random.Random,
        sites: SiteQuotas | None,
        checkpoints: Path | None,
    ) -> None:
        self.meter = TrafficMeter(config, capacity_manager.get)
        self._capacity_manager = capacity_manager
        self._clock = clock
        self._rng = rng
        self._cache = config.cache
        self._sites = sites
        self._checkpoints = checkpoints
        self._runner = AllocatorRunner(config.cache, rng, checkpoints)
        self._quotas: Quotas = {}
        self._moved: Counter[str] = Counter()
        self._access_logs: dict[str, AccessLog] = {}
        self._min_quotas: dict[str, MinQuota] = {}
        self._idle_periods: Counter[str] = Counter()
        self._absent: set[str] = set()
        self._read = asyncio.Event()
        self._reset = asyncio.Event()

    def configure(self, config: Config) -> None:
        """Call it after the space has been configured."""
        earlier, cache = self._cache, config.cache
        self._cache = cache
        self.meter.configure(config)
        names = self.meter.traffic.keys()
        self._warn_of_absent()
        if _settings(cache) != _settings(earlier):
            self._runner.close()
            self._runner = AllocatorRunner(cache, self._rng, self._checkpoints)
            self._reset.set()
        self._moved = Counter({name: self._moved[name] for name in names})
        fixed = ALLOCATORS[cache.allocator].fixed_shares
        targeted = [name for name in names if self._target(name) and not fixed]
        self._access_logs = {name: self._access_logs.get(name) or AccessLog() for name in targeted}
        self._min_quotas = {
            name: min_quota for name, min_quota in self._min_quotas.items() if name in self._access_logs
        }
        self._idle_periods = Counter({name: self._idle_periods[name] for name in targeted})
        if sites := self._sites:
            sites.services = {name: provider.service_name for name, provider in config.upstreams.items()}
            self.meter.site_of = sites.home_of if ALLOCATORS[cache.allocator].per_site else None
        if cache != earlier or names != self._quotas.keys():
            if sites:
                sites.quotas = {}
            self._apply(initial_quotas(cache, names, {} if fixed else self._quotas))

    def note_demand(self, demand: list[Demand], now: float) -> None:
        self.meter.note_demand(demand, now)
        if self._quotas:
            self._read.set()

    async def run(self) -> None:
        """Sleeps while nothing is read."""
        try:
            while True:
                await self._read.wait()
                self._reset.clear()
                period_s = self._cache.allocation_period_s
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(period_s):
                        await self._reset.wait()
                if not self._reset.is_set():
                    self._read.clear()
                    await self._reallocate(period_s)
        finally:
            self._runner.close()

    def report(self) -> list[ServiceReport]:
        return [
            ServiceReport(
                name=name,
                quota=self._quotas.get(name),
                entities=self._capacity_manager.partitions[name].entities,
                target=self._target(name),
                hit_ratio=self._hit_ratio(name),
                hits=ratio.hits,
                misses=ratio.misses,
                slots_moved=self._moved[name],
            )
            for name, ratio in self.meter.ratios.items()
        ]

    async def _reallocate(self, period_s: float) -> None:
        cache, (ended, at_sites) = self._cache, self.meter.take()
        sites = self._sites if ALLOCATORS[cache.allocator].per_site else None
        periods = (
            self._site_periods(sites, at_sites, period_s) if sites else self._whole_period(ended, period_s)
        )
        await self._update_min_quotas(ended)
        proposals = await self._runner.propose(periods, {n: t.sample for n, t in ended.items()}, period_s)
        # If the configuration has changed meanwhile, the proposal is for another cache.
        if cache == self._cache and ended.keys() == self._quotas.keys():
            self._apply(self._totals(proposals) if proposals else self._quotas)
            if sites and proposals:
                sites.divide(self._quotas, proposals)

    def _whole_period(
        self, ended: Mapping[str, ServiceTraffic], period_s: float
    ) -> dict[str, AllocationPeriod]:
        partitions = self._capacity_manager.partitions
        services = {
            name: self._service(name, traffic, self._quotas[name], partitions[name].entities)
            for name, traffic in ended.items()
        }
        return {WHOLE_CACHE: AllocationPeriod(self._clock(), period_s, self._cache.capacity, services)}

    def _site_periods(
        self, sites: SiteQuotas, at_sites: SiteTraffic, period_s: float
    ) -> dict[str, AllocationPeriod]:
        """A site is divided among the services that hold something there, or were read there."""
        periods, idle = {}, ServiceTraffic(AccessSample(0))
        for site, capacity in sites.capacities().items():
            traffic, loads, quotas = at_sites.get(site, {}), sites.loads(site), sites.quotas.get(site, {})
            names = [name for name in self._quotas if capacity and (name in traffic or loads[name])]
            slots = min(capacity, self._cache.capacity)
            services = {
                name: self._service(
                    name, traffic.get(name, idle), quotas.get(name, slots // len(names)), loads[name]
                )
                for name in names
            }
            periods[site] = AllocationPeriod(self._clock(), period_s, slots, services)
        return periods

    def _totals(self, proposals: Proposals) -> Quotas:
        """Scaled down if the sites together are larger than the capacity."""
        totals = {name: sum(each.get(name, 0) for each in proposals.values()) for name in self._quotas}
        return apportion(min(self._cache.capacity, sum(totals.values())), totals)

    async def _update_min_quotas(self, ended: Mapping[str, ServiceTraffic]) -> None:
        cache = self._cache
        fifo = eviction_model(cache) is Eviction.FIFO
        for name, traffic in ended.items():
            access_log, target = self._access_logs.get(name), self._target(name)
            if not access_log or not target:
                continue
            self._idle_periods[name] = 0 if traffic.requests else self._idle_periods[name] + 1
            if traffic.requests:
                missing = (self._hit_ratio(name) or 0.0) < target
                await asyncio.to_thread(access_log.extend, traffic.sample, cache.capacity)
                min_quota = await asyncio.to_thread(
                    access_log.min_quota, target, cache.capacity, fifo=fifo, missing=missing
                )
                if name in self._access_logs:
                    self._min_quotas[name] = min_quota
            elif self._idle_periods[name] > _IDLE_PERIODS:
                self._min_quotas.pop(name, None)

    def _apply(self, proposal: Quotas) -> None:
        present = proposal | self._quotas
        self._quotas = guarded(proposal, present, self._min_quotas, self._cache.capacity)
        for name, quota in self._quotas.items():
            self._moved[name] += abs(quota - present[name])
            self._capacity_manager.partitions[name].quota = quota

    def _service(self, name: str, traffic: ServiceTraffic, quota: int, occupied: int) -> ServiceDemand:
        return ServiceDemand(
            target_hit_ratio=self._target(name),
            fixed_slots=fixed_slots(self._cache, name),
            quota_slots=quota,
            occupied_slots=occupied,
            requests=traffic.requests,
            hits=traffic.hits,
            miss_cost_micros=traffic.miss_cost_micros,
            written_slots=traffic.written_slots,
            mean_lifetime_s=traffic.lifetimes_s / max(1, traffic.requests),
            mean_first_request_s=traffic.waits_for_first_hit_s / max(1, traffic.first_hits),
            mean_requests_per_value=traffic.requests / max(1, traffic.values),
        )

    def _target(self, name: str) -> float | None:
        return self._cache.services[name].target if name in self._cache.services else None

    def _hit_ratio(self, name: str) -> float | None:
        return self.meter.ratios[name].recent(self._clock(), self._cache.allocation_period_s)

    def _warn_of_absent(self) -> None:
        """It is no error, since the registry may yet bring its providers."""
        known = self.meter.ratios
        absent = self._cache.services.keys() - known.keys()
        for name in sorted(absent - self._absent):
            log.warning(
                "cache.services names %r, which is no provider's service. %s", name, suggest(name, known)
            )
        self._absent = absent


def _settings(cache: Cache) -> tuple[object, ...]:
    """What an allocator is made from. It keeps what it has learnt through any other change."""
    return cache.allocator, cache.allocation, cache.allocation_period_s, cache.agent, eviction_name(cache)
