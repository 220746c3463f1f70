"""Semi-joins: an alias's rows for which some combination of the other aliases satisfies the condition."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain

from acoca.cdql.conditions import Check, Condition, combine, comparisons, operands
from acoca.cdql.filters import compile_filters
from acoca.cdql.frame import Frame
from acoca.cdql.index_lookup import Buckets, IndexLookup, bounded_distance, find_index_lookup, rows_at, size
from acoca.cdql.table import SelectedRows, Table
from acoca.cdql.terms import ColumnRef, Term, row_aliases
from acoca.cdql.values import NUMBERS, Row
from acoca.domain.turns import give_way

INDEXED_FROM_ROWS = 32  # a smaller table is scanned sooner than it is indexed
_FREE_COMPARISONS = 32  # a longer condition counts as join work even on a single alias


@dataclass(frozen=True, slots=True)
class _Loop:
    """One of a join's nested loops: tries each row of `alias` against the conjuncts that it completes."""

    alias: str
    holds: Check
    steps: int
    lookup: IndexLookup | None
    distance: tuple[ColumnRef, ColumnRef, Term] | None


class Matcher:
    """Selects the rows of one alias, by a nested-loop semi-join.

    `others` are the aliases to combine with, in dependency order. Each must have been selected.
    """

    def __init__(self, alias: str, condition: Condition, others: Sequence[str]) -> None:
        self._alias = alias
        self._others = others
        conjuncts = operands("and", condition)
        own = [part for part in conjuncts if set(row_aliases(part.uses)) <= {alias}]
        joining = [part for part in conjuncts if not set(row_aliases(part.uses)) <= {alias}]
        self._filters = [compile_filters(own, alias)] if own else []
        self._steps_per_row = max(0, _length(own) - _FREE_COMPARISONS)
        self._joins = [_loops(alias, group, joining) for group in _linked_groups(alias, others, joining)]
        self._probe = find_index_lookup(condition, alias, set())
        self._lookups_from = {
            other: lookup
            for other in others
            if (lookup := find_index_lookup(combine("and", joining), alias, {other}))
        }

    def select(self, frame: Frame, table: Table) -> Sequence[Row]:
        """In the table's order. The list may be the table's own."""
        rows = table.rows
        return self.keep(frame, rows if len(rows) < INDEXED_FROM_ROWS else self._candidates(frame, table))

    def keep(self, frame: Frame, rows: Sequence[Row]) -> Sequence[Row]:
        for other in self._others:
            if not frame.matches[other]:
                return []
        if self._steps_per_row:
            frame.spend(self._steps_per_row * len(rows))
        for keep in self._filters:
            # So few rows take microseconds. Only losing the processor could end their turn, and a pause
            # would send all of the consumer's other hits through the scheduler's queue.
            if len(rows) >= INDEXED_FROM_ROWS:
                give_way()
            rows = keep(frame, rows)
        for loops in self._joins:
            rows = self._joined(frame, rows, loops)
        return rows

    def _joined(self, frame: Frame, rows: Sequence[Row], loops: Sequence[_Loop]) -> Sequence[Row]:
        def holds(row: Row) -> bool:
            give_way()
            frame.current[self._alias] = row
            return _exists(frame, loops)

        if (
            len(loops) == 1
            and (distance := loops[0].distance)
            and self._has_columns(frame, rows, loops[0].alias)
        ):
            own, other, radius = distance
            if type(radius_m := radius.value(frame)) in NUMBERS and radius_m >= 0:
                from acoca.cdql.distance_join import within_radius

                frame.spend(len(rows))
                return within_radius(frame, rows, own, other, radius_m, holds)
        return list(filter(holds, rows))

    def _has_columns(self, frame: Frame, rows: Sequence[Row], other: str) -> bool:
        """Whether the rows are worth their columns, and the other alias's matches are at known positions."""
        table, matches = frame.tables.get(self._alias), frame.matches[other]
        has_positions = matches is frame.tables[other].rows or isinstance(matches, SelectedRows)
        return has_positions and table is not None and table.is_columnar(rows)

    def _candidates(self, frame: Frame, table: Table) -> Sequence[Row]:
        """The fewest rows that any index offers."""
        best = self._probe(frame, table) if self._probe else None
        fewest = len(table.rows) if best is None else min(size(best), len(table.rows))
        for other, lookup in self._lookups_from.items():
            found = _look_up_from_each(frame, table, other, lookup, fewest)
            if found is not None:
                best, fewest = found, size(found)
        return table.rows if best is None or fewest == len(table.rows) else rows_at(table, best)


def _look_up_from_each(
    frame: Frame, table: Table, other: str, lookup: IndexLookup, max_rows: int
) -> Buckets | None:
    """What the probe finds from all the matches of `other`, or None if that is no fewer than `most_rows`."""
    if len(frame.matches[other]) >= max_rows:
        return None
    found: Buckets = []
    for _ in frame.combinations([other]):
        buckets = lookup(frame, table)
        frame.spend(len(buckets))
        max_rows -= size(buckets)
        if max_rows <= 0:
            return None
        found += buckets
    return found


def _exists(frame: Frame, loops: Sequence[_Loop]) -> bool:
    loop, inner = loops[0], loops[1:]
    matches = frame.matches[loop.alias]
    rows: Iterable[Row] = matches
    if loop.lookup and len(matches) >= INDEXED_FROM_ROWS:
        frame.spend(loop.steps)
        rows = map(
            matches.__getitem__, chain.from_iterable(loop.lookup(frame, frame.matches_table(loop.alias)))
        )
    for row in rows:
        frame.spend(loop.steps)
        frame.current[loop.alias] = row
        if loop.holds(frame) and (not inner or _exists(frame, inner)):
            return True
    return False


def _linked_groups(alias: str, others: Sequence[str], conjuncts: list[Condition]) -> list[list[str]]:
    """Aliases that share no conjunct are searched apart, so their sizes add up instead of multiplying."""
    groups: list[set[str]] = []
    for conjunct in conjuncts:
        linked = set(row_aliases(conjunct.uses)) - {alias}
        touched = [group for group in groups if group & linked]
        groups = [group for group in groups if not group & linked] + [linked.union(*touched)]
    return [[other for other in others if other in group] for group in groups]


def _loops(alias: str, group: list[str], conjuncts: list[Condition]) -> list[_Loop]:
    loops, given = [], {alias}
    for other in group:
        give_way()
        completed = [part for part in conjuncts if set(row_aliases(part.uses)) - given == {other}]
        condition = combine("and", completed)
        loops.append(
            _Loop(
                other,
                condition.holds,
                max(1, _length(completed)),
                find_index_lookup(condition, other, given),
                bounded_distance(condition, alias),
            )
        )
        given = given | {other}
    return loops


def _length(conditions: list[Condition]) -> int:
    return sum(1 for condition in conditions for _ in comparisons(condition))
