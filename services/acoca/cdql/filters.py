"""Row filters: compiled conditions on a single alias."""

from __future__ import annotations

from collections.abc import Callable, Sequence, Set
from typing import Any

from acoca.cdql.conditions import CompiledComparison, Condition
from acoca.cdql.frame import Frame
from acoca.cdql.values import NUMBERS, Row
from acoca.domain.turns import give_way

Filter = Callable[[Frame, Sequence[Row]], Sequence[Row]]

_COMPARABLE: dict[type, Set[type]] = {int: NUMBERS, float: NUMBERS, str: {str}, bool: {bool}}

# Most conditions compare an attribute with a constant. Written out, that takes no Python call for a row.
_SCANS: dict[str, Callable[[Sequence[Row], str, Set[type], Any], list[Row]]] = {
    "=": lambda rows, name, types, c: [r for r in rows if (v := r.get(name)) == c and type(v) in types],
    "!=": lambda rows, name, types, c: [r for r in rows if type(v := r.get(name)) in types and v != c],
    "<": lambda rows, name, types, c: [r for r in rows if type(v := r.get(name)) in types and v < c],
    "<=": lambda rows, name, types, c: [r for r in rows if type(v := r.get(name)) in types and v <= c],
    ">": lambda rows, name, types, c: [r for r in rows if type(v := r.get(name)) in types and v > c],
    ">=": lambda rows, name, types, c: [r for r in rows if type(v := r.get(name)) in types and v >= c],
}


def filter_by_columns(
    frame: Frame, alias: str, rows: Sequence[Row], condition: Condition
) -> Sequence[Row] | None:
    """The rows for which the condition is true, or None if they have to be tried one by one.

    `rows` must be the alias's whole table, or what an earlier call or an index gave, and not a slice of it.
    Other aliases stand for their current rows, so a join can filter one side against a row of the other.
    """
    table = frame.tables.get(alias)
    if table is None or not table.is_columnar(rows):
        return None
    from acoca.cdql import columnar

    return columnar.filtered(frame, alias, rows, condition)


def compile_filters(conditions: Sequence[Condition], alias: str) -> Filter:
    """Keeps the rows that satisfy all. Columns go first, so that fewer rows are tried one by one."""
    by_rows = [_row_filter(condition, alias) for condition in conditions]

    def keep(frame: Frame, rows: Sequence[Row]) -> Sequence[Row]:
        pending = by_rows
        if (table := frame.tables.get(alias)) and table.is_columnar(rows):
            pending = []
            for condition, row_filter in zip(conditions, by_rows, strict=True):
                if (kept := filter_by_columns(frame, alias, rows, condition)) is None:
                    pending.append(row_filter)
                else:
                    rows = kept
        for row_filter in pending:
            rows = row_filter(frame, rows)
        return rows

    return keep


def _row_filter(condition: Condition, alias: str) -> Filter:
    general = _general_filter(condition, alias)
    if not isinstance(condition, CompiledComparison):
        return general
    column, index = condition.left.column, condition.right.constant
    if column is None or column.view is not None or index is None:
        return general
    name = column.attribute
    if condition.operator == "in" and name == "id":
        return lambda frame, rows: _with_ids(rows, frame.constants[index].by_identity)
    if condition.operator not in _SCANS:
        return general
    scan = _SCANS[condition.operator]

    def keep(frame: Frame, rows: Sequence[Row]) -> Sequence[Row]:
        constant = frame.constants[index]
        types = _COMPARABLE.get(type(constant))
        return scan(rows, name, types, constant) if types else general(frame, rows)

    return keep


def _with_ids(rows: Sequence[Row], ids: dict[str, str]) -> list[Row]:
    return [row for row in rows if row["id"] in ids]


def _general_filter(condition: Condition, alias: str) -> Filter:
    holds = condition.holds

    def keep(frame: Frame, rows: Sequence[Row]) -> Sequence[Row]:
        current, kept = frame.current, []
        for row in rows:
            give_way()
            current[alias] = row
            if holds(frame):
                kept.append(row)
        return kept

    return keep
