"""The parts of one entity type, merged by id into the table that a sub-query reads."""

from __future__ import annotations

import asyncio
from collections.abc import Sequence

from msgspec import Struct

from acoca.cdql import Row, Table
from acoca.domain.bounded import BoundedMap
from acoca.query.decoded_snapshot import ROWS_PER_TURN, DecodedSnapshot, inherit_indexes
from acoca.query.merge import NewestWins
from acoca.query.source_reads import ProviderIndex, SourceRead

_ROWS_PER_ENTRY = 16  # what an entry weighs beyond its rows, so that empty tables are bounded too


class TableInputs(Struct):
    """`parts[i]` serves `supplies[i]`. `entities` are the named ones still in play.

    They are in the table even if no part has them, unless they are `silent`: that has the `entity` of
    each provider that failed, or None where it names none.
    """

    suppliers: ProviderIndex
    supplies: Sequence[SourceRead]
    parts: list[DecodedSnapshot]
    entities: tuple[str, ...]
    silent: frozenset[str | None] = frozenset()

    @property
    def key(self) -> object:
        return self.suppliers, self.entities, self.silent, *[supply.hit for supply in self.supplies]


class Tables:
    """Keeps merged tables, with their indexes, for as long as their parts stay the same."""

    def __init__(self, max_rows: int) -> None:
        self._merged: BoundedMap[object, tuple[list[DecodedSnapshot], Table]] = BoundedMap(max_rows)
        self._merging: dict[object, asyncio.Event] = {}

    def ready(self, makeup: TableInputs) -> Table | None:
        # A part's own table has all of its values, even those that were too old to stand in.
        if len(makeup.parts) == 1 and not makeup.suppliers.declared and not makeup.silent:
            return makeup.parts[0].table
        found = self._merged.get(makeup.key)
        return found[1] if found and found[0] == makeup.parts else None

    async def build(self, makeup: TableInputs) -> Table:
        # A large merge takes many turns, during which other queries come for the same table.
        while (table := self.ready(makeup)) is None and (merging := self._merging.get(makeup.key)):
            await merging.wait()
        if table is not None:
            return table
        done = self._merging[makeup.key] = asyncio.Event()
        try:
            table = await _merge(makeup)
            if outdated := self._merged.get(makeup.key):
                await inherit_indexes(table, outdated[1])
            weight = max(len(table.rows), len(makeup.parts))  # a part is kept alive even if it has no row
            self._merged.put(makeup.key, (makeup.parts, table), weight + _ROWS_PER_ENTRY)
        finally:
            del self._merging[makeup.key]
            done.set()
        return table


async def _merge(makeup: TableInputs) -> Table:
    declared = makeup.suppliers.declared
    in_play = set(makeup.entities)
    rows: dict[str, Row] = {entity: dict(declared[entity].row) for entity in in_play - makeup.silent}
    layers = sorted(zip(makeup.supplies, makeup.parts, strict=True), key=lambda layer: layer[1].stamp)
    contest = NewestWins(layers)
    for supply, part in layers:
        names = (*part.constants, *supply.attributes)
        # The newer part is laid over the older, which is right unless rows carry their own times.
        contested = contest.has_row_times and contest.is_contested(supply, part)
        for count, given in enumerate(part.rows, 1):
            entity = given["id"]
            if (row := rows.get(entity)) is None:
                if entity in declared and entity not in in_play:
                    continue  # ruled out, so its own providers were not asked and its row would have holes
                row = rows[entity] = dict(declared[entity].row) if entity in declared else {"id": entity}
            for name in (*part.constants, *contest.won(supply, part, entity)) if contested else names:
                row[name] = given.get(name)
            if count % ROWS_PER_TURN == 0:
                await asyncio.sleep(0)

    def observed_at(entity: str, attribute: str) -> float | None:
        times = (part.time_of(entity) for supply, part in layers if attribute in supply.attributes)
        return max((at for at in times if at is not None), default=None)

    return Table([rows[entity] for entity in sorted(rows)], observed_at)
