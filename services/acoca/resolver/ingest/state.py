"""A pushed provider's entities as its log has them, and what new readings would change. No I/O."""

from __future__ import annotations

import math
from collections import deque
from typing import Literal, NamedTuple

from acoca.config.ingest import Ingest
from acoca.reading_log import LogEntry, StoredEntity
from acoca.resolver.ingest.messages import PushedReading
from acoca.resolver.reading_times import CLOCK_SKEW_S

MAX_ENTITY_BYTES = 256 * 2**10
REMOVALS_KEPT_S = 86_400.0

_ENTRY_OVERHEAD_BYTES = 200
_SLACK_BYTES = 2**20

Verdict = Literal["accepted", "duplicate", "older", "max_entities", "max_size", "entity_size"]


class _Logged(NamedTuple):
    """An entry of the log, and the entities that it names."""

    sequence: int
    size_bytes: int
    ids: tuple[str, ...]


class LogState:
    """The result of applying a log's entries up to `sequence`.

    `count` and `size_bytes` are of the entities that exist. `entities` also has the remembered removals.
    """

    def __init__(self) -> None:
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
        self._logged.append(_Logged(sequence, entry_bytes, tuple(each.id for each in entry.entities)))
        self._logged_bytes += entry_bytes
        self.sequence, self.at = sequence, entry.at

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
    def oldest_sequence(self) -> int:
        return self._logged[0].sequence if self._logged else 0

    @property
    def needs_compaction(self) -> bool:
        return self._logged_bytes > 2 * (self.size_bytes + self._removals_bytes) + _SLACK_BYTES

    def oldest_entries(self, max_bytes: int, now: float, max_removals: int) -> tuple[int, list[StoredEntity]]:
        """The last of the oldest few entries, and what has to be copied before they are trimmed."""
        keeps_removals = len(self.entities) - self.count <= max_removals
        needed: list[StoredEntity] = []
        through = 0
        for through, size_bytes, ids in self._logged:
            for entity in (self.entities[each] for each in ids if self._newest_entry.get(each) == through):
                if entity.values or (keeps_removals and entity.removed_at > now - REMOVALS_KEPT_S):
                    needed.append(entity)
            if (max_bytes := max_bytes - size_bytes) <= 0:
                break
        return through, needed

    def trim(self, through: int) -> None:
        while self._logged and self._logged[0].sequence <= through:
            sequence, size_bytes, ids = self._logged.popleft()
            self._logged_bytes -= size_bytes
            for entity in ids:
                if self._newest_entry.get(entity) == sequence:
                    del self._newest_entry[entity]
                    self._tally(self.entities.pop(entity), -1)

    def has_too_many_removals(self, max_removals: int) -> bool:
        return len(self.entities) - self.count > max_removals


class Changeset:
    """The entities that some readings change. The state stays as it is until they are in the log.

    An entity that has not changed since `void_until` has expired or was purged, and counts as absent.
    """

    def __init__(self, state: LogState, limits: Ingest, void_until: float) -> None:
        self.entities: dict[str, StoredEntity] = {}
        self._held = state.entities
        self._void_until = void_until
        self._spare_entities = limits.max_entities - state.count
        self._spare_bytes = limits.max_bytes - state.size_bytes

    def add(self, reading: PushedReading) -> Verdict:
        stored = self.entities.get(reading.id) or self._held.get(reading.id)
        held = stored if stored and stored.received_at > self._void_until else None
        changed = _merged(held, reading) if reading.values else _removed(held, reading)
        if isinstance(changed, str):
            return changed
        size_bytes = changed.size_bytes if changed.values else 0
        more_entities = bool(changed.values) - bool(stored and stored.values)
        more_bytes = size_bytes - (stored.size_bytes if stored and stored.values else 0)
        if size_bytes > MAX_ENTITY_BYTES:
            return "entity_size"
        if more_entities > 0 and more_entities > self._spare_entities:
            return "max_entities"
        if more_bytes > 0 and more_bytes > self._spare_bytes:
            return "max_size"
        self._spare_entities -= more_entities
        self._spare_bytes -= more_bytes
        self.entities[reading.id] = changed
        return "accepted"


def _removed(held: StoredEntity | None, reading: PushedReading) -> StoredEntity | Verdict:
    if held is None or not held.values:
        return "duplicate"
    if reading.stated_at < max(held.observed_at):
        return "older"
    return StoredEntity(reading.id, reading.received_at, removed_at=max(reading.stated_at, *held.stated_at))


def _merged(held: StoredEntity | None, reading: PushedReading) -> StoredEntity | Verdict:
    """Of two values with the same time, the later to arrive stands: many clocks count whole seconds."""
    at, received_at, count = reading.stated_at, reading.received_at, len(reading.values)
    observed_at = min(at, received_at if reading.sent_after is None else reading.sent_after)
    removed_at = held.removed_at if held else -1.0
    latest_plausible = received_at + 2 * CLOCK_SKEW_S  # a time beyond it shows that our clock was set back
    if at <= removed_at <= latest_plausible:
        return "older"
    if held is None or not held.values:
        return StoredEntity(
            reading.id, received_at, reading.values, (at,) * count, (observed_at,) * count, removed_at
        )
    values, stated, observed = list(held.values), list(held.stated_at), list(held.observed_at)
    verdict: Verdict = "duplicate"
    for place, value in enumerate(reading.values):
        if not value or (value == values[place] and at == stated[place]):
            continue
        if not values[place] or at >= stated[place] or stated[place] > latest_plausible:
            values[place], stated[place], observed[place], verdict = value, at, observed_at, "accepted"
        elif verdict == "duplicate":
            verdict = "older"
    if verdict != "accepted":
        return verdict
    received_at = max(received_at, held.received_at)
    return StoredEntity(reading.id, received_at, tuple(values), tuple(stated), tuple(observed), removed_at)
