"""A pushed provider's entities as its log has them, and which entries are still needed. No I/O."""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

from acoca.reading_log import AttributeKey, LogEntry, StoredEntity

REMOVALS_KEPT_S = 86_400.0

_ENTRY_OVERHEAD_BYTES = 200
_SLACK_BYTES = 2**20


class _Logged(NamedTuple):
    """An entry of the log, and the entities that it names."""

    sequence: int
    at: float
    size_bytes: int
    ids: tuple[str, ...]


class LogState:
    """The result of applying a log's entries up to `sequence`.

    `count` and `size_bytes` are of the entities that exist. `entities` also has the remembered removals.

    `attributes` are the configured ones, and then any others that have values in the log: a change to the
    configuration may be undone, or not have reached this replica. An entity may lack the last few.
    """

    def __init__(self, attributes: tuple[AttributeKey, ...]) -> None:
        self.attributes = attributes
        self.sequence = 0
        self.at = 0.0
        self.entities: dict[str, StoredEntity] = {}
        self.count = self.size_bytes = self._removals_bytes = 0
        self._newest_entry: dict[str, int] = {}
        self._logged: deque[_Logged] = deque()
        self._logged_bytes = 0
        self._earliest_received_at = math.inf  # a lower bound

    def apply(self, sequence: int, entry: LogEntry) -> None:
        entities, entry_bytes = self.entities, _ENTRY_OVERHEAD_BYTES
        for entity in entry.entities:
            if held := entities.get(entity.id):
                self._tally(held, -1)
            entities[entity.id], self._newest_entry[entity.id] = entity, sequence
            entry_bytes += self._tally(entity, 1)
            if entity.values and entity.received_at < self._earliest_received_at:
                self._earliest_received_at = entity.received_at
        self._logged.append(
            _Logged(sequence, entry.at, entry_bytes, tuple(each.id for each in entry.entities))
        )
        self._logged_bytes += entry_bytes
        self.sequence, self.at, self.attributes = sequence, entry.at, entry.attributes

    def _tally(self, entity: StoredEntity, sign: int) -> int:
        """Adds it to the totals or takes it away, and returns its size."""
        size_bytes = entity.size_bytes
        if entity.values:
            self.count += sign
            self.size_bytes += sign * size_bytes
        else:
            self._removals_bytes += sign * size_bytes
        return size_bytes

    def received_by(self, at: float) -> list[str]:
        """The entities that have not changed since then. Linear in all of them, unless there can be none."""
        if at < self._earliest_received_at:
            return []
        existing = [each for each in self.entities.values() if each.values]
        self._earliest_received_at = min((each.received_at for each in existing), default=math.inf)
        return [each.id for each in existing if each.received_at <= at]

    @property
    def oldest_at(self) -> float:
        return self._logged[0].at if self._logged else math.inf

    @property
    def needs_compaction(self) -> bool:
        return self._logged_bytes > 2 * (self.size_bytes + self._removals_bytes) + _SLACK_BYTES

    def oldest_entries(self, max_bytes: int, now: float, max_removals: int) -> tuple[int, list[StoredEntity]]:
        """The last of the oldest few entries, and what has to be copied before they are trimmed."""
        keeps_removals = len(self.entities) - self.count <= max_removals
        needed: list[StoredEntity] = []
        through = 0
        for through, _, size_bytes, ids in self._logged:
            for entity in (self.entities[each] for each in ids if self._newest_entry.get(each) == through):
                if entity.values or (keeps_removals and entity.removed_at > now - REMOVALS_KEPT_S):
                    needed.append(entity.widened(len(self.attributes)))
            if (max_bytes := max_bytes - size_bytes) <= 0:
                break
        return through, needed

    def trim(self, through: int) -> None:
        while self._logged and self._logged[0].sequence <= through:
            sequence, _, size_bytes, ids = self._logged.popleft()
            self._logged_bytes -= size_bytes
            for entity in ids:
                if self._newest_entry.get(entity) == sequence:
                    del self._newest_entry[entity]
                    self._tally(self.entities.pop(entity), -1)

    def has_too_many_removals(self, max_removals: int) -> bool:
        return len(self.entities) - self.count > max_removals
