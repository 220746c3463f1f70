"""Filters, sorts, aggregates and JSON over columns. Each gives None where the rows have to decide.

Call these only for rows of which `Table.is_columnar` holds, so that small tables never import NumPy.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from acoca.cdql.columns import EXACT_INTEGERS, Categories, Floats, JsonColumn, Mask, Numbers, Positions
from acoca.cdql.conditions import Condition
from acoca.cdql.frame import Frame
from acoca.cdql.table import SelectedRows, Table
from acoca.cdql.terms import Ordering, Term
from acoca.cdql.values import Row, as_instant, sort_key
from acoca.cdql.vectors import NeedsRows, VectorEvaluator
from acoca.domain.turns import ITEMS_A_SLICE, give_way

_MAX_SORT_KEYS = 8  # each is an array as long as the table
_SAMPLE_STEP = 16
_ENCODED_FROM_SHARE = 0.25  # a smaller result does not repay encoding the whole table


class _Masked(SelectedRows):
    """Rows in the table's order."""

    def __init__(self, table: Table, mask: Mask) -> None:
        super().__init__(table, int(np.count_nonzero(mask)))
        self.mask = mask

    @cached_property
    def positions(self) -> Positions:
        return np.flatnonzero(self.mask)


class _Listed(SelectedRows):
    """Rows in any order."""

    def __init__(self, table: Table, positions: Positions) -> None:
        super().__init__(table, len(positions))
        self._positions = positions

    @property
    def positions(self) -> Positions:
        return self._positions


def rows_at(table: Table, positions: Iterable[int]) -> Sequence[Row]:
    """Once each, in the table's order."""
    return rows_among(table, np.fromiter(positions, np.intp))


def rows_among(table: Table, positions: Positions) -> Sequence[Row]:
    mask = np.zeros(len(table.rows), bool)
    mask[positions] = True
    return _Masked(table, mask)


def filtered(frame: Frame, alias: str, rows: Sequence[Row], condition: Condition) -> Sequence[Row] | None:
    """The rows for which the condition is true. In a join, other aliases stand for their current rows."""
    try:
        mask = VectorEvaluator(frame, alias).truths(condition).true
    except NeedsRows:
        return None
    return _Masked(frame.tables[alias], mask & rows.mask if isinstance(rows, _Masked) else mask)


def page(
    frame: Frame, alias: str, orderings: Sequence[Ordering], start: int, stop: int | None
) -> tuple[Sequence[Row], bool]:
    """An alias's matches from `start` to `stop` of a stable sort with nulls last, and True.

    Where columns cannot settle the order: unsorted matches that include the first `stop`, and False.
    """
    rows, table = frame.matches[alias], frame.tables[alias]
    if not orderings:
        positions = positions_of(rows)
    else:
        keys = list(_sort_keys(frame, alias, orderings[:_MAX_SORT_KEYS]))
        if not keys:
            return rows, False
        positions = _leading(keys[0], rows, stop)
        if len(keys) < len(orderings) or any(key.error for key in keys):
            return _Listed(table, positions), False
        for key in reversed(keys):
            give_way()
            positions = positions[np.argsort(key.values[positions], kind="stable")]
    return _Listed(table, positions[start:stop]), True


def aggregated(frame: Frame, alias: str, name: str, argument: Term) -> tuple[Any] | None:
    """The value of `count`, `sum`, `avg`, `min` or `max` over an alias's matches, in a tuple."""
    rows = frame.matches[alias]
    outer = dict(frame.current)  # the expression around this one may be walking the same alias
    try:
        is_time = argument.kind == "time" and name in ("min", "max")
        column = VectorEvaluator(frame, alias).values(argument, as_instant if is_time else None)
        if isinstance(column, Categories) or column.error:
            return None
        positions = positions_of(rows)
        values = column.values.take(positions)
        if (null := np.isnan(values)).any():
            positions, values = positions[~null], values[~null]
        if name == "count":
            return (len(values),)
        if not len(values):
            return (None,)
        if name in ("sum", "avg"):
            total = _sum(values, column)
            return (total / len(values) if name == "avg" else total,)
        # The row itself says whether its number is an integer, and how its time is spelled.
        best = values.argmin() if name == "min" else values.argmax()
        frame.current[alias] = frame.tables[alias].rows[int(positions[best])]
        return (argument.value(frame),)
    except (NeedsRows, OverflowError):
        return None
    finally:
        frame.current.update(outer)


def values_of(frame: Frame, alias: str, rows: Sequence[Row], term: Term) -> list[Any] | None:
    """The term's value for each row."""
    try:
        column = VectorEvaluator(frame, alias).values(term)
    except NeedsRows:
        return None
    if isinstance(column, Categories) or not (column.are_integers or column.are_floats):
        return None
    numbers = column.values.take(positions_of(rows))
    null = np.isnan(numbers)
    numbers[null] = 0
    values = (numbers.astype(np.int64) if column.are_integers else numbers).astype(object)
    values[null] = None
    return list(values.tolist())


def encoded(
    table: Table, rows: Sequence[Row], project: Callable[[Sequence[Row]], list[Row]]
) -> bytearray | None:
    """The projected rows as a JSON array."""
    if not rows or len(rows) < _ENCODED_FROM_SHARE * len(table.rows):
        return None
    column, positions, array = table.encoding(JsonColumn(project)), positions_of(rows), bytearray(b"[")
    for start in range(0, len(positions), ITEMS_A_SLICE):
        give_way()
        array += b",".join(column.take(positions[start : start + ITEMS_A_SLICE]).tolist())
        array += b","
    array[-1:] = b"]"
    return array


def positions_of(rows: Sequence[Row]) -> Positions:
    return rows.positions if isinstance(rows, SelectedRows) else np.arange(len(rows))


def _sum(values: Floats, column: Numbers) -> float:
    if column.are_integers:
        if max(values.max(), -values.min()) * len(values) < EXACT_INTEGERS:
            return int(values.sum())
        return sum(values.astype(np.int64).tolist())
    if (
        not column.are_floats and (values == np.floor(values)).all()
    ):  # only the rows say whether the sum is 3 or 3.0
        raise NeedsRows
    return math.fsum(values.data)


def _sort_keys(frame: Frame, alias: str, orderings: Sequence[Ordering]) -> Iterator[Numbers]:
    """Up to the first that needs the rows. Each ascends, with NaN where a row has no place in the order."""
    evaluator = VectorEvaluator(frame, alias)
    for ordering in orderings:
        if ordering.term.aliases != (alias,):
            return
        try:
            key = evaluator.values(ordering.term, None if ordering.key is sort_key else ordering.key)
        except NeedsRows:
            return
        if isinstance(key, Categories):
            key = _ranks(key)
        yield Numbers(-key.values, error=key.error) if ordering.descending else key


def _ranks(column: Categories) -> Numbers:
    places = [sort_key(value) for value in column.distinct]
    ranks: dict[Any, int] = {place: rank for rank, place in enumerate(sorted(set(filter(None, places))))}
    return Numbers(np.array([ranks.get(place, np.nan) for place in places], float).take(column.codes))


def _leading(key: Numbers, rows: Sequence[Row], count: int | None) -> Positions:
    """Positions, in the table's order, that include those of the `count` least keys and all their ties."""
    if count is None:
        return positions_of(rows)
    mask = rows.mask if isinstance(rows, _Masked) else np.ones(len(key.values), bool)
    # A sample's bound holds for the whole, and rules most rows out without copying them.
    sample = key.values[::_SAMPLE_STEP][mask[::_SAMPLE_STEP]]
    positions = np.flatnonzero(mask & ~(key.values > _bound(sample, count) + 2 * key.error))
    values = key.values[positions]
    return positions[~(values > _bound(values, count) + 2 * key.error)]


def _bound(values: Floats, count: int) -> float:
    """A value that more than `count` do not exceed. NaN, which nothing exceeds, if there is none."""
    return float(np.partition(values, count)[count]) if count < len(values) else math.nan
