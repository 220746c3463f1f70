"""The compiler of `+ - * /`: checks the operands' kinds, and works out the result's unit."""

from __future__ import annotations

import re
from dataclasses import replace
from functools import partial
from typing import Any

from acoca.cdql import syntax
from acoca.cdql.calculation import CALCULATIONS, Calculation, seconds_between, shifted
from acoca.cdql.constants import fit_to, is_constant
from acoca.cdql.frame import Frame
from acoca.cdql.normalize import TIME_HINT, SyntaxIssue
from acoca.cdql.operands import OperandScope
from acoca.cdql.terms import KIND_NAMES, Kind, Term, merged_uses
from acoca.cdql.values import NUMBERS, format_instant
from acoca.domain.units import Conversion, UnitError, conversion

MAX_OPERATORS = 256  # each is worked out for every row
_LENGTHS = ("m", "km", "mi")
_DURATIONS = ("ms", "s", "m", "min", "h", "d")
# A difference of temperatures converts without the scale's offset, so it has a unit of its own.
_DIFFERENCES = {
    "delta_degC": re.compile(r"(deg|°|º)?C|℃|(degree_)?[Cc]elsius|K|kelvin"),
    "delta_degF": re.compile(r"(deg|°|º)?F|℉|(degree_)?[Ff]ahrenheit"),
}


def compile_arithmetic(scope: OperandScope, node: syntax.Arithmetic) -> Term:
    scope.operators += 1
    if scope.operators > MAX_OPERATORS:
        raise SyntaxIssue(node.mark, f"A query has at most {MAX_OPERATORS} arithmetic operators.")
    if len(node.parts) == 1:
        part = scope.term_of_kind(node.parts[0], "number", "What follows '-'")
        negative = _applied(CALCULATIONS["-"], Term(lambda _: 0, "0"), "-", part, "number", part.unit)
        return replace(negative, label=f"-{part.label}")
    if node.operator in "*/":
        return _product(scope, node)
    _refuse_bare_date(scope, node)
    return _sum(scope, node)


def quantity(scope: OperandScope, node: syntax.Duration) -> Term:
    """A number with a unit, where nothing beside it says what it measures."""
    if node.unit == "m":
        detail = "Here m could be minutes or metres. Write minutes as 5min, and metres as 0.5km."
        raise SyntaxIssue(node.mark, detail)
    unit = "s" if node.unit in _DURATIONS else "m"
    return quantity_in(scope, node, unit, "The other value")


def quantity_in(scope: OperandScope, node: syntax.Duration, unit: str | None, label: str) -> Term:
    """A number with a unit, converted to the `unit` of `label`. Beside a duration, `m` is minutes."""
    given = node.unit
    if given not in (*_DURATIONS, *_LENGTHS):
        raise SyntaxIssue(
            node.mark,
            f"A number can end in ms, s, m, min, h, d, km or mi, but not in {given[:40]!r}. "
            'Other units are written {"value": 20, "unit": "degC"}.',
        )
    if given == "m" and _is_duration(unit):
        given = "min"
    fit = fit_to("number", unit, label, node.mark)
    term = scope.constant(node.amount, lambda amount: fit({"value": amount, "unit": given}))
    return replace(term, label=f"the value in {node.unit}", kind="number", unit=unit)


def _sum(scope: OperandScope, node: syntax.Arithmetic) -> Term:
    symbol, nodes = node.operator, node.parts
    # A constant takes its kind and its unit from the other operand, so that is compiled first.
    terms = [None if _is_written_out(part) else scope.term(part) for part in nodes]
    is_time = [_is_time(symbol, nodes, terms, side) for side in (0, 1)]
    if any(is_time):
        return _time_sum(scope, node, terms, is_time)
    if not any(terms):
        side = max((0, 1), key=lambda at: isinstance(part := nodes[at], syntax.Duration) and part.unit != "m")
        terms[side] = scope.term_of_kind(nodes[side], "number", f"An operand of '{symbol}'")
    units = [term.unit for term in terms if term and term.unit]
    unit = next((each for each in units if _difference_unit(each)), units[0] if units else None)
    label = next(term.label for term in terms if term and term.unit == unit)
    left, right = (_number_in(scope, *each, unit, label, symbol) for each in zip(nodes, terms, strict=True))
    if symbol == "-" and len(units) == 2 and all(map(_difference_unit, units)):
        unit = _difference_unit(unit)
    return _applied(CALCULATIONS[symbol], left, symbol, right, "number", unit)


def _is_time(symbol: str, nodes: tuple[syntax.Node, ...], terms: list[Term | None], side: int) -> bool:
    """Whether an operand is a time. One of no known kind is, if the other operand calls for one."""
    node, term, other_node, other = nodes[side], terms[side], nodes[1 - side], terms[1 - side]
    if term and term.kind != "any":
        return term.kind == "time"
    is_text = isinstance(node, syntax.Literal) and node.is_text
    if not (term or is_text or isinstance(node, syntax.Parameter)):
        return False
    if other and other.kind == "time":
        return symbol == "-" and (side == 0 or not isinstance(node, syntax.Parameter))
    if isinstance(other_node, syntax.Duration):
        return other_node.unit in _DURATIONS and (symbol == "+" or side == 0)
    return is_text and other is not None and _is_duration(other.unit)


def _time_sum(
    scope: OperandScope, node: syntax.Arithmetic, terms: list[Term | None], is_time: list[bool]
) -> Term:
    symbol = node.operator
    if is_time[1] and is_time[0] == (symbol == "+"):
        detail = "Two times cannot be added." if is_time[0] else "A time can only be subtracted from a time."
        raise SyntaxIssue(node.mark, detail)
    left, right = (
        (term or _time_constant(scope, part, symbol))
        if timed
        else _number_in(scope, part, term, "s", "A duration", symbol)
        for part, term, timed in zip(node.parts, terms, is_time, strict=True)
    )
    if all(is_time):
        return _applied(seconds_between, left, symbol, right, "number", "s")
    time, duration = (left, right) if is_time[0] else (right, left)
    return _applied(partial(shifted, symbol), time, symbol, duration, "time", None)


def _time_constant(scope: OperandScope, node: syntax.Node, symbol: str) -> Term:
    fit = fit_to("time", None, f"This operand of '{symbol}'", node.mark)
    return scope.constant(node, lambda value: None if value is None else format_instant(fit(value)))


def _product(scope: OperandScope, node: syntax.Arithmetic) -> Term:
    symbol, (left_node, right_node) = node.operator, node.parts
    role = f"An operand of '{symbol}'"
    left = scope.term_of_kind(left_node, "number", role)
    if symbol == "/" and isinstance(right_node, syntax.Duration) and _measures_like(left.unit, right_node):
        right = quantity_in(scope, right_node, left.unit, left.label)
    else:
        right = scope.term_of_kind(right_node, "number", role)
    if left.unit and right.unit and not _conversion(right.unit, left.unit):
        # A speed in km/h times 2h is in kilometres, which it would not be with the duration in seconds.
        left, right = _as_written(scope, left_node, left), _as_written(scope, right_node, right)
    divisor_unit = right.unit or ""
    if right.unit is None:
        unit = left.unit
    elif symbol == "/" and left.unit and _conversion(right.unit, left.unit):
        right, unit = _number_in(scope, right_node, right, left.unit, left.label, symbol), None
    elif symbol == "*":
        unit = f"{left.unit}*{right.unit}" if left.unit else right.unit
    else:  # units are read from left to right, so m/(km/h) is m/km*h
        inverted = re.sub(r"\*\*|\s*[*/·]\s*|\s+", _inverse_operator, divisor_unit)
        unit = f"{left.unit or 'dimensionless'}/{inverted}"
    return _applied(CALCULATIONS[symbol], left, symbol, right, "number", unit)


def _as_written(scope: OperandScope, node: syntax.Node, term: Term) -> Term:
    return quantity_in(scope, node, node.unit, term.label) if isinstance(node, syntax.Duration) else term


def _inverse_operator(match: re.Match[str]) -> str:
    return {"**": "**", "/": "*"}.get(match[0].strip(), "/")


def _measures_like(unit: str | None, node: syntax.Duration) -> bool:
    """Whether both are durations, or both lengths. A length over `5m` may be a speed, so that is neither."""
    if _is_duration(unit):
        return node.unit in _DURATIONS
    return node.unit != "m" and unit in _LENGTHS and node.unit in _LENGTHS


def _number_in(
    scope: OperandScope, node: syntax.Node, term: Term | None, unit: str | None, label: str, symbol: str
) -> Term:
    """An operand, as a number in the `unit` of `label`. `term` is None if it is not compiled yet."""
    if term is None:
        if isinstance(node, syntax.Duration):
            return quantity_in(scope, node, unit, label)
        if _difference_unit(unit):  # 9 degF could be a temperature, or a rise of 5 degC
            unit, label = _difference_unit(unit), f"A change of {label}"
        role = label if unit else f"An operand of '{symbol}'"
        return replace(scope.constant(node, fit_to("number", unit, role, node.mark)), label="a constant")
    if term.kind not in ("number", "any"):
        raise SyntaxIssue(
            node.mark, f"'{symbol}' takes a number here, but {term.label} is {KIND_NAMES[term.kind]}."
        )
    if term.unit is None or unit is None or term.unit == unit:
        return term
    is_change = term.unit in _DIFFERENCES
    convert = _conversion(term.unit, (is_change and _difference_unit(unit)) or unit)
    if convert is None or (convert.offset and symbol != "-"):
        detail = (
            f"{label} is in {unit!r} and {term.label} is in {term.unit!r}, so '{symbol}' cannot combine them."
        )
        raise SyntaxIssue(node.mark, detail)

    def converted(value: Any) -> float | None:
        try:
            return convert(value) if type(value) in NUMBERS else None
        except OverflowError:
            return None

    return term.through(converted)


def _applied(
    calculate: Calculation, left: Term, symbol: str, right: Term, kind: Kind, unit: str | None
) -> Term:
    left_of, right_of = left.value, right.value

    def value(frame: Frame) -> Any:
        return calculate(left_of(frame), right_of(frame))

    labels = [term.label if term.constant is None else "…" for term in (left, right)]
    uses = merged_uses([left.uses, right.uses])
    operation = (symbol, left, right) if calculate is CALCULATIONS[symbol] else None
    return Term(value, f" {symbol} ".join(labels), kind, unit, uses, operation=operation)


def _refuse_bare_date(scope: OperandScope, node: syntax.Arithmetic) -> None:
    """2026-03-01 would otherwise be 2022. Only the literals tell, so they are checked for each query."""
    first, day = node.parts
    if not isinstance(first, syntax.Arithmetic) or not first.operator == node.operator == "-":
        return
    parts = (*first.parts, day)
    if [part.mark - node.mark for part in parts if isinstance(part, syntax.Literal)] != [0, 2, 4]:
        return

    def check(values: list[Any]) -> None:
        ranges = (range(1000, 10_000), range(1, 13), range(1, 32))
        if all(type(value) is int and value in each for value, each in zip(values, ranges, strict=True)):
            raise SyntaxIssue(node.mark, f"{TIME_HINT} To subtract, put spaces around '-'.")

    scope.constant(syntax.List(node.mark, parts), check)


def _is_written_out(node: syntax.Node) -> bool:
    return is_constant(node) or isinstance(node, syntax.Duration)


def _is_duration(unit: str | None) -> bool:
    return unit is not None and unit not in _LENGTHS and _conversion(unit, "s") is not None


def _difference_unit(unit: str | None) -> str | None:
    return next((name for name, scale in _DIFFERENCES.items() if unit and scale.fullmatch(unit)), None)


def _conversion(source: str, target: str) -> Conversion | None:
    try:
        return conversion(source, target)
    except UnitError:
        return None
