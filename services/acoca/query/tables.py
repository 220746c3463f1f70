"""Merged tables: the snapshots of one entity type, joined by id for a sub-query to read."""

from __future__ import annotations

import asyncio
from collections.abc import Sequence

from msgspec import Struct

from acoca.cdql import Row, Table
from acoca.domain.bounded import BoundedMap
from acoca.query.decoded_snapshot import ROWS_PER_TURN, DecodedSnapshot, import_numpy_for, inherit_indexes
from acoca.query.load_result import LoadResult
from acoca.query.merge import NewestWins
from acoca.query.selection import SourceSelection, Step
from acoca.query.source_reads import ProviderIndex, SourceRead
from acoca.singleflight import SingleFlight

_ROWS_PER_ENTRY = 16  # what an entry weighs beyond its rows, so that empty tables are bounded too


class TableInputs(Struct):
    """What a table is merged from. `snapshots[i]` serves `reads[i]`.

    `entities` are the declared ones not ruled out. They are in the table even if no snapshot has them,
    unless they are in `failed_entities`: the `entity` of each provider that failed, or None if it names none.
    """

    provider_index: ProviderIndex
    reads: Sequence[SourceRead]
    snapshots: list[DecodedSnapshot]
    entities: tuple[str, ...]
    failed_entities: frozenset[str | None] = frozenset()

    @property
    def key(self) -> object:
        return self.provider_index, self.entities, self.failed_entities, *[read.hit for read in self.reads]


def table_inputs(step: Step, selection: SourceSelection, results: list[LoadResult]) -> TableInputs:
    reads = [result.read for result in results if result.snapshot]
    snapshots = [result.snapshot for result in results if result.snapshot]
    # An entity of which nothing could be learnt is left out: nulls would claim that it has no values.
    failed = frozenset(result.read.provider.entity for result in results if result.snapshot is None)
    return TableInputs(step.provider_index, reads, snapshots, selection.entities, failed)


class Tables:
    """A cache of merged tables and their indexes, each valid while its snapshots stay the same."""

    def __init__(self, max_rows: int) -> None:
        self._merged: BoundedMap[object, tuple[list[DecodedSnapshot], Table]] = BoundedMap(max_rows)
        self._merging: SingleFlight[object, Table] = SingleFlight()

    def ready(self, inputs: TableInputs) -> Table | None:
        # A snapshot's own table has all of its values, even those too old for a stale fallback.
        if len(inputs.snapshots) == 1 and not inputs.provider_index.declared and not inputs.failed_entities:
            return inputs.snapshots[0].table
        found = self._merged.get(inputs.key)
        return found[1] if found and found[0] == inputs.snapshots else None

    async def build(self, inputs: TableInputs) -> Table:
        # The merge in flight may be of other snapshots, so check again after it.
        while (table := self.ready(inputs)) is None and (merging := self._merging.get(inputs.key)):
            await asyncio.wait([merging])
        if table is not None:
            return table
        return await self._merging.do(inputs.key, lambda: self._merge_and_keep(inputs))

    async def _merge_and_keep(self, inputs: TableInputs) -> Table:
        table = await _merge(inputs)
        await import_numpy_for(table)
        if outdated := self._merged.get(inputs.key):
            await inherit_indexes(table, outdated[1])
        weight = max(len(table.rows), len(inputs.snapshots))  # a snapshot is kept alive even if it has no row
        self._merged.put(inputs.key, (inputs.snapshots, table), weight + _ROWS_PER_ENTRY)
        return table


async def _merge(inputs: TableInputs) -> Table:
    declared = inputs.provider_index.declared
    candidates = set(inputs.entities)
    rows: dict[str, Row] = {
        entity: dict(declared[entity].row) for entity in candidates - inputs.failed_entities
    }
    layers = sorted(zip(inputs.reads, inputs.snapshots, strict=True), key=lambda layer: layer[1].stamp)
    precedence = NewestWins(layers)
    for read, snapshot in layers:
        names = (*snapshot.constants, *read.attributes)
        # The newer snapshot is laid over the older, which is right unless rows carry their own times.
        overlaps = precedence.has_row_times and precedence.overlaps(read, snapshot)
        for count, given in enumerate(snapshot.rows, 1):
            entity = given["id"]
            if (row := rows.get(entity)) is None:
                if entity in declared and entity not in candidates:
                    continue  # ruled out, so its own providers were not asked and its row would have holes
                row = rows[entity] = dict(declared[entity].row) if entity in declared else {"id": entity}
            for name in (
                (*snapshot.constants, *precedence.winning_attributes(read, snapshot, entity))
                if overlaps
                else names
            ):
                row[name] = given.get(name)
            if count % ROWS_PER_TURN == 0:
                await asyncio.sleep(0)

    def observed_at(entity: str, attribute: str) -> float | None:
        times = (snapshot.time_of(entity) for read, snapshot in layers if attribute in read.attributes)
        return max((at for at in times if at is not None), default=None)

    return Table([rows[entity] for entity in sorted(rows)], observed_at)
