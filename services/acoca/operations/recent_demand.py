"""Who has asked for each source lately, by which the cost of refreshing it is split. No I/O."""

from __future__ import annotations

import heapq
from dataclasses import dataclass, field

from acoca.domain.bounded import BoundedMap
from acoca.domain.context import Source
from acoca.interfaces.agent import Demand
from acoca.interfaces.resolver import Cause

MAX_CAUSES = 64

_SHORTEST_HALF_LIFE_S = 30.0
_LONGEST_HALF_LIFE_S = 86_400.0
_LEAST_READS = 0.01


@dataclass(slots=True)
class _Reads:
    """By consumer: its reads, decayed up to `at`, and the time of its last."""

    at: float
    consumers: dict[str, tuple[float, float]] = field(default_factory=dict)


class RecentDemand:
    """Counts reads by source and consumer. A read counts half as much with each lifetime that passes."""

    def __init__(self, max_sources: int) -> None:
        self._sources: BoundedMap[Source, _Reads] = BoundedMap(max_sources)

    def note(self, demand: Demand, now: float) -> None:
        if not (counts := [(name, count) for name, count in demand.consumers.items() if name]):
            return
        for read in demand.reads:
            reads = self._sources.get(read.source) or _Reads(now)
            half_life_s = min(max(read.lifetime_s, _SHORTEST_HALF_LIFE_S), _LONGEST_HALF_LIFE_S)
            if abs(now - reads.at) > half_life_s / 100:
                _decay(reads, now, half_life_s)
            for name, count in counts:
                weight, last_at = reads.consumers.get(name, (0.0, 0.0))
                reads.consumers[name] = weight + count, max(last_at, demand.last_at)
            self._sources.put(read.source, reads)

    def causes(self, source: Source, retrieved_at: float) -> tuple[Cause, ...]:
        """The heaviest readers. `retrieved_at` is when the source's last retrieval began."""
        if (reads := self._sources.get(source)) is None:
            return ()
        heaviest = heapq.nlargest(MAX_CAUSES, reads.consumers.items(), key=lambda item: item[1])
        return tuple(Cause(name, weight, last_at > retrieved_at) for name, (weight, last_at) in heaviest)


def _decay(reads: _Reads, now: float, half_life_s: float) -> None:
    kept = 0.5 ** (max(0.0, now - reads.at) / half_life_s)
    reads.at = now
    reads.consumers = {
        name: (weight * kept, last_at)
        for name, (weight, last_at) in reads.consumers.items()
        if weight * kept >= _LEAST_READS
    }
