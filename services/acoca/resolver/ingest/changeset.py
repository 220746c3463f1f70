"""What new readings would change in a pushed provider's entities: their order, and the bounds. No I/O."""

from __future__ import annotations

import math
from typing import Literal

from msgspec import structs

from acoca.config.ingest import Ingest
from acoca.domain.freshness import UNKNOWN_TIME, is_from_the_future
from acoca.reading_log import StoredEntity
from acoca.resolver.ingest.messages import PushedReading
from acoca.resolver.ingest.state import LogState
from acoca.resolver.reading_times import CLOCK_SKEW_S

MAX_ENTITY_BYTES = 256 * 2**10

Verdict = Literal["accepted", "duplicate", "older", "max_entities", "max_size", "entity_size"]


class Changeset:
    """The entities that some readings change. The state stays as it is until they are in the log.

    An entity that has not changed since `void_until` has expired or was purged, and counts as absent.
    """

    def __init__(self, state: LogState, limits: Ingest, void_until: float, now: float) -> None:
        self.entities: dict[str, StoredEntity] = {}
        self._held = state.entities
        self._names = [name for _, name, _, _ in state.attributes]
        self._void_until = void_until
        self._now = now
        self._spare_entities = limits.max_entities - state.count
        self._spare_bytes = limits.max_bytes - state.size_bytes

    def add(self, reading: PushedReading) -> Verdict:
        stored = self.entities.get(reading.id) or self._held.get(reading.id)
        held = stored.widened(len(self._names)) if stored and stored.received_at > self._void_until else None
        changed = self._merged(held, reading) if reading.values else self._removed(held, reading)
        if isinstance(changed, str):
            return changed
        if changed.received_at <= self._void_until:  # or it would be acknowledged, and never seen
            changed = structs.replace(changed, received_at=math.nextafter(self._void_until, math.inf))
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
        return "accepted" if changed.values or (held and held.values) else "duplicate"

    def _comparable(self, at: float, held: StoredEntity, reading: PushedReading) -> float:
        """A held time, to compare with the reading's. Minus infinity if our clock has been set back since."""
        if reading.has_own_time:
            return at if at <= self._now + 2 * CLOCK_SKEW_S else -math.inf
        at = min(at, held.received_at)  # an arrival is compared with our clock, not with the sensor's
        return -math.inf if is_from_the_future(at, self._now) else at

    def _removed(self, held: StoredEntity | None, reading: PushedReading) -> StoredEntity | Verdict:
        at = reading.stated_at
        if held and held.values:
            if any(at < self._comparable(each, held, reading) for each in held.stated_at):
                return "older"
            return StoredEntity(reading.id, reading.received_at, removed_at=max(at, *held.stated_at))
        if reading.has_own_time and at > max(UNKNOWN_TIME, held.removed_at if held else UNKNOWN_TIME):
            # An older reading may still be on its way.
            return StoredEntity(reading.id, reading.received_at, removed_at=at)
        return "duplicate"

    def _merged(self, held: StoredEntity | None, reading: PushedReading) -> StoredEntity | Verdict:
        """Of two values with the same time, the later to arrive stands: many clocks count whole seconds."""
        at, received_at, count = reading.stated_at, reading.received_at, len(reading.values)
        observed_at = min(at, received_at if reading.sent_after is None else reading.sent_after)
        removed_at = held.removed_at if held else -1.0
        if held and at <= removed_at:
            if at <= self._comparable(removed_at, held, reading):
                return "older"
            removed_at = math.nextafter(at, -math.inf)  # so that it keeps out none that follow this one
        if held is None or not held.values:
            times = (at,) * count, (observed_at,) * count
            new = StoredEntity(reading.id, received_at, reading.values, *times, removed_at)
            return new.widened(len(self._names))
        values, stated, observed = list(held.values), list(held.stated_at), list(held.observed_at)
        verdict: Verdict = "duplicate"
        for place, value in enumerate(reading.values):
            if not value or (value == values[place] and at == stated[place]):
                continue
            if (
                not values[place]
                or at >= stated[place]
                or at >= self._comparable(stated[place], held, reading)
            ):
                values[place], stated[place], observed[place], verdict = value, at, observed_at, "accepted"
                for other in range(count, len(values)):  # the same attribute, with another type or unit
                    if self._names[other] == self._names[place] and stated[other] <= at:
                        values[other] = b""
            elif verdict == "duplicate":
                verdict = "older"
        if verdict != "accepted":
            return verdict
        if not is_from_the_future(held.received_at, self._now):
            received_at = max(received_at, held.received_at)
        return StoredEntity(
            reading.id, received_at, tuple(values), tuple(stated), tuple(observed), removed_at
        )
