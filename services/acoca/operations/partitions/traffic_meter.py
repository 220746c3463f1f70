"""Turns demand and retrievals into each service's traffic. No I/O."""

from __future__ import annotations

from collections.abc import Callable

from acoca.config import Config
from acoca.domain.context import Snapshot, Source
from acoca.interfaces.agent import Demand, Read
from acoca.operations.entry import CacheEntry
from acoca.operations.partitions.accesses import AccessSample, KeyAccess, key_of
from acoca.operations.partitions.traffic import HitRatio, RetrievalCosts, ServiceTraffic

_MAX_ACCESSES = 50_000
"""In a period, for all services together; but each may have `_LEAST_ACCESSES`."""
_LEAST_ACCESSES = 500
_LONGEST_LIFETIME_S = 86_400.0
"""What a static value counts as in a mean."""

SiteTraffic = dict[str, dict[str, ServiceTraffic]]
"""By site, and then by service. These have totals, and no sample."""


class TrafficMeter:
    """Measures each service's traffic.

    Hit ratios are always measured. `traffic` is gathered only while the cache is divided.
    With `site_of`, it is also gathered for each site: a read counts where its source lives.
    """

    def __init__(self, config: Config, find: Callable[[Source], CacheEntry | None]) -> None:
        self._find = find
        self._retrievals: dict[str, RetrievalCosts] = {}
        self.ratios: dict[str, HitRatio] = {}
        self.traffic: dict[str, ServiceTraffic] = {}
        self.site_of: Callable[[Source], str] | None = None
        self._at_sites: SiteTraffic = {}
        self.configure(config)

    def configure(self, config: Config) -> None:
        self._config = config
        self._services = {name: provider.service_name for name, provider in config.upstreams.items()}
        names = sorted(set(self._services.values()))
        self._max_accesses = max(_LEAST_ACCESSES, _MAX_ACCESSES // max(1, len(names)))
        self._retrievals = {
            name: self._retrievals.get(name) or RetrievalCosts(provider.cost_micros)
            for name, provider in config.upstreams.items()
        }
        self.ratios = {name: self.ratios.get(name) or HitRatio() for name in names}
        self.traffic = {
            name: self.traffic.get(name) or ServiceTraffic(AccessSample(self._max_accesses))
            for name in (names if config.cache.divided else ())
        }

    def take(self) -> tuple[dict[str, ServiceTraffic], SiteTraffic]:
        """End the period."""
        ended, at_sites, self._at_sites = self.traffic, self._at_sites, {}
        self.traffic = {
            name: ServiceTraffic(t.sample.successor(self._max_accesses)) for name, t in ended.items()
        }
        return ended, at_sites

    def note_demand(self, demand: list[Demand], now: float) -> None:
        half_life_s = self._config.cache.allocation_period_s
        for queries in demand:
            for read in queries.reads:
                if service := self._services.get(read.source.provider):
                    self.ratios[service].add(queries.count, read.hit, now, half_life_s)
                    if traffic := self.traffic.get(service):
                        self._note_read(traffic, read, queries)

    def note_retrieval(self, snapshot: Snapshot, *, unasked: bool) -> None:
        source, at = snapshot.source, snapshot.received_at
        if traffic := self.traffic.get(self._services.get(source.provider, "")):
            retrievals = self._retrievals[source.provider]
            retrievals.note(snapshot)
            for totals in self._totals(traffic, source):
                totals.values += 1
                totals.written_slots += snapshot.size
            if unasked and traffic.sample.wants(key := key_of(source)):
                cost_micros = max(1, snapshot.cost_micros)
                traffic.sample.add(
                    KeyAccess(at, at, key, 0, False, snapshot.size, retrievals.fresh_for_s, cost_micros)
                )

    def _totals(self, traffic: ServiceTraffic, source: Source) -> tuple[ServiceTraffic, ...]:
        if self.site_of is None:
            return (traffic,)
        at_site, service = (
            self._at_sites.setdefault(self.site_of(source), {}),
            self._services[source.provider],
        )
        return traffic, at_site.get(service) or at_site.setdefault(service, ServiceTraffic(AccessSample(0)))

    def _note_read(self, traffic: ServiceTraffic, read: Read, queries: Demand) -> None:
        if (sla := self._config.slas.get(queries.sla)) is None:
            return
        retrievals, entry = self._retrievals[read.source.provider], self._find(read.source)
        fresh_for_s = retrievals.fresh_for_s = sla.age_limit_s(read.lifetime_s)
        cost_micros = retrievals.miss_cost_micros(sla)
        first_hit = entry if read.hit and entry and not entry.has_served else None
        for totals in self._totals(traffic, read.source):
            totals.requests += queries.count
            totals.lifetimes_s += queries.count * min(fresh_for_s, _LONGEST_LIFETIME_S)
            if read.hit:
                totals.hits += queries.count
            else:
                totals.miss_cost_micros += queries.count * cost_micros
            if first_hit:
                first_hit.has_served = True
                totals.first_hits += 1
                totals.waits_for_first_hit_s += max(0.0, queries.first_at - first_hit.received_at)
        if traffic.sample.wants(key := key_of(read.source)):
            size = entry.size if entry else retrievals.size
            traffic.sample.add(
                KeyAccess(
                    queries.first_at,
                    queries.last_at,
                    key,
                    queries.count,
                    read.hit,
                    size,
                    fresh_for_s,
                    cost_micros,
                )
            )
