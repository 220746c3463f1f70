"""Comparison of JSON values. None is SQL's null as a value, and SQL's unknown as a truth."""

from __future__ import annotations

import operator
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from acoca.domain.turns import paced

Row = dict[str, Any]
Truth = bool | None
View = Callable[[Any], Any]
"""Puts a value into the form in which it is compared, or gives None if it has no such form."""

NUMBERS = frozenset({int, float})
LARGEST_INTEGER = 10**400
FAMILIES: dict[type, str] = {
    bool: "boolean",
    int: "number",
    float: "number",
    str: "text",
    list: "list",
    dict: "object",
}
_SORT_RANKS: dict[type, int] = {bool: 0, int: 1, float: 1, str: 2}
_DEEPEST_COMPARED = 100


def as_text(value: Any) -> str | None:
    """A scalar as it is spelled in an id or a URL: both 7 and 7.0 are "7"."""
    if type(value) is str:
        return value
    if type(value) is bool:
        return "true" if value else "false"
    if type(value) is float and value.is_integer():
        return str(int(value))
    return str(value) if type(value) in NUMBERS else None


def as_instant(value: Any) -> float | None:
    """Seconds since the epoch, for ISO 8601 text. A time without an offset is in UTC."""
    if type(value) is not str:
        return None
    try:
        moment = datetime.fromisoformat(value.upper())
    except ValueError:
        return None
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def format_instant(epoch_s: float) -> str | None:
    try:
        return datetime.fromtimestamp(epoch_s, UTC).isoformat().replace("+00:00", "Z")
    except (ValueError, OverflowError, OSError):  # it is outside the years 1 to 9999
        return None


def format_instant_ms(epoch_s: float) -> str:
    return datetime.fromtimestamp(epoch_s, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def as_list(value: Any) -> list[Any]:
    return value if type(value) is list else [value]


def identity(value: Any, depth: int = 0) -> Hashable:
    """A key that two values share only if they are equal. Unlike in Python, true is not 1."""
    kind = type(value)
    if kind is bool:
        return ("boolean", value)
    if kind is not list and kind is not dict:
        return value  # type: ignore[no-any-return]
    if depth > _DEEPEST_COMPARED:
        return object()
    if kind is list:
        return ("list", *(identity(item, depth + 1) for item in value))
    return frozenset((name, identity(item, depth + 1)) for name, item in value.items())


def sort_key(value: Any) -> tuple[int, Any] | None:
    """Orders booleans before numbers before text. Anything else has no place in an order."""
    rank = _SORT_RANKS.get(type(value))
    return None if rank is None else (rank, value)


def nested_value(found: Any, steps: Iterable[Any]) -> Any:
    """What keys and indexes lead to within a value, or None."""
    for step in steps:
        if type(found) is dict:
            found = found.get(step)
        elif type(found) is list and type(step) is int and -len(found) <= step < len(found):
            found = found[step]
        else:
            return None
    return found


@dataclass(frozen=True, slots=True)
class RowReader:
    """Reads one value of a row. Equal readers share a table's column."""

    attribute: str
    steps: tuple[str | int, ...] = ()
    view: View | None = None

    def __call__(self, row: Row) -> Any:
        found = nested_value(row.get(self.attribute), self.steps) if self.steps else row.get(self.attribute)
        return self.view(found) if self.view else found


@dataclass(slots=True)
class Members:
    """The list on the right of `in`, `containsAny` or `containsAll`."""

    by_identity: dict[Hashable, Any]
    families: set[str | None]  # None stands for null

    @classmethod
    def of(cls, values: Iterable[Any]) -> Members:
        by_identity = {identity(value): value for value in paced(values)}
        families = {FAMILIES.get(type(value)) for value in by_identity.values()}
        by_identity.pop(None, None)
        return cls(by_identity, families)


def _equal(left: Any, right: Any) -> Truth:
    family = FAMILIES.get(type(left))
    if family is None or family != FAMILIES.get(type(right)):
        return None
    return bool(left == right) if type(left) in _SORT_RANKS else identity(left) == identity(right)


def _unequal(left: Any, right: Any) -> Truth:
    equal = _equal(left, right)
    return None if equal is None else not equal


def _ordered(holds: Callable[[Any, Any], bool]) -> Callable[[Any, Any], Truth]:
    def compare(left: Any, right: Any) -> Truth:
        rank = _SORT_RANKS.get(type(left))
        return holds(left, right) if rank is not None and rank == _SORT_RANKS.get(type(right)) else None

    return compare


def _is_in(value: Any, members: Members) -> Truth:
    """The same as an `or` of equalities, so a null or an unlike member turns false into unknown."""
    if identity(value) in members.by_identity:
        return True
    if not members.families or (value is not None and members.families == {FAMILIES.get(type(value))}):
        return False
    return None


def _contains_any(held: Any, wanted: Members) -> Truth:
    if held is None:
        return None
    if not wanted.by_identity.keys().isdisjoint(map(identity, as_list(held))):
        return True
    return None if None in wanted.families else False


def _contains_all(held: Any, wanted: Members) -> Truth:
    if held is None:
        return None
    if not wanted.by_identity.keys() <= set(map(identity, as_list(held))):
        return False
    return None if None in wanted.families else True


OPERATORS: dict[str, Callable[[Any, Any], Truth]] = {
    "=": _equal,
    "!=": _unequal,
    "<": _ordered(operator.lt),
    "<=": _ordered(operator.le),
    ">": _ordered(operator.gt),
    ">=": _ordered(operator.ge),
    "in": _is_in,
    "containsany": _contains_any,
    "containsall": _contains_all,
    "null": lambda value, _: value is None,
}
MIRRORED = {"=": "=", "!=": "!=", "<": ">", "<=": ">=", ">": "<", ">=": "<="}
