"""A table with a time for each pushed value. Its next version is made without reading every row."""

from __future__ import annotations

import asyncio
import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np

from acoca.cdql import Row, SelectedRows
from acoca.cdql.column_indexes import SortedIds
from acoca.cdql.columns import Floats, Positions
from acoca.cdql.splice import Splice
from acoca.cdql.spliced_table import SplicedTable
from acoca.domain.bounded import BoundedMap
from acoca.domain.turns import paced

TimedRow = tuple[Row, Sequence[float]]
"""A row, and a time for each of the table's `slots`: NaN where the row's value is not from that provider."""
Slot = tuple[str, str]
"""A pushed provider, and one of its attributes."""
ObservedAt = Callable[[str, str], float | None]

CHANGES_PER_SPLICE = 2_000
_MAX_LOCATED_IDS = 1_000_000
_YIELDS_PER_TURN = 4


class TimedTable:
    """Immutable. `times` has a line for each slot, along the rows. `polled_at` dates the other values."""

    def __init__(self, slots: Sequence[Slot], polled_at: ObservedAt = lambda *_: None) -> None:
        self.slots = {slot: line for line, slot in enumerate(slots)}
        self.times: Floats = np.empty((len(slots), 0))
        self.table = SplicedTable([], [], polled_at)
        self._polled_at = polled_at
        self._located: BoundedMap[frozenset[str], Positions] = BoundedMap(_MAX_LOCATED_IDS)

    async def changed(self, changes: Mapping[str, TimedRow | None]) -> TimedTable:
        """The next version. None removes an entity."""
        old = self.table
        splice = Splice(old.ids, {entity: change and change[0] for entity, change in changes.items()})
        if not (splice.rows or splice.moves_rows):
            return self
        entities = [row["id"] for row in splice.rows]
        new_times = np.array([change[1] for each in entities if (change := changes[each])], float)
        new = TimedTable(list(self.slots), self._polled_at)
        new.times = splice.of_array(self.times, new_times.reshape(len(entities), len(self.slots)).T)
        ids = splice.of_list(old.ids, entities) if splice.moves_rows else old.ids
        # The table must not refer back to this object: a cycle would keep every version in memory.
        observed_at = partial(_observed_at, SortedIds(ids), self.slots, new.times, self._polled_at)
        new.table = SplicedTable(ids, splice.of_rows(old.rows), observed_at, old)
        if not splice.moves_rows:
            new._located = self._located
        for count, _ in enumerate(new.table.inherit(old, splice), 1):
            if count % _YIELDS_PER_TURN == 0:
                await asyncio.sleep(0)
        return new

    def time_at(self, slot: Slot, entity: str) -> float:
        position = self.table.sorted_ids.position(entity)
        return math.nan if position is None else float(self.times[self.slots[slot], position])

    def positions_of(self, rows: Sequence[Row]) -> Positions | slice:
        """Of some of the table's own rows."""
        if rows is self.table.rows:
            return slice(None)
        if isinstance(rows, SelectedRows) and rows.table is self.table:
            positions: Positions = rows.positions
            return positions
        return self._positions([row["id"] for row in rows])

    def times_of(self, slot: Slot, entities: frozenset[str]) -> Floats:
        """NaN for one that is not here. The order is the same for the same set."""
        if (positions := self._located.get(entities)) is None:
            positions = self._positions(sorted(entities))
            self._located.put(entities, positions, len(entities) + 100)
        if not self.table.ids:
            return np.full(len(entities), np.nan)
        return np.where(positions < 0, np.nan, self.times[self.slots[slot]].take(positions))

    def _positions(self, entities: Sequence[str]) -> Positions:
        found = map(self.table.sorted_ids.position, paced(entities))
        return np.array([-1 if position is None else position for position in found], np.intp)


def _observed_at(
    ids: SortedIds,
    slots: Mapping[Slot, int],
    times: Floats,
    polled_at: ObservedAt,
    entity: str,
    attribute: str,
) -> float | None:
    if (position := ids.position(entity)) is not None:
        for (_, name), line in slots.items():
            if name == attribute and not math.isnan(at := float(times[line, position])):
                return at
    return polled_at(entity, attribute)
