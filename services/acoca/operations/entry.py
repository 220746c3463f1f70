"""The metadata of a cached source."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass

from acoca.domain.attributes import room_for
from acoca.domain.context import Snapshot, Source, Stamp
from acoca.interfaces.agent import CacheDecision
from acoca.interfaces.memory import EntryMetadata


@dataclass(slots=True, eq=False)
class CacheEntry:
    """The metadata of one cached source.

    `size` and `size_bytes` are set aside for it, and `written_size` is what its last finished write took.
    `size` is less than its `rows` while it lacks the `dropped` attributes.

    `stored` says that cache memory may have some snapshot of it, so that letting go takes an eviction.
    """

    source: Source
    admitted_at: float
    used_at: float
    size: int = 0
    size_bytes: int = 0
    written_size: int = 0
    stored: bool = False
    is_writing: bool = False
    """Whether its latest snapshot is on its way to cache memory."""
    rows: int = 0
    attributes: tuple[str, ...] = ()
    dropped: tuple[str, ...] = ()
    missed: tuple[str, ...] = ()
    """Attributes that were asked for after they were dropped. They are not dropped again."""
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

    def describe(self, held: Snapshot | EntryMetadata, newest_at: float, mapped: Iterable[str]) -> None:
        """`mapped` are its provider's attributes."""
        self.attributes = held.attributes
        self.dropped = tuple(name for name in mapped if name not in held.attributes)
        self.stamp = held.observed_at, held.sent_at
        self.received_at = held.received_at
        self.newest_at = newest_at
        self.has_served = False

    def size_for(self, rows: int) -> int:
        return room_for(rows, len(self.attributes), len(self.attributes) + len(self.dropped))

    def size_without(self, attributes: Collection[str]) -> int:
        held = len(self.attributes)
        return room_for(self.rows, held - len(attributes), held + len(self.dropped))

    def drop(self, attributes: tuple[str, ...]) -> None:
        self.attributes = tuple(name for name in self.attributes if name not in attributes)
        self.dropped += attributes

    def apply_decision(self, decision: CacheDecision, now: float) -> None:
        if decision.keep_until != self.keep_until:
            self.decided_at, self.keep_until = now, decision.keep_until
        self.saving_per_s = decision.saving_per_s if decision.saving_per_s > 0 else 0.0
