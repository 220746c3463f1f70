"""Row filters: compiled conditions on a single alias."""

from __future__ import annotations

from collections.abc import Callable, Set
from typing import Any

from acoca.cdql.conditions import CompiledComparison, Condition
from acoca.cdql.frame import Frame
from acoca.cdql.values import NUMBERS, Row
from acoca.domain.turns import give_way

Filter = Callable[[Frame, list[Row]], list[Row]]

_COMPARABLE: dict[type, Set[type]] = {int: NUMBERS, float: NUMBERS, str: {str}, bool: {bool}}

# Most conditions compare an attribute with a constant. Written out, that takes no Python call for a row.
_SCANS: dict[str, Callable[[list[Row], str, Set[type], Any], list[Row]]] = {
    "=": lambda rows, name, types, c: [r for r in rows if (v := r.get(name)) == c and type(v) in types],
    "!=": lambda rows, name, types, c: [r for r in rows if type(v := r.get(name)) in types and v != c],
    "<": lambda rows, name, types, c: [r for r in rows if type(v := r.get(name)) in types and v < c],
    "<=": lambda rows, name, types, c: [r for r in rows if type(v := r.get(name)) in types and v <= c],
    ">": lambda rows, name, types, c: [r for r in rows if type(v := r.get(name)) in types and v > c],
    ">=": lambda rows, name, types, c: [r for r in rows if type(v := r.get(name)) in types and v >= c],
}


def compile_filter(condition: Condition, alias: str) -> Filter:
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

    def keep(frame: Frame, rows: list[Row]) -> list[Row]:
        constant = frame.constants[index]
        types = _COMPARABLE.get(type(constant))
        return scan(rows, name, types, constant) if types else general(frame, rows)

    return keep


def _with_ids(rows: list[Row], ids: dict[str, str]) -> list[Row]:
    return [row for row in rows if row["id"] in ids]


def _general_filter(condition: Condition, alias: str) -> Filter:
    holds = condition.holds

    def keep(frame: Frame, rows: list[Row]) -> list[Row]:
        current, kept = frame.current, []
        for row in rows:
            give_way()
            current[alias] = row
            if holds(frame):
                kept.append(row)
        return kept

    return keep
