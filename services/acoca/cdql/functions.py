"""The built-in functions. Another is one more entry in `BUILT_IN`, under its name in lower case."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from acoca.cdql import syntax
from acoca.cdql.calculation import rounded
from acoca.cdql.constants import is_constant
from acoca.cdql.frame import Frame
from acoca.cdql.match_functions import INSPECTING
from acoca.cdql.normalize import SyntaxIssue
from acoca.cdql.scope import Function, Scope, is_stable
from acoca.cdql.terms import Kind, Term, Use, merged_uses
from acoca.cdql.values import NUMBERS, as_instant, format_instant, format_instant_ms, sort_key
from acoca.domain.geo import as_point, distance_m
from acoca.domain.turns import paced


def order_key(term: Term, mark: int) -> Callable[[Any], Any]:
    """Gives each value of the term its place in an order, or None if it has none."""
    if term.kind == "point":
        raise SyntaxIssue(mark, f"{term.label} is a point, and points have no order. Use distance().")
    return as_instant if term.kind == "time" else sort_key


def _distance(scope: Scope, call: syntax.FunctionCall) -> Term:
    start, end = (scope.term_of_kind(part, "point", "An argument of distance()") for part in call.parts)
    start_value, end_value = start.value, end.value

    def value(frame: Frame) -> float | None:
        a, b = as_point(start_value(frame)), as_point(end_value(frame))
        return distance_m(a, b) if a and b else None

    return Term(value, "distance()", "number", "m", merged_uses([start.uses, end.uses]), ends=(start, end))


def _now(_scope: Scope, _call: syntax.FunctionCall) -> Term:
    return Term(_once(lambda frame: format_instant(frame.now)), "now()", "time")


def _age(scope: Scope, call: syntax.FunctionCall) -> Term:
    subject = call.parts[0]
    column = scope.term(subject).column
    if isinstance(subject, syntax.NestedValue):  # as old as the attribute that holds it
        column = scope.term(subject.parts[0]).column
    if column is None:
        raise SyntaxIssue(call.parts[0].mark, "age() takes an attribute, such as age(p.free).")
    alias, attribute, _ = column
    unobserved_s = 0 if is_stable(scope.type_of(alias, call.mark), attribute) else None

    def value(frame: Frame) -> float | None:
        observed_at = frame.tables[alias].observed_at(frame.current[alias]["id"], attribute)
        return unobserved_s if observed_at is None else max(0.0, frame.now - observed_at)

    return Term(value, "age()", "number", "s", (Use(alias, attribute, age=True),))


def _observed_at(scope: Scope, call: syntax.FunctionCall) -> Term:
    subject = call.parts[0]
    nodes = subject.parts if isinstance(subject, syntax.List) else (subject,)
    columns = [column for node in nodes if (column := scope.term(node).column)]
    if not columns or len(columns) < len(nodes):
        raise SyntaxIssue(subject.mark, "observedAt() takes an attribute, such as p.free, or a list of them.")
    uses = tuple(Use(alias, attribute, age=True) for alias, attribute, _ in columns)

    def value(frame: Frame) -> str | None:
        times = (frame.tables[u.alias].observed_at(frame.current[u.alias]["id"], u.attribute) for u in uses)
        if (newest := max((at for at in times if at is not None), default=None)) is None:
            return None
        return format_instant_ms(newest)

    return Term(value, "observedAt()", "time", uses=merged_uses([uses]))


def _round(scope: Scope, call: syntax.FunctionCall) -> Term:
    number = scope.term_of_kind(call.parts[0], "number", "The first argument of round()")
    digits = _digits(scope, call.parts[1]) if call.parts[1:] else Term(lambda _: 0, "0")
    number_of, digits_of = number.value, digits.value
    uses = merged_uses([number.uses, digits.uses])
    return Term(
        lambda frame: rounded(number_of(frame), digits_of(frame)),
        "round()",
        "number",
        number.unit,
        uses,
        operation=("round", number, digits),
    )


def _digits(scope: Scope, node: syntax.Node) -> Term:
    def fit(value: Any) -> Any:
        if value is not None and (type(value) not in NUMBERS or value != int(value)):
            raise SyntaxIssue(node.mark, "round() takes a whole number of digits.")
        return value

    if is_constant(node):
        return scope.constant(node, fit)
    return scope.term_of_kind(node, "number", "The second argument of round()")


def _count(scope: Scope, call: syntax.FunctionCall) -> Term:
    if alias := scope.whole_entity(call.parts[0]):
        uses = (Use(alias, "id", aggregated=True),)
        return Term(lambda frame: len(frame.matches[alias]), "count()", "number", uses=uses)
    return _aggregate(call, scope.term(call.parts[0]), len, "number", None)


def _arithmetic(*, mean: bool) -> Function:
    def reduce(values: list[Any]) -> float | None:
        numbers = [value for value in values if type(value) in NUMBERS]
        if not numbers:
            return None
        try:
            total = math.fsum(numbers) if float in map(type, numbers) else sum(numbers)
            return total / len(numbers) if mean else total
        except OverflowError:
            return None

    def build(scope: Scope, call: syntax.FunctionCall) -> Term:
        argument = scope.term_of_kind(call.parts[0], "number", f"The argument of {call.name}()")
        return _aggregate(call, argument, reduce, "number", argument.unit)

    return Function(("alias.attribute",), build)


def _extreme(choose: Callable[..., Any]) -> Function:
    def build(scope: Scope, call: syntax.FunctionCall) -> Term:
        argument = scope.term(call.parts[0])
        key = order_key(argument, call.parts[0].mark)

        def reduce(values: list[Any]) -> Any:
            return choose((value for value in paced(values) if key(value) is not None), key=key, default=None)

        return _aggregate(call, argument, reduce, argument.kind, argument.unit)

    return Function(("alias.attribute",), build)


def _aggregate(
    call: syntax.FunctionCall,
    argument: Term,
    reduce: Callable[[list[Any]], Any],
    kind: Kind,
    unit: str | None,
) -> Term:
    """`reduce` is given the argument's values that are not null, one for each combination of its aliases."""
    aliases, column = argument.aliases, argument.column
    if not aliases or any(use.aggregated for use in argument.uses):
        raise SyntaxIssue(call.parts[0].mark, f"{call.name}() takes a value of each entity, such as p.free.")

    def compute(frame: Frame) -> Any:
        if len(aliases) == 1 and frame.tables[aliases[0]].is_columnar(frame.matches[aliases[0]]):
            from acoca.cdql import columnar

            if found := columnar.aggregated(frame, aliases[0], call.name.lower(), argument):
                return found[0]
        if column:
            values = [row.get(column.attribute) for row in paced(frame.matches[column.alias])]
        else:
            outer = dict(frame.current)  # the expression around this one may be walking the same aliases
            values = [argument.value(frame) for _ in frame.combinations(aliases)]
            frame.current.update(outer)
        return reduce([value for value in values if value is not None])

    uses = tuple(use._replace(aggregated=True) for use in argument.uses)
    return Term(_once(compute), f"{call.name}()", kind, unit, uses)


def _once(compute: Callable[[Frame], Any]) -> Callable[[Frame], Any]:
    def value(frame: Frame) -> Any:
        if compute not in frame.memo:
            frame.memo[compute] = compute(frame)
        return frame.memo[compute]

    return value


BUILT_IN = {
    "distance": Function(("point", "point"), _distance),
    "now": Function((), _now),
    "age": Function(("alias.attribute",), _age),
    "observedat": Function(("alias.attribute",), _observed_at, is_operator=True),
    "round": Function(("number", "digits"), _round, optional=1, is_operator=True),
    "count": Function(("alias",), _count),
    "sum": _arithmetic(mean=False),
    "avg": _arithmetic(mean=True),
    "min": _extreme(min),
    "max": _extreme(max),
    **INSPECTING,
}
