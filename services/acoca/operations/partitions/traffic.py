"""Traffic statistics of a service: its hit ratio, and what its misses cost. No I/O."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass, field

from acoca.config import Sla
from acoca.domain.context import Snapshot
from acoca.operations.partitions.accesses import AccessSample

_LATENCIES_KEPT = 16
_FADED_READS = 0.01


@dataclass(slots=True)
class HitRatio:
    """Totals from the start, and a ratio in which a read counts half as much with each `half_life_s`."""

    hits: int = 0
    misses: int = 0
    _recent_hits: float = 0.0
    _recent_reads: float = 0.0
    _at: float = 0.0

    def add(self, count: int, hit: bool, now: float, half_life_s: float) -> None:
        if now != self._at:
            kept = self._kept(now, half_life_s)
            self._recent_hits *= kept
            self._recent_reads *= kept
            self._at = now
        self._recent_reads += count
        if hit:
            self._recent_hits += count
            self.hits += count
        else:
            self.misses += count

    def recent(self, now: float, half_life_s: float) -> float | None:
        """None if nothing was read lately."""
        if self._recent_reads * self._kept(now, half_life_s) < _FADED_READS:
            return None
        return self._recent_hits / self._recent_reads

    def _kept(self, now: float, half_life_s: float) -> float:
        return math.pow(0.5, max(0.0, now - self._at) / half_life_s)


@dataclass(slots=True)
class RetrievalCosts:
    """What a provider's last retrievals were like, which stands for its next."""

    cost_micros: int
    size: int = 1
    fresh_for_s: float = math.inf
    _latencies_s: deque[float] = field(default_factory=lambda: deque(maxlen=_LATENCIES_KEPT))

    def note(self, snapshot: Snapshot) -> None:
        self.cost_micros, self.size = snapshot.cost_micros, snapshot.size
        self._latencies_s.append(snapshot.received_at - snapshot.sent_at)

    def miss_cost_micros(self, sla: Sla) -> int:
        """The retrieval, and the SLA's stake as often as one is late. Never 0: a hit is always better."""
        late = sum(latency_s > sla.deadline_s for latency_s in self._latencies_s)
        stake_micros = (sla.price_micros + sla.penalty_micros) * late // max(1, len(self._latencies_s))
        return max(1, self.cost_micros + stake_micros)


@dataclass(slots=True)
class ServiceTraffic:
    """One service's totals in one period."""

    sample: AccessSample
    requests: int = 0
    hits: int = 0
    miss_cost_micros: int = 0
    lifetimes_s: float = 0.0
    """Added up over the requests."""
    values: int = 0
    written_slots: int = 0
    first_hits: int = 0
    waits_for_first_hit_s: float = 0.0
