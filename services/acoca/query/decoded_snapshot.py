"""A snapshot, decoded for evaluation."""

from __future__ import annotations

import asyncio
import math
import sys
from bisect import bisect_left
from collections.abc import Sequence
from functools import cached_property
from importlib import import_module
from typing import Any

import msgspec

from acoca.cdql import Row, SelectedRows, Table
from acoca.config import Provider
from acoca.config.proxy import ProxyProvider
from acoca.domain.attributes import room_for
from acoca.domain.context import Snapshot
from acoca.domain.freshness import FIRST_LIFETIME_S
from acoca.domain.turns import slices
from acoca.interfaces.query import AnswerWarning

ROWS_PER_TURN = 1_000
"""Work on a large snapshot yields to other queries after this many rows: about a millisecond."""

_decode_rows = msgspec.json.Decoder(list[Row]).decode


class DecodedSnapshot:
    """One source's entities as rows, with the times of their readings. It is immutable."""

    def __init__(self, snapshot: Snapshot, provider: Provider, rows: list[Row]) -> None:
        self.source = snapshot.source
        self.stamp = snapshot.stamp
        self.size = room_for(snapshot.size, len(snapshot.attributes), len(provider.attributes))
        self.size_bytes = snapshot.count_bytes()
        self.sent_at = snapshot.sent_at
        self.received_at = snapshot.received_at
        self.latency_s = snapshot.received_at - snapshot.sent_at
        self.pages = snapshot.pages or 1
        # Where rows carry their own times, none is newer than this.
        self.observed_at = min(snapshot.observed_at, max(snapshot.row_times, default=math.inf))
        self.attributes = frozenset(snapshot.attributes)
        self.constants = constants_of(provider, snapshot.source.bound)
        self.ids = snapshot.ids
        self.rows = rows
        self.row_times = snapshot.row_times
        self.lifetimes_s = snapshot.lifetimes_s
        # A proxy's snapshot has no rows, but a reply that stays encrypted until a request for it comes.
        self.reply: object = snapshot.values[0] if isinstance(provider, ProxyProvider) else None
        self.is_partial = snapshot.is_partial
        self.warnings = tuple(AnswerWarning(snapshot.source.provider, reason) for reason in snapshot.warnings)

    @cached_property
    def table(self) -> Table:
        # The table must not refer back to the snapshot: a cycle would keep a large feed in memory.
        ids, times, at, attributes = self.ids, self.row_times, self.observed_at, self.attributes
        return Table(
            self.rows, lambda entity, name: _time_of(entity, ids, times, at) if name in attributes else None
        )

    def lifetime_s(self, provider: Provider, attribute: str) -> float:
        return provider.lifetime_s(attribute, self.lifetimes_s.get(attribute, FIRST_LIFETIME_S))

    def time_of(self, entity: str) -> float | None:
        """When the entity's readings were taken, or None if it is not here."""
        return _time_of(entity, self.ids, self.row_times, self.observed_at)

    def oldest_time(self, rows: Sequence[Row]) -> float | None:
        """The earliest `time_of` these rows' entities, or None if none is here."""
        if rows and self.table.is_columnar(rows):
            if not self.row_times:
                return self.observed_at
            times = self._time_column
            return float((times.take(rows.positions) if isinstance(rows, SelectedRows) else times).min())
        each = (self.time_of(row["id"]) for part in slices(rows) for row in part)
        return min((at for at in each if at is not None), default=None)

    @cached_property
    def _time_column(self) -> Any:
        import numpy as np  # only for a large snapshot

        return np.array(self.row_times)


def _time_of(entity: str, ids: list[str], row_times: list[float], observed_at: float) -> float | None:
    index = bisect_left(ids, entity)
    if index == len(ids) or ids[index] != entity:
        return None
    return row_times[index] if row_times else observed_at


def constants_of(provider: Provider, bound: tuple[str, ...]) -> Row:
    """What holds for every entity of a source, without any call."""
    pairs = zip(provider.placeholders, bound, strict=False)
    constants = provider.static | {name: value for name, value in pairs if name not in provider.attributes}
    if provider.id is not None:
        constants.pop("id", None)  # a placeholder named `id` gives way to the reply's own
    return constants


async def import_numpy_for(table: Table) -> None:
    """In a thread, or else the first query of a large table would hold up every other for the import."""
    if "numpy" not in sys.modules and table.is_columnar(table.rows):
        await asyncio.to_thread(import_module, "numpy")


async def inherit_indexes(table: Table, predecessor: Table) -> None:
    """Or else the first query after a refresh would build them, and hold up every other meanwhile."""
    if len(table.rows) > ROWS_PER_TURN:
        for _ in table.index_like(predecessor):
            await asyncio.sleep(0)


async def decode(
    snapshot: Snapshot, provider: Provider, predecessor: DecodedSnapshot | None
) -> DecodedSnapshot:
    if isinstance(provider, ProxyProvider):
        return DecodedSnapshot(snapshot, provider, [])
    constants = constants_of(provider, snapshot.source.bound)
    rows: list[Row] = []
    for start in range(0, len(snapshot.ids), ROWS_PER_TURN):
        if start:
            await asyncio.sleep(0)
        end = start + ROWS_PER_TURN
        decoded = _decode_rows(b"[%b]" % b",".join(snapshot.values[start:end]))
        pairs = zip(snapshot.ids[start:end], decoded, strict=True)
        rows += [{**constants, **values, "id": entity} for entity, values in pairs]
    result = DecodedSnapshot(snapshot, provider, rows)
    if len(rows) >= ROWS_PER_TURN:
        await import_numpy_for(result.table)
    if predecessor:
        await inherit_indexes(result.table, predecessor.table)
    return result
