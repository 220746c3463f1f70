"""Per-site usage: the sources at each site and their sizes, by cache operations' own count. No I/O."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from acoca.domain.context import Source

_MAX_REJECTED = 10_000


class SiteUsage:
    """The sources and load at each site.

    A source is added before it is written and removed after it is evicted, so loads err upwards.
    """

    def __init__(self, capacities: Mapping[str, int]) -> None:
        self.capacities = capacities
        self._sites: dict[Source, str] = {}
        self.site_of = self._sites.get
        self.held: dict[str, dict[Source, int]] = {site: {} for site in capacities}
        """Sizes, the longest unwritten first."""
        self.loads = dict.fromkeys(capacities, 0)
        self.by_provider: dict[str, dict[str, dict[Source, None]]] = {site: {} for site in capacities}
        self.provider_loads: dict[str, Counter[str]] = {site: Counter() for site in capacities}
        self.rejected: dict[Source, int] = {}

    def sources(self) -> list[Source]:
        return list(self._sites)

    def size_of(self, source: Source) -> int:
        return self.held[self._sites[source]][source] if source in self._sites else 0

    def free_at(self, site: str, source: Source | None = None) -> int:
        """For `source`, which would replace what it has there."""
        own = self.held[site].get(source, 0) if source else 0
        return self.capacities[site] - self.loads[site] + own

    def enter(self, source: Source, site: str, size: int) -> None:
        self.remove(source)
        self.rejected.pop(source, None)
        self._sites[source] = site
        self.held[site][source] = size
        self.loads[site] += size
        self.by_provider[site].setdefault(source.provider, {})[source] = None
        self.provider_loads[site][source.provider] += size

    @contextmanager
    def arriving(self, source: Source, site: str, size: int) -> Iterator[str | None]:
        """Enter it. Gives the other site that it was at, if any, where it takes room until the block ends."""
        former = self._sites.get(source, site)
        lingering = 0 if former == site else self.size_of(source)
        self.enter(source, site, size)
        self.loads[former] += lingering
        try:
            yield None if former == site else former
        finally:
            self.loads[former] -= lingering

    def remove(self, source: Source) -> None:
        if site := self._sites.pop(source, None):
            size, provider = self.held[site].pop(source), source.provider
            self.loads[site] -= size
            self.provider_loads[site][provider] -= size
            del self.by_provider[site][provider][source]
            if not self.by_provider[site][provider]:
                del self.by_provider[site][provider], self.provider_loads[site][provider]

    def note_rejected(self, source: Source, size: int) -> None:
        """Remember its size, so that the next plan can weigh it against what is held."""
        self.rejected.pop(source, None)
        self.rejected[source] = size
        if len(self.rejected) > _MAX_REJECTED:
            del self.rejected[next(iter(self.rejected))]
