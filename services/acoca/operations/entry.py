"""The metadata of a cached source."""

from __future__ import annotations

import math
from dataclasses import dataclass

from acoca.domain.context import Snapshot, Source, Stamp
from acoca.interfaces.agent import CacheDecision
from acoca.interfaces.memory import EntryMetadata


@dataclass(slots=True, eq=False)
class CacheEntry:
    """The metadata of one cached source.

    `size` and `size_bytes` are set aside for it, and `written_size` is what its last finished write took.

    `stored` says that cache memory may have some snapshot of it, so that letting go takes an eviction.
    """

    source: Source
    admitted_at: float
    used_at: float
    size: int = 0
    size_bytes: int = 0
    written_size: int = 0
    stored: bool = False
    attributes: tuple[str, ...] = ()
    stamp: Stamp = (-math.inf, -math.inf)
    received_at: float = 0.0
    newest_at: float = 0.0
    decided_at: float = 0.0
    keep_until: float = math.inf
    saving_per_s: float = 0.0
    has_served: bool = False
    """Whether its present snapshot has been hit. Kept only while the cache is divided."""

    @property
    def sent_at(self) -> float:
        return self.stamp[1]

    @property
    def latency_s(self) -> float:
        return max(0.0, self.received_at - self.sent_at)

    def describe(self, held: Snapshot | EntryMetadata, newest_at: float) -> None:
        self.attributes = held.attributes
        self.stamp = held.observed_at, held.sent_at
        self.received_at = held.received_at
        self.newest_at = newest_at
        self.has_served = False

    def apply_decision(self, decision: CacheDecision, now: float) -> None:
        if decision.keep_until != self.keep_until:
            self.decided_at, self.keep_until = now, decision.keep_until
        self.saving_per_s = decision.saving_per_s if decision.saving_per_s > 0 else 0.0
