"""Conflict resolution between providers: of several values for one attribute, the newest wins. No I/O."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

from acoca.cdql import Row
from acoca.query.decoded_snapshot import DecodedSnapshot
from acoca.query.source_reads import SourceRead

Layer = tuple[SourceRead, DecodedSnapshot]
Used = list[tuple[frozenset[str], Sequence[Row]]]


class NewestWins:
    """Says which of several overlapping snapshots supplies each value."""

    def __init__(self, layers: Sequence[Layer]) -> None:
        self._layers = layers
        self._overlapping: dict[Layer, list[Layer]] = {}

    @cached_property
    def has_row_times(self) -> bool:
        return any(snapshot.row_times for _, snapshot in self._layers)

    def overlaps(self, read: SourceRead, snapshot: DecodedSnapshot) -> bool:
        return bool(self._overlapping_with(read, snapshot))

    def winning_attributes(self, read: SourceRead, snapshot: DecodedSnapshot, entity: str) -> frozenset[str]:
        """The entity's attributes whose values are taken from `snapshot`."""
        winning_attributes, own_at = read.attributes, snapshot.time_of(entity)
        if own_at is None:
            return frozenset()
        for other, theirs in self._overlapping_with(read, snapshot):
            if (at := theirs.time_of(entity)) is not None and (at, theirs.stamp) > (own_at, snapshot.stamp):
                winning_attributes -= other.attributes
        return winning_attributes

    def share_of(self, read: SourceRead, snapshot: DecodedSnapshot, used: Used) -> Used:
        """Of the values that an answer used, those that came from `snapshot`."""
        shares: dict[frozenset[str], list[Row]] = {}
        for attributes, rows in used:
            for row in rows:
                shares.setdefault(attributes & self.winning_attributes(read, snapshot, row["id"]), []).append(
                    row
                )
        return list(shares.items())

    @cached_property
    def _lists(self) -> list[Layer]:
        return [layer for layer in self._layers if layer[0].provider.id is not None]

    @cached_property
    def _singles(self) -> dict[str, list[Layer]]:
        by_entity: dict[str, list[Layer]] = {}
        for read, snapshot in self._layers:
            if read.provider.id is None and snapshot.ids:
                by_entity.setdefault(snapshot.ids[0], []).append((read, snapshot))
        return by_entity

    def _overlapping_with(self, read: SourceRead, snapshot: DecodedSnapshot) -> list[Layer]:
        """The other providers' snapshots that may have the same values. Found once for each snapshot."""
        if (overlapping := self._overlapping.get((read, snapshot))) is None:
            singles = self._singles
            entities = (
                snapshot.ids
                if len(snapshot.ids) < len(singles)
                else [e for e in singles if snapshot.time_of(e) is not None]
            )
            overlapping = self._overlapping[read, snapshot] = [
                (other, theirs)
                for other, theirs in (
                    *self._lists,
                    *(layer for e in entities for layer in singles.get(e, ())),
                )
                if other.provider is not read.provider and not other.attributes.isdisjoint(read.attributes)
            ]
        return overlapping
