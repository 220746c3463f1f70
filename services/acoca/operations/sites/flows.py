"""Builds the flows of a placement problem from cached sources and their demand. No I/O."""

from __future__ import annotations

import heapq
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field

from acoca.domain.context import Source
from acoca.domain.site_map import group_of
from acoca.interfaces.agent import Demand

MAX_FLOWS = 500
MAX_SINGLED_OUT = 256
"""The busiest sources of URL templates are flows by themselves. The others go with their group."""
LONGEST_NAME = 200
_MAX_METERED = 20_000
_KEPT_EACH_PERIOD = 0.5
_FORGOTTEN_BELOW_READS = 0.1

Rates = dict[Source | str, dict[str, float]]
"""Reads a second by node: of each source, and of each group for the sources beyond the bound."""


class DemandMeter:
    """A moving average of demand. Each period counts half as much as the one after it."""

    def __init__(self, now: float) -> None:
        self._reads: dict[Source | str, defaultdict[str, float]] = {}
        self._began_at = now
        self._earlier_s = 0.0

    def note(self, demand: Demand) -> None:
        for read in demand.reads:
            key: Source | str = read.source
            if key not in self._reads and len(self._reads) >= _MAX_METERED:
                key = group_of(read.source)
            self._reads.setdefault(key, defaultdict(float))[demand.site] += demand.count

    def end_period(self, now: float) -> Rates:
        span_s = max(self._earlier_s + max(0.0, now - self._began_at), 1e-3)
        rates = {key: {node: n / span_s for node, n in reads.items()} for key, reads in self._reads.items()}
        self._began_at, self._earlier_s = now, span_s * _KEPT_EACH_PERIOD
        for key, reads in list(self._reads.items()):
            for node, count in list(reads.items()):
                reads[node] = count * _KEPT_EACH_PERIOD
                if reads[node] < _FORGOTTEN_BELOW_READS:
                    del reads[node]
            if not reads:
                del self._reads[key]
        return rates


@dataclass(slots=True)
class MeasuredProblem:
    """`size` includes what found no room, and `held_at` does not."""

    size: int = 0
    held_at: Counter[str] = field(default_factory=Counter)
    reads_per_s: defaultdict[str, float] = field(default_factory=lambda: defaultdict(float))

    @property
    def rate(self) -> float:
        return sum(self.reads_per_s.values())

    @property
    def site(self) -> str | None:
        """Where most of it lies."""
        return max(self.held_at, key=self.held_at.__getitem__, default=None)


def measure(
    held: Mapping[str, Mapping[Source, int]], rejected: Mapping[Source, int], rates: Rates
) -> dict[str, MeasuredProblem]:
    """The busiest flows first. `held` is by site. What was rejected counts while it is asked for."""
    wanting = {source: size for source, size in rejected.items() if source in rates}
    sized = wanting | {source: size for sizes in held.values() for source, size in sizes.items()}
    nameable = (s for s in sized if s.bound and s in rates and len(str(s)) <= LONGEST_NAME)
    singled_out = set(heapq.nlargest(MAX_SINGLED_OUT, nameable, key=lambda s: sum(rates[s].values())))
    names = {source: str(source) if source in singled_out else group_of(source) for source in sized}

    flows: defaultdict[str, MeasuredProblem] = defaultdict(MeasuredProblem)
    for source, size in sized.items():
        flows[names[source]].size += size
    for site, sizes in held.items():
        for source, size in sizes.items():
            flows[names[source]].held_at[site] += size
    for key, by_node in rates.items():
        if flow := flows.get(key if isinstance(key, str) else names.get(key, "")):
            for node, rate in by_node.items():
                flow.reads_per_s[node] += rate
    return dict(heapq.nsmallest(MAX_FLOWS, flows.items(), key=lambda item: (-item[1].rate, item[0])))
