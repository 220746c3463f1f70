"""Merges pushed values with polled ones, and with each other, by id. The newest value wins."""

from __future__ import annotations

import asyncio
import math
from bisect import bisect_left
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from operator import itemgetter

from acoca.cdql import Row, Table
from acoca.domain.bounded import BoundedMap
from acoca.query.pushed.timed_table import CHANGES_PER_SPLICE, TimedRow, TimedTable
from acoca.query.pushed.view import PushedView
from acoca.query.source_reads import Declared, SourceRead

PushedLayer = tuple[SourceRead, PushedView]

_ROWS_PER_TURN = 250
_ROWS_PER_ENTRY = 16


@dataclass(frozen=True, slots=True)
class MergeInputs:
    """`polled` is merged already. A `declared` entity that is not in it was ruled out, unless it `failed`."""

    polled: Table | None
    layers: Sequence[PushedLayer]
    declared: Mapping[str, Declared]
    failed: Collection[str | None]

    def empty(self) -> TimedTable:
        slots = [(read.source.provider, name) for read, _ in self.layers for name in read.hit.attributes]
        return TimedTable(slots, self.polled.observed_at) if self.polled else TimedTable(slots)

    def all_ids(self) -> list[str]:
        polled = [row["id"] for row in self.polled.rows] if self.polled else []
        return polled + [entity for _, view in self.layers for entity in view.timed.table.ids]

    def ids_changed_since(self, earlier: MergeInputs) -> list[str] | None:
        if earlier.polled is not self.polled or earlier.failed != self.failed:
            return None
        changed: list[str] = []
        for (_, view), (_, former) in zip(self.layers, earlier.layers, strict=True):
            if (ids := view.ids_changed_since(former)) is None:
                return None
            changed += ids
        return changed

    async def apply(self, timed: TimedTable, ids: Sequence[str]) -> TimedTable:
        """`timed`, with these entities merged anew."""
        ids = list(dict.fromkeys(ids))
        step = max(CHANGES_PER_SPLICE, len(ids) // 16)
        for start in range(0, len(ids), step):
            changes: dict[str, TimedRow | None] = {}
            for entity in ids[start : start + step]:
                changes[entity] = self._merged(entity)
                if len(changes) % _ROWS_PER_TURN == 0:
                    await asyncio.sleep(0)
            timed = await timed.changed(changes)
        return timed

    def _merged(self, entity: str) -> TimedRow | None:
        polled = self._polled_row(entity)
        row, exists = dict(polled) if polled else {"id": entity}, polled is not None
        if polled is None and entity in self.declared:
            if entity not in self.failed:
                return None
            row = dict(self.declared[entity].row)
        times: list[float] = []
        winners: dict[str, int] = {}
        for read, view in self.layers:
            timed, names = view.timed, read.hit.attributes
            if (position := timed.table.sorted_ids.position(entity)) is None:
                times += [math.nan] * len(names)
                continue
            given, own_times, exists = timed.table.rows[position], timed.times[:, position].tolist(), True
            row.update(view.provider.static)
            for name in names:
                at, rival = own_times[timed.slots[read.source.provider, name]], winners.get(name)
                if at >= (self._polled_at(entity, name) if rival is None else times[rival]):  # not if NaN
                    if rival is not None:
                        times[rival] = math.nan
                    row[name], winners[name] = given[name], len(times)
                    times.append(at)
                else:
                    times.append(math.nan)
        return (row, times) if exists else None

    def _polled_at(self, entity: str, attribute: str) -> float:
        at = self.polled.observed_at(entity, attribute) if self.polled else None
        return -math.inf if at is None else at

    def _polled_row(self, entity: str) -> Row | None:
        rows = self.polled.rows if self.polled else ()
        position = bisect_left(rows, entity, key=itemgetter("id"))
        return rows[position] if position < len(rows) and rows[position]["id"] == entity else None


class MergedTables:
    """A cache of merged tables. A reading changes its own row, and only a new polled snapshot changes all."""

    def __init__(self, max_rows: int) -> None:
        self._kept: BoundedMap[object, tuple[MergeInputs, TimedTable]] = BoundedMap(max_rows)
        self._merging: dict[object, asyncio.Event] = {}

    async def merge(self, key: object, inputs: MergeInputs) -> tuple[MergeInputs, TimedTable]:
        """The views in the result may be newer than those given."""
        while (merging := self._merging.get(key)) is not None:
            await merging.wait()
        self._merging[key] = done = asyncio.Event()
        try:
            kept = self._kept.get(key)
            changed = inputs.ids_changed_since(kept[0]) if kept else None
            if kept and changed is None and kept[0].ids_changed_since(inputs) is not None:
                return kept  # a later query was here first
            if kept and changed is not None:
                timed = await inputs.apply(kept[1], changed)
            else:
                timed = await inputs.apply(inputs.empty(), inputs.all_ids())
            self._kept.put(key, (inputs, timed), len(timed.table.ids) + _ROWS_PER_ENTRY)
            return inputs, timed
        finally:
            del self._merging[key]
            done.set()
