"""Literals and parameters: read anew for each query, and fitted to what they are compared with."""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Mapping
from typing import Any

from acoca.cdql import syntax
from acoca.cdql.normalize import SyntaxIssue
from acoca.cdql.terms import KIND_NAMES, Kind
from acoca.cdql.values import LARGEST_INTEGER, NUMBERS, as_instant, as_text
from acoca.domain.geo import as_point
from acoca.domain.suggest import suggest
from acoca.domain.turns import paced
from acoca.domain.units import UnitError, conversion

Reader = Callable[[list[Any], Mapping[str, Any]], Any]
"""Gives a constant's value from a query's literals and parameters."""

Fit = Callable[[Any], Any]
"""Gives a constant the form in which it is used, or raises `SyntaxIssue`."""

_LONGEST_SHOWN = 60
_EXAMPLES: dict[Kind, str] = {
    "text": " Text goes in quotes.",
    "key": " Text goes in quotes.",
    "time": ' A time is written "2026-02-06T23:30:00+02:00".',
    "point": ' A point is written {"lat": 50.1, "lon": 8.6}, with lat within ±90 and lon within ±180.',
}
_FITS: dict[Kind, Fit] = {
    "number": lambda value: value if type(value) in NUMBERS else None,
    "boolean": lambda value: value if type(value) is bool else None,
    "text": lambda value: value if type(value) is str else None,
    "key": as_text,
    "time": as_instant,
    "point": lambda value: value if as_point(value) else None,
    "any": lambda value: value,
}


def is_constant(node: syntax.Node) -> bool:
    if isinstance(node, syntax.List | syntax.Object):
        return all(map(is_constant, node.parts))
    return isinstance(node, syntax.Literal | syntax.InlineLiteral | syntax.Parameter)


def reader(node: syntax.Node, nesting: int) -> Reader:
    match node:
        case syntax.Literal(slot=slot):
            return lambda literals, _: literals[slot]
        case syntax.InlineLiteral(value=value):
            return lambda _literals, _params: value
        case syntax.Parameter():
            return lambda _, params: _parameter(node, params, nesting)
        case syntax.List():
            items = [reader(part, nesting) for part in node.parts]
            return lambda literals, params: [item(literals, params) for item in items]
        case syntax.Object():
            parts = [reader(part, nesting) for part in node.parts]
            return lambda literals, params: _object(node, [part(literals, params) for part in parts])
    raise SyntaxIssue(node.mark, "Only a literal or a parameter can stand here.")


def fit_to(kind: Kind, unit: str | None, label: str, mark: int) -> Fit:
    """For a constant at `mark` that meets `label`, which is of this kind and unit. Null fits anything."""
    fitted = _FITS[kind]

    def fit(value: Any) -> Any:
        if type(value) is dict and "unit" in value and "value" in value:
            value = _converted(value, unit, label, mark)
        result = fitted(value)
        if result is None and value is not None:
            detail = f"{label} is {KIND_NAMES[kind]}, but {_shown(value)} is not."
            raise SyntaxIssue(mark, detail + _EXAMPLES.get(kind, ""))
        return result

    return fit


def fit_count(keyword: str, mark: int) -> Fit:
    def fit(value: Any) -> int:
        if type(value) not in NUMBERS or value < 0 or value != int(value):
            raise SyntaxIssue(mark, f"'{keyword}' takes a whole number from 0 up, not {_shown(value)}.")
        return int(value)

    return fit


def _converted(quantity: dict[str, Any], unit: str | None, label: str, mark: int) -> float | None:
    amount, given = quantity["value"], quantity["unit"]
    if type(given) is not str or (amount is not None and type(amount) not in NUMBERS):
        raise SyntaxIssue(
            mark, f'A quantity is written {{"value": 500, "unit": "m"}}, not {_shown(quantity)}.'
        )
    if unit is None:
        raise SyntaxIssue(mark, f"{label} has no unit to convert {_shown(given)} to. Write a plain number.")
    try:
        convert = conversion(given, unit)
        return None if amount is None else convert(amount)
    except UnitError as error:
        raise SyntaxIssue(mark, f"{label} is in {unit!r}. {error.detail}") from None
    except OverflowError:
        raise SyntaxIssue(mark, f"This quantity is too large in {unit!r}.") from None


def _object(node: syntax.Object, parts: list[Any]) -> dict[str, Any]:
    fields = dict(zip(parts[::2], parts[1::2], strict=True))
    if 2 * len(fields) < len(parts):
        raise SyntaxIssue(node.mark, "This object has the same key twice.")
    return fields


def _parameter(node: syntax.Parameter, params: Mapping[str, Any], nesting: int) -> Any:
    if node.name not in params:
        hint = suggest(node.name, params) if params else 'Send its value in "params".'
        raise SyntaxIssue(node.mark, f"The parameter ${node.name} has no value. {hint}")
    value = params[node.name]
    if problem := _problem_with(value, nesting):
        raise SyntaxIssue(node.mark, f"The parameter ${node.name} {problem}.")
    return value


def _problem_with(value: Any, depth_left: int) -> str | None:
    kind = type(value)
    if kind is str:
        whole = value.isascii() or not any("\ud800" <= character <= "\udfff" for character in value)
        return None if whole else "has half of a surrogate pair"
    if kind in NUMBERS:
        finite = math.isfinite(value) if kind is float else abs(value) < LARGEST_INTEGER
        return None if finite else "has a number that is too large or not finite"
    if kind is not list and kind is not dict:
        return None if value is None or kind is bool else "is not a JSON value"
    if depth_left == 0:
        return "is nested too deep (limits.nesting)"
    for item in paced(value if kind is list else (*value, *value.values())):
        if problem := _problem_with(item, depth_left - 1):
            return problem
    return None


def _shown(value: Any) -> str:
    text = json.dumps(value, ensure_ascii=False)
    return text if len(text) <= _LONGEST_SHOWN else text[:_LONGEST_SHOWN] + "…"
