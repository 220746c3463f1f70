"""Whose value is used where several parts give one: the newest reading's. No I/O."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

from acoca.cdql import Row
from acoca.query.decoded_snapshot import DecodedSnapshot
from acoca.query.source_reads import SourceRead

Layer = tuple[SourceRead, DecodedSnapshot]
Used = list[tuple[frozenset[str], Sequence[Row]]]


class NewestWins:
    def __init__(self, layers: Sequence[Layer]) -> None:
        self._layers = layers
        self._rivals: dict[Layer, list[Layer]] = {}

    @cached_property
    def has_row_times(self) -> bool:
        return any(part.row_times for _, part in self._layers)

    def is_contested(self, supply: SourceRead, part: DecodedSnapshot) -> bool:
        return bool(self._rivals_of(supply, part))

    def won(self, supply: SourceRead, part: DecodedSnapshot, entity: str) -> frozenset[str]:
        """The entity's attributes whose values are taken from `part`."""
        won, own_at = supply.attributes, part.time_of(entity)
        if own_at is None:
            return frozenset()
        for other, theirs in self._rivals_of(supply, part):
            if (at := theirs.time_of(entity)) is not None and (at, theirs.stamp) > (own_at, part.stamp):
                won -= other.attributes
        return won

    def share_of(self, supply: SourceRead, part: DecodedSnapshot, used: Used) -> Used:
        """Of the values that an answer used, those that came from `part`."""
        shares: dict[frozenset[str], list[Row]] = {}
        for attributes, rows in used:
            for row in rows:
                shares.setdefault(attributes & self.won(supply, part, row["id"]), []).append(row)
        return list(shares.items())

    @cached_property
    def _lists(self) -> list[Layer]:
        return [layer for layer in self._layers if layer[0].provider.id is not None]

    @cached_property
    def _singles(self) -> dict[str, list[Layer]]:
        by_entity: dict[str, list[Layer]] = {}
        for supply, part in self._layers:
            if supply.provider.id is None and part.ids:
                by_entity.setdefault(part.ids[0], []).append((supply, part))
        return by_entity

    def _rivals_of(self, supply: SourceRead, part: DecodedSnapshot) -> list[Layer]:
        """The other providers' parts that may have the same values. Found once for each part."""
        if (rivals := self._rivals.get((supply, part))) is None:
            singles = self._singles
            entities = (
                part.ids
                if len(part.ids) < len(singles)
                else [e for e in singles if part.time_of(e) is not None]
            )
            rivals = self._rivals[supply, part] = [
                (other, theirs)
                for other, theirs in (
                    *self._lists,
                    *(layer for e in entities for layer in singles.get(e, ())),
                )
                if other.provider is not supply.provider
                and not other.attributes.isdisjoint(supply.attributes)
            ]
        return rivals
