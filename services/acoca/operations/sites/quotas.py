"""Each service's quota at each site, and whose sources are evicted when a site is full. No I/O.

As in the whole cache, a service may borrow room that is free, and the largest borrower gives way first. A
newcomer that would itself borrow displaces only its own service, and those that borrow more.
"""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping

from acoca.allocation.shares import apportion
from acoca.domain.context import Source
from acoca.domain.site_map import SiteMap
from acoca.operations.sites.usage import SiteUsage

BySite = Mapping[str, Mapping[str, int]]
"""Slots by site, and then by service."""


class SiteQuotas:
    """The quotas at all sites.

    A site that has no `quotas` is shared. Otherwise a service that they do not name has none there.
    """

    def __init__(self, usage: SiteUsage, homes: Callable[[], SiteMap]) -> None:
        self.quotas: BySite = {}
        self.services: Mapping[str, str] = {}
        """Each provider's service."""
        self._usage = usage
        self._homes = homes

    def home_of(self, source: Source) -> str:
        return self._usage.site_of(source) or self._homes().site_of(source)

    def capacities(self) -> dict[str, int]:
        """Each site's capacity, or 0 if it is not in use."""
        return dict.fromkeys(self._usage.held, 0) | self._homes().sites

    def loads(self, site: str) -> Counter[str]:
        loads: Counter[str] = Counter()
        for provider, size in self._usage.provider_loads[site].items():
            loads[self._service(provider)] += size
        return loads

    def divide(self, totals: Mapping[str, int], proposals: BySite) -> None:
        """Spread each service's total over the sites as was proposed, within each site's capacity."""
        spread = {
            name: apportion(total, {site: slots[name] for site, slots in proposals.items() if name in slots})
            for name, total in totals.items()
        }
        capacities, divided = self.capacities(), {}
        for site, proposal in proposals.items():
            quotas = {name: spread[name][site] for name in proposal}
            divided[site] = apportion(min(capacities[site], sum(quotas.values())), quotas)
        self.quotas = divided

    def is_assured(self, site: str, source: Source, size: int) -> bool:
        """Whether it would leave its service within a quota there."""
        own = self._service(source.provider)
        return bool(self.quotas.get(site)) and self._borrowed(site, source, size)[own] <= 0

    def can_make_room(self, site: str, source: Source, size: int) -> bool:
        if not (quotas := self.quotas.get(site)):
            return True
        own = self._service(source.provider)
        allowed = max(0, size - quotas.get(own, 0))
        kept = sum(
            min(load, quotas.get(name, 0) + allowed) for name, load in self.loads(site).items() if name != own
        )
        return kept + size <= self._usage.capacities[site]

    def eviction_groups(self, site: str, source: Source | None, size: int) -> Iterator[Iterable[Source]]:
        """Groups of sources that may go to make room: take from the first that has any."""
        if not self.quotas.get(site):
            yield self._usage.held[site]
            return
        borrowed = self._borrowed(site, source, size)
        own = self._service(source.provider) if source else None
        allowed = max(0, borrowed[own]) if own else 0
        for name, slots in borrowed.most_common():
            if slots > allowed or (name == own and slots > 0):
                yield itertools.chain.from_iterable(
                    sources
                    for provider, sources in self._usage.by_provider[site].items()
                    if self._service(provider) == name
                )

    def _borrowed(self, site: str, source: Source | None, size: int) -> Counter[str]:
        """Each service's slots past its quota, once `source` is there. Negative if it has room to lend."""
        borrowed = self.loads(site)
        borrowed.subtract(self.quotas[site])
        if source:
            borrowed[self._service(source.provider)] += size - self._usage.held[site].get(source, 0)
        return borrowed

    def _service(self, provider: str) -> str:
        return self.services.get(provider, "")
