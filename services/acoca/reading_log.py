"""The entries of a pushed provider's log: their stored format, and reading them in order.

An entry holds the whole state of each entity that changed, so the newest entry that names an entity is all
that is needed of it. Compaction copies what is still needed of the oldest entries to a new one.
"""

from __future__ import annotations

from collections.abc import AsyncIterator
from typing import NamedTuple

import msgspec
from msgspec import Struct, structs

from acoca.config import Provider
from acoca.domain.errors import Unavailable
from acoca.interfaces.ingest import ReadingLog

FORMAT = 1
_DAMAGED = "The stored readings are damaged; restore the records."
_PAGE_BYTES = 2**20
_ENTITY_OVERHEAD_BYTES = 20
_ATTRIBUTE_OVERHEAD_BYTES = 20

AttributeKey = tuple[str, str, str, str]
"""The entity type, and an attribute's name, type and unit. A stored value is read only under the same."""


class StoredEntity(Struct, array_like=True, frozen=True, gc=False):
    """One entity. `values`, `stated_at` and `observed_at` have a member for each attribute.

    A value is JSON, or empty if none has come. Readings are ordered by the time that they state, and age
    from `observed_at`, which is never later than their arrival. `received_at` is the latest change.

    With no `values` it has gone, and readings up to `removed_at` do not bring it back.
    """

    id: str
    received_at: float
    values: tuple[bytes, ...] = ()
    stated_at: tuple[float, ...] = ()
    observed_at: tuple[float, ...] = ()
    removed_at: float = -1.0

    @property
    def size_bytes(self) -> int:
        """About what it takes in an entry."""
        overhead = _ENTITY_OVERHEAD_BYTES + _ATTRIBUTE_OVERHEAD_BYTES * len(self.values)
        return overhead + len(self.id) + sum(map(len, self.values))

    def widened(self, count: int) -> StoredEntity:
        """With no values for the further attributes, up to `count` in all."""
        if not (self.values and (more := count - len(self.values))):
            return self
        return structs.replace(
            self,
            values=self.values + (b"",) * more,
            stated_at=self.stated_at + (0.0,) * more,
            observed_at=self.observed_at + (0.0,) * more,
        )


class LogEntry(Struct, array_like=True, frozen=True):
    """`at` rises from each entry to the next. One that `is_copy` only repeats earlier ones."""

    at: float
    attributes: tuple[AttributeKey, ...]
    entities: list[StoredEntity]
    is_copy: bool = False


class NumberedEntry(NamedTuple):
    """If it `restarts`, entries were missed: the log is being read again from its oldest."""

    sequence: int
    entry: LogEntry
    restarts: bool


_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(LogEntry).decode


def attribute_keys(provider: Provider) -> tuple[AttributeKey, ...]:
    pairs = provider.attributes.items()
    return tuple((provider.type, name, each.type or "", each.unit or "") for name, each in pairs)


def encode_entry(entry: LogEntry) -> bytes:
    return bytes([FORMAT]) + _encode(entry)


def decode_entry(stored: bytes, attributes: tuple[AttributeKey, ...], *, keep_others: bool) -> LogEntry:
    """The entry as if it had been written with these attributes. Raises `Unavailable` if it is unreadable.

    With `keep_others`, any other attributes for which it has values follow them.
    """
    if stored[0] > FORMAT:
        raise Unavailable(f"Pushed readings have format {stored[0]}, and this acoca reads up to {FORMAT}.")
    try:
        entry = _decode(memoryview(stored)[1:])
    except msgspec.DecodeError:
        raise Unavailable(_DAMAGED) from None
    if entry.attributes == attributes:
        return entry
    if keep_others:
        attributes += tuple(
            key
            for place, key in enumerate(entry.attributes)
            if key not in attributes and any(each.values and each.values[place] for each in entry.entities)
        )
    places = [entry.attributes.index(key) if key in entry.attributes else None for key in attributes]
    entities = [_rearranged(entity, places) for entity in entry.entities]
    return LogEntry(entry.at, attributes, entities, entry.is_copy)


def _rearranged(entity: StoredEntity, places: list[int | None]) -> StoredEntity:
    values = tuple(b"" if at is None else entity.values[at] for at in places) if entity.values else ()
    if not any(values):
        return StoredEntity(entity.id, entity.received_at, removed_at=entity.removed_at)
    stated_at = tuple(0.0 if at is None else entity.stated_at[at] for at in places)
    observed_at = tuple(0.0 if at is None else entity.observed_at[at] for at in places)
    return StoredEntity(entity.id, entity.received_at, values, stated_at, observed_at, entity.removed_at)


async def entries_after(
    log: ReadingLog,
    provider: str,
    after: int,
    attributes: tuple[AttributeKey, ...],
    *,
    keep_others: bool = False,
) -> AsyncIterator[NumberedEntry]:
    """Up to the head that the log had when this began, or to a later one if it was trimmed meanwhile.

    With `keep_others`, each entry's attributes begin with those of the one before.
    """
    goal, floor = None, 0
    while goal is None or after < goal:
        page = await log.read(provider, after, _PAGE_BYTES)
        if page.head < after:  # the records were restored from an earlier backup
            after, goal = 0, None
            yield NumberedEntry(0, LogEntry(0.0, attributes, []), True)
            continue
        restarts = page.floor > after
        if goal is None or page.floor > floor:  # what was trimmed has been copied to later entries
            goal, floor = page.head, page.floor
        elif not page.entries:
            raise Unavailable(_DAMAGED)
        for sequence, stored in enumerate(page.entries, page.first):
            entry = decode_entry(stored, attributes, keep_others=keep_others)
            yield NumberedEntry(sequence, entry, restarts)
            after, restarts, attributes = sequence, False, entry.attributes
