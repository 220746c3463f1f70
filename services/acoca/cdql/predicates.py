"""The compiler of `where` clauses: type-checks each comparison, and converts its sides to one form."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from acoca.cdql import syntax
from acoca.cdql.arithmetic import quantity_in
from acoca.cdql.conditions import Condition, combine, compare
from acoca.cdql.constants import Fit, fit_to, is_constant
from acoca.cdql.normalize import TIME_HINT, SyntaxIssue
from acoca.cdql.scope import VIEWS, Scope
from acoca.cdql.terms import KIND_NAMES, Term
from acoca.cdql.values import MIRRORED, NUMBERS, Members, View, as_instant, as_list, as_text
from acoca.domain.turns import give_way
from acoca.domain.units import UnitError, conversion

_EQUALITIES = ("=", "!=", "in")
_NOTHING = Term(lambda _: None, "null")


def compile_condition(scope: Scope, node: syntax.Node) -> Condition:
    give_way()
    if isinstance(node, syntax.Connective):
        return combine(node.operator, [compile_condition(scope, part) for part in node.parts])
    if not isinstance(node, syntax.Predicate):
        flag = scope.term_of_kind(node, "boolean", "A condition")
        return compare("=", flag, scope.term(syntax.InlineLiteral(node.mark, True)))
    if node.operator == "null":
        operand = node.parts[0]
        term = scope.constant(operand, lambda value: value) if is_constant(operand) else scope.term(operand)
        return compare("null", term, _NOTHING)
    left, right = node.parts
    if node.operator in MIRRORED:
        if is_constant(left) or (isinstance(left, syntax.Duration) and not is_constant(right)):
            return _comparison(scope, MIRRORED[node.operator], right, left)
        return _comparison(scope, node.operator, left, right)
    if isinstance(right, syntax.List) and not is_constant(right):
        each = [_membership(scope, node.operator, left, item) for item in right.parts]
        return combine("and" if node.operator == "containsall" else "or", each)
    return _membership(scope, node.operator, left, right)


def _comparison(scope: Scope, operator: str, left_node: syntax.Node, right_node: syntax.Node) -> Condition:
    left = _operand(scope, operator, left_node)
    if is_constant(right_node):
        right = scope.constant(right_node, fit_to(left.kind, left.unit, left.label, right_node.mark))
        return compare(operator, _viewed(left, VIEWS.get(left.kind)), right)
    if isinstance(right_node, syntax.Duration):
        return compare(operator, left, quantity_in(scope, right_node, left.unit, left.label))
    right = _operand(scope, operator, right_node)
    view = _common_view(left, right, right_node.mark)
    if right.ends:  # an index can serve a distance only while it stays in metres
        left = _in_unit_of(right, left, left_node.mark)
    else:
        right = _in_unit_of(left, right, right_node.mark)
    return compare(operator, _viewed(left, view), _viewed(right, view))


def _membership(scope: Scope, operator: str, left_node: syntax.Node, right_node: syntax.Node) -> Condition:
    left = scope.term(left_node)
    if operator != "in" and left.kind != "any":
        detail = f"containsAny and containsAll look into a list, but {left.label} is {KIND_NAMES[left.kind]}."
        raise SyntaxIssue(left_node.mark, f"{detail} Use 'in'.")
    if is_constant(right_node):
        fit = _fit_members(fit_to(left.kind, left.unit, left.label, right_node.mark), right_node)
        return compare(operator, _viewed(left, VIEWS.get(left.kind)), scope.constant(right_node, fit))
    if operator == "in" and isinstance(right_node, syntax.Duration):
        return _comparison(scope, "=", left_node, right_node)
    right = scope.term(right_node)
    if operator == "in" and right.kind != "any":  # never a list
        return _comparison(scope, "=", left_node, right_node)
    view = VIEWS.get(left.kind)
    convert = _converter(right, left, right_node.mark) or view

    def members(value: Any) -> Members:
        return Members.of(map(convert, as_list(value)) if convert else as_list(value))

    return compare(operator, _viewed(left, view), replace(right.through(members), column=None))


def _fit_members(fit: Fit, node: syntax.Node) -> Fit:
    """A parameter within a list may itself be a list, whose items then take its place."""
    spliced = [isinstance(p, syntax.Parameter) for p in node.parts] if isinstance(node, syntax.List) else []
    if not any(spliced):
        return lambda value: Members.of(map(fit, as_list(value)))
    return lambda items: Members.of(
        fit(value)
        for item, splice in zip(items, spliced, strict=True)
        for value in (as_list(item) if splice else [item])
    )


def _operand(scope: Scope, operator: str, node: syntax.Node) -> Term:
    term = scope.term(node)
    if operator in _EQUALITIES:
        return term
    if term.kind == "point":
        raise SyntaxIssue(node.mark, f"{term.label} is a point, and points have no order. Use distance().")
    # As text "10" comes before "9", so ordering a key against a number is refused rather than surprising.
    return replace(term, kind="text") if term.kind == "key" else term


def _common_view(left: Term, right: Term, mark: int) -> View | None:
    kinds = {left.kind, right.kind}
    if "time" in kinds and kinds <= {"time", "text", "key", "any"}:
        return as_instant
    if "key" in kinds and "point" not in kinds:
        return as_text
    if len(kinds - {"any"}) > 1:
        sides = f"{left.label} is {KIND_NAMES[left.kind]} and {right.label} is {KIND_NAMES[right.kind]}"
        hint = f" {TIME_HINT}" if kinds == {"time", "number"} else ""
        raise SyntaxIssue(mark, f"{sides}, so they cannot be compared.{hint}")
    return None


def _viewed(term: Term, view: View | None) -> Term:
    already_text = view is as_text and term.column is not None and term.column.attribute == "id"
    return term if view is None or already_text else term.through(view)


def _in_unit_of(model: Term, term: Term, mark: int) -> Term:
    convert = _converter(term, model, mark)
    return replace(term.through(convert), column=None) if convert else term


def _converter(source: Term, target: Term, mark: int) -> View | None:
    if source.unit is None or target.unit is None or source.unit == target.unit:
        return None
    try:
        convert = conversion(source.unit, target.unit)
    except UnitError as error:
        raise SyntaxIssue(
            mark, f"{source.label} cannot be compared with {target.label}. {error.detail}"
        ) from None

    def converted(value: Any) -> float | None:
        try:
            return convert(value) if type(value) in NUMBERS else None
        except OverflowError:
            return None

    return converted
