"""The pushed side of one sub-query: the calls that it spares, its table, and its values' ages."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from acoca.cdql import Evaluation, Table
from acoca.interfaces.query import AnswerWarning, SourceVersion
from acoca.query.cache_policy import CachePolicy
from acoca.query.decoded_snapshot import DecodedSnapshot
from acoca.query.load_result import LoadResult
from acoca.query.merge import Layer, NewestWins, Used
from acoca.query.pushed.merging import MergedTables, MergeInputs, PushedLayer
from acoca.query.pushed.sparing import Sparing
from acoca.query.pushed.timed_table import TimedTable
from acoca.query.selection import SourceSelection, Step
from acoca.query.source_reads import SourceRead
from acoca.query.tables import Tables, table_inputs

_MAX_ENTITIES_NAMED = 100


class PushedAges(NamedTuple):
    """Of the values of one attribute that an answer used: the oldest, and some of those that are too old."""

    provider: str
    lifetime_s: float
    oldest_at: float
    too_old: list[str]


class PushedStep:
    """Call `spare`, then `table`, and after the evaluation `ages`.

    `faults` are of the providers whose latest readings could not be confirmed. `due_at` is when the
    answer may change without any new reading.
    """

    def __init__(
        self,
        step: Step,
        layers: Sequence[PushedLayer],
        faults: list[AnswerWarning],
        merged: MergedTables,
        policy: CachePolicy,
    ) -> None:
        self.layers = layers
        self.faults = faults
        self.due_at = math.inf
        self._step = step
        self._merged = merged
        self._policy = policy
        self._ids: frozenset[str] | None = None
        self._timed: TimedTable = layers[0][1].timed

    @property
    def versions(self) -> list[SourceVersion]:
        return [SourceVersion(read.source, view.changed_at) for read, view in self.layers]

    @property
    def has_entities(self) -> bool:
        return bool(self._timed.table.ids) and any(view.timed.table.ids for _, view in self.layers)

    def spare(self, selection: SourceSelection, evaluation: Evaluation) -> SourceSelection:
        """What is left to read of polled providers."""
        ids = evaluation.bindings(self._step.sub, "id")
        self._ids = None if ids is None else frozenset(ids)
        sparing = Sparing(self._step, self.layers, self._ids, self._policy)
        requirements = tuple(filter(None, map(sparing.remaining, selection.requirements)))
        self.due_at = sparing.valid_until
        return SourceSelection(requirements, selection.entities)

    async def table(self, selection: SourceSelection, loaded: list[LoadResult], tables: Tables) -> Table:
        index = self._step.provider_index
        if not (loaded or index.declared or len(self.layers) > 1):
            return self._timed.table
        for result in loaded:
            if result.snapshot and result.read.provider.entity is None and not result.read.source.bound:
                index.membership.record(result.snapshot, result.read.provider)
        polled = table_inputs(self._step, selection, loaded)
        table = await tables.build(polled) if loaded or index.declared else None
        inputs = MergeInputs(table, self.layers, index.declared, polled.failed_entities)
        if self._ids is None:
            key = polled.key, *(read.hit for read, _ in self.layers)
            inputs, self._timed = await self._merged.merge(key, inputs)
            self.layers = inputs.layers
        else:
            self._timed = await inputs.apply(inputs.empty(), list(self._ids))
        return self._timed.table

    def precedence(self, layers: Sequence[Layer]) -> NewestWins:
        """Among the polled layers, and against the pushed values."""
        return _PushedWins(layers, [read for read, _ in self.layers], self._timed)

    def ages(self, used: Used) -> Iterator[PushedAges]:
        timed, sla, now = self._timed, self._policy.sla, self._policy.arrived_at
        for attributes, rows in used:
            positions = timed.positions_of(rows)
            for read, _ in self.layers:
                for name in sorted(attributes & read.attributes):
                    if (lifetime_s := read.provider.lifetime_s(name)) == math.inf:
                        continue
                    limit_s = sla.age_limit_s(lifetime_s)
                    times = timed.times[timed.slots[read.source.provider, name]][positions]
                    oldest_at = float(np.fmin.reduce(times, initial=math.inf))
                    self.due_at = min(self.due_at, now + limit_s)
                    too_old = []
                    if oldest_at < now - limit_s:
                        old = np.arange(len(timed.table.ids))[positions][times < now - limit_s]
                        too_old = [timed.table.ids[at] for at in old[:_MAX_ENTITIES_NAMED].tolist()]
                    else:
                        self.due_at = min(self.due_at, oldest_at + limit_s)
                    if oldest_at != math.inf:
                        yield PushedAges(read.source.provider, lifetime_s, oldest_at, too_old)


class _PushedWins(NewestWins):
    """A polled value that a newer pushed one has replaced is not used."""

    def __init__(self, layers: Sequence[Layer], pushed: list[SourceRead], timed: TimedTable) -> None:
        super().__init__(layers)
        self._slots = [(read.source.provider, name) for read in pushed for name in read.attributes]
        self._timed = timed

    def overlaps(self, read: SourceRead, snapshot: DecodedSnapshot) -> bool:
        return any(name in read.attributes for _, name in self._slots) or super().overlaps(read, snapshot)

    def winning_attributes(self, read: SourceRead, snapshot: DecodedSnapshot, entity: str) -> frozenset[str]:
        lost = (slot[1] for slot in self._slots if not math.isnan(self._timed.time_at(slot, entity)))
        return super().winning_attributes(read, snapshot, entity).difference(lost)
