"""Terms and conditions, evaluated for all of a table's rows at once."""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from acoca.cdql.calculation import rounded
from acoca.cdql.columns import EXACT_INTEGERS, Categories, Mask, Numbers, ScalarColumn, UnitVectorColumn
from acoca.cdql.conditions import CompiledComparison, Condition
from acoca.cdql.frame import Frame
from acoca.cdql.terms import Term
from acoca.cdql.values import MIRRORED, NUMBERS, OPERATORS, Members, RowReader, View
from acoca.domain.geo import as_point
from acoca.domain.turns import give_way

_ARITHMETIC: dict[str, np.ufunc] = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide}
_COMPARISONS: dict[str, np.ufunc] = {
    "=": np.equal,
    "!=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
}
_MAX_OPERATIONS = 64  # bounds the arrays that one expression holds at a time
_MAX_MEMBERS = 1_000
_MAX_DOUBTFUL = 1_000
_MOST_DIGITS = 15


class NeedsRows(Exception):
    """Columns cannot give exactly what evaluation row by row would."""


class Truths(NamedTuple):
    """Where a condition is true, and where it is false. Elsewhere it is unknown."""

    true: Mask
    false: Mask


class VectorEvaluator:
    """Evaluates over the table of `alias`. Other aliases stand for their current rows. Raises `NeedsRows`."""

    def __init__(self, frame: Frame, alias: str) -> None:
        self._frame = frame
        self._alias = alias
        self._table = frame.tables[alias]
        self._operations = 0

    def values(self, term: Term, view: View | None = None) -> Numbers | Categories:
        self._count_operation()
        if read := self._reader(term, view):
            if column := self._table.column(read, ScalarColumn(read)):
                return column
        elif view is None and term.ends:
            return self._distances(*term.ends)
        elif view is None and term.operation:
            symbol, left, right = term.operation
            return self._rounded(left, right) if symbol == "round" else self._calculated(symbol, left, right)
        raise NeedsRows

    def truths(self, condition: Condition) -> Truths:
        self._count_operation()
        if isinstance(condition, CompiledComparison):
            return self._compared(condition)
        if not condition.parts:
            raise NeedsRows
        true, false = reduce(_CONNECTIVES[condition.operator], map(self.truths, condition.parts))
        return Truths(false, true) if condition.operator == "not" else Truths(true, false)

    def _count_operation(self) -> None:
        give_way()
        self._operations += 1
        if self._operations > _MAX_OPERATIONS:
            raise NeedsRows

    def _reader(self, term: Term, view: View | None = None) -> Callable[[Any], Any] | None:
        if term.aliases != (self._alias,):
            return None
        if term.column and not (view and term.column.view):
            return RowReader(term.column.attribute, (), view or term.column.view)
        return term.reader(self._frame) if term.reader and view is None else None

    def _numbers(self, term: Term) -> Numbers:
        if self._alias not in term.aliases:
            return _scalar(term.value(self._frame))
        if isinstance(found := self.values(term), Numbers):
            return found
        raise NeedsRows

    def _exact_numbers(self, term: Term) -> Numbers:
        if (found := self._numbers(term)).error:
            raise NeedsRows
        return found

    def _distances(self, start: Term, end: Term) -> Numbers:
        own, other = (end, start) if self._alias in end.aliases else (start, end)
        if self._alias in other.aliases or not (read := self._reader(own)):
            raise NeedsRows
        if not (point := as_point(other.value(self._frame))):
            raise NeedsRows
        build = UnitVectorColumn(read)
        return self._table.column(build, build).distances_to(point)

    def _calculated(self, symbol: str, left: Term, right: Term) -> Numbers:
        a, b = self._exact_numbers(left), self._exact_numbers(right)
        with np.errstate(all="ignore"):
            result = _ARITHMETIC[symbol](a.values, b.values)
        if (large := np.abs(result) >= EXACT_INTEGERS).any():
            if np.isfinite(result[large]).any():  # integers would have kept every digit
                raise NeedsRows
            result[large] = np.nan
        result += 0.0  # turns -0.0 into 0.0
        return Numbers(
            result, a.are_integers and b.are_integers and symbol != "/", a.are_floats or b.are_floats
        )

    def _rounded(self, number: Term, digits_term: Term) -> Numbers:
        digits = None if digits_term.aliases else digits_term.value(self._frame)
        if type(digits) is not int or not 0 <= digits <= _MOST_DIGITS:
            raise NeedsRows
        given, scale = self._exact_numbers(number), 10.0**digits
        if (np.abs(given.values) >= EXACT_INTEGERS / scale).any():
            raise NeedsRows
        scaled = np.abs(given.values) * scale
        result = np.copysign(np.floor(scaled + 0.5) / scale, given.values)
        # Next to a half, the decimal that the number prints as decides.
        doubtful = np.abs(scaled - np.floor(scaled) - 0.5) <= scaled * 1e-15
        distinct, codes = np.unique(given.values[doubtful], return_inverse=True)
        if len(distinct) > _MAX_DOUBTFUL:
            raise NeedsRows
        result[doubtful] = np.array([rounded(value, digits) for value in distinct.tolist()], float)[codes]
        return Numbers(result + 0.0, given.are_integers or digits == 0, given.are_floats and digits > 0)

    def _compared(self, comparison: CompiledComparison) -> Truths:
        operator, left, right = comparison.operator, comparison.left, comparison.right
        if self._alias not in left.aliases:
            if self._alias not in right.aliases or operator not in MIRRORED:
                raise NeedsRows
            operator, left, right = MIRRORED[operator], right, left
        own = self.values(left)
        if isinstance(own, Categories):
            if self._alias in right.aliases:
                raise NeedsRows
            apply, other = OPERATORS[operator], right.value(self._frame)
            each = [apply(value, other) for value in own.distinct]
            return Truths(
                *(np.array([t is wanted for t in each]).take(own.codes) for wanted in (True, False))
            )
        if operator == "null":
            return Truths(null := np.isnan(own.values), ~null)
        if operator == "in" and not own.error and self._alias not in right.aliases:
            return _among(own, right.value(self._frame))
        if operator not in _COMPARISONS:
            raise NeedsRows
        theirs = self._exact_numbers(right).values
        true = _COMPARISONS[operator](own.values, theirs)
        if own.error:
            self._settle(comparison, true, np.abs(own.values - theirs) <= own.error)
        known = ~np.isnan(own.values)
        if theirs.ndim or np.isnan(theirs):
            known &= ~np.isnan(theirs)
        return Truths(true & known, ~true & known)

    def _settle(self, comparison: CompiledComparison, true: Mask, doubtful: Mask) -> None:
        positions = np.flatnonzero(doubtful).tolist()
        if len(positions) > _MAX_DOUBTFUL:
            raise NeedsRows
        for position in positions:
            self._frame.current[self._alias] = self._table.rows[position]
            true[position] = bool(comparison.holds(self._frame))


def _scalar(value: Any) -> Numbers:
    """What is no number acts as null, both in arithmetic and when compared with a number."""
    if type(value) is int and abs(value) >= EXACT_INTEGERS:
        raise NeedsRows
    values = np.array(value if type(value) in NUMBERS else np.nan, np.float64)
    return Numbers(values, type(value) is int, type(value) is float)


def _among(own: Numbers, members: Members) -> Truths:
    if members.families != {"number"} or len(members.by_identity) > _MAX_MEMBERS:
        raise NeedsRows
    true = np.isin(own.values, [_scalar(member).values for member in members.by_identity.values()])
    return Truths(true, ~true & ~np.isnan(own.values))


def _differ(a: Truths, b: Truths) -> Truths:
    return Truths((a.true & b.false) | (a.false & b.true), (a.true & b.true) | (a.false & b.false))


_CONNECTIVES: dict[str, Callable[[Truths, Truths], Truths]] = {
    "and": lambda a, b: Truths(a.true & b.true, a.false | b.false),
    "or": lambda a, b: Truths(a.true | b.true, a.false & b.false),
    "xor": _differ,
    "not": _differ,
}
