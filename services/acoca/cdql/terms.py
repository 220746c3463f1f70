"""Compiled expressions: a closure that gives the value, and what planning needs to know about it."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

from acoca.cdql.frame import Frame
from acoca.cdql.values import Row, View

Kind = Literal["number", "boolean", "text", "key", "time", "point", "any"]
"""A `key` is an id or a value bound in a URL: text that also equals the number it spells."""

KIND_NAMES: dict[Kind, str] = {
    "number": "a number",
    "boolean": "true or false",
    "text": "text",
    "key": "text",
    "time": "a time",
    "point": "a point",
    "any": "a value",
}


class Use(NamedTuple):
    """One attribute that an expression needs: its value, or only its age; row by row, or in an aggregate."""

    alias: str
    attribute: str
    age: bool = False
    aggregated: bool = False


class ColumnRef(NamedTuple):
    alias: str
    attribute: str
    view: View | None = None


@dataclass(frozen=True, slots=True, eq=False)
class Term:
    """A compiled expression."""

    value: Callable[[Frame], Any]
    label: str  # for error messages
    kind: Kind = "any"
    unit: str | None = None
    uses: tuple[Use, ...] = ()
    column: ColumnRef | None = None  # set if the term is just an attribute
    constant: int | None = None  # set if the term is just this one of the frame's constants
    ends: tuple[Term, Term] | None = None  # set if the term is the distance between these, in metres
    operation: tuple[str, Term, Term] | None = None  # set if the term is + - * / or round, on two numbers
    reader: Callable[[Frame], Callable[[Row], Any]] | None = None  # set if a table may keep it as a column
    only_pulled: str | None = None  # if the term can only be pulled, what to tell one who uses it otherwise

    @property
    def aliases(self) -> tuple[str, ...]:
        return row_aliases(self.uses)

    def through(self, view: View) -> Term:
        value = self.value
        column = self.column and self.column._replace(view=view)
        return replace(
            self,
            value=lambda frame: view(value(frame)),
            column=column,
            constant=None,
            ends=None,
            operation=None,
            reader=None,
        )


@dataclass(frozen=True, slots=True)
class Ordering:
    """One key of `sort by`."""

    term: Term
    key: Callable[[Any], Any]
    descending: bool


def row_aliases(uses: Iterable[Use]) -> tuple[str, ...]:
    """The aliases that must stand for a row while an expression is evaluated, as first mentioned."""
    return tuple(dict.fromkeys(use.alias for use in uses if not use.aggregated))


def merged_uses(groups: Iterable[tuple[Use, ...]]) -> tuple[Use, ...]:
    return tuple(dict.fromkeys(use for group in groups for use in group))
