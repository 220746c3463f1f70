"""Index look-ups: find, through a table's indexes, the few rows that a condition could hold for."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Sequence, Set
from itertools import chain
from typing import Any

from acoca.cdql.conditions import CompiledComparison, Condition
from acoca.cdql.frame import Frame
from acoca.cdql.table import Table
from acoca.cdql.terms import ColumnRef, Term
from acoca.cdql.values import MIRRORED, NUMBERS, Row, identity
from acoca.domain.geo import as_point

_COLUMNAR_FROM_SHARE = 0.02  # fewer of a table's rows are tried sooner than its columns are scanned

Buckets = list[list[int]]
"""Positions in a table, left in groups so that they can be counted before any is visited."""

IndexLookup = Callable[[Frame, Table], Buckets]


def find_index_lookup(condition: Condition, alias: str, given: Set[str]) -> IndexLookup | None:
    """A probe for at least those rows of `alias` that satisfy the condition, if an index can give them.

    It may read the current rows of the aliases in `given`.
    """
    if isinstance(condition, CompiledComparison):
        return _comparison_lookup(condition, alias, given)
    if condition.operator not in ("and", "or"):
        return None
    lookups = [lookup for part in condition.parts if (lookup := find_index_lookup(part, alias, given))]
    if condition.operator == "and" and lookups:
        return lambda frame, table: min((lookup(frame, table) for lookup in lookups), key=size)
    if condition.operator == "or" and len(lookups) == len(condition.parts):
        return lambda frame, table: [bucket for lookup in lookups for bucket in lookup(frame, table)]
    return None


def size(buckets: Buckets) -> int:
    return sum(map(len, buckets))


def rows_at(table: Table, buckets: Buckets) -> Sequence[Row]:
    """Once each, in the table's order."""
    rows = table.rows
    if table.is_columnar(rows) and size(buckets) > len(rows) * _COLUMNAR_FROM_SHARE:
        from acoca.cdql import columnar

        return columnar.rows_at(table, chain.from_iterable(buckets))
    return [rows[position] for position in sorted(set(chain.from_iterable(buckets)))]


def equated(comparison: CompiledComparison, alias: str) -> tuple[ColumnRef, Term] | None:
    """For `=` or `in` between an attribute of `alias` and something that does not depend on `alias`."""
    for operator, side, other in _orientations(comparison):
        if (
            operator in ("=", "in")
            and side.column
            and side.column.alias == alias
            and alias not in other.aliases
        ):
            return side.column, other
    return None


def bounded_distance(condition: Condition, alias: str) -> tuple[ColumnRef, ColumnRef, Term] | None:
    """For a fixed limit on the distance from an attribute of `alias` to another alias's: both, and it."""
    if isinstance(condition, CompiledComparison):
        for operator, side, radius in _orientations(condition):
            if operator in ("<", "<=") and side.ends and not radius.aliases:
                for own, other in (side.ends, side.ends[::-1]):
                    if own.column and other.column and own.column.alias == alias != other.column.alias:
                        return own.column, other.column, radius
    return None


def equal_values(comparison: CompiledComparison, other: Term, frame: Frame) -> Collection[Any]:
    """What the attribute that is `equated` with `other` has to be one of."""
    value = other.value(frame)
    return value.by_identity.values() if comparison.operator == "in" else (value,)


def _orientations(comparison: CompiledComparison) -> Iterator[tuple[str, Term, Term]]:
    yield comparison.operator, comparison.left, comparison.right
    if comparison.operator in MIRRORED:
        yield MIRRORED[comparison.operator], comparison.right, comparison.left


def _comparison_lookup(comparison: CompiledComparison, alias: str, given: Set[str]) -> IndexLookup | None:
    if (equation := equated(comparison, alias)) and given >= set(equation[1].aliases):
        return _value_lookup(comparison, *equation)
    for operator, side, radius in _orientations(comparison):
        if operator in ("<", "<=") and side.ends:
            for end, centre in (side.ends, side.ends[::-1]):
                if end.column and end.column.alias == alias and given >= {*centre.aliases, *radius.aliases}:
                    return _place_lookup(end.column.attribute, centre, radius)
    return None


def _value_lookup(comparison: CompiledComparison, column: ColumnRef, other: Term) -> IndexLookup:
    def lookup(frame: Frame, table: Table) -> Buckets:
        index = table.by_value(column.attribute, column.view)
        return [
            bucket
            for value in equal_values(comparison, other, frame)
            if (bucket := index.get(identity(value)))
        ]

    return lookup


def _place_lookup(attribute: str, centre: Term, radius: Term) -> IndexLookup:
    def lookup(frame: Frame, table: Table) -> Buckets:
        point, radius_m = as_point(centre.value(frame)), radius.value(frame)
        return table.by_place(attribute).near(point, radius_m) if point and type(radius_m) in NUMBERS else []

    return lookup
