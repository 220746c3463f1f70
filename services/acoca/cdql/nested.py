"""The compiler of nested values, such as `p.address.city` and `p.levels[0]`."""

from __future__ import annotations

from functools import partial
from typing import Any

from acoca.cdql import syntax
from acoca.cdql.constants import Fit
from acoca.cdql.frame import Frame
from acoca.cdql.normalize import SyntaxIssue
from acoca.cdql.operands import OperandScope
from acoca.cdql.terms import KIND_NAMES, Term
from acoca.cdql.values import RowReader, nested_value


def compile_nested(scope: OperandScope, node: syntax.NestedValue) -> Term:
    attribute, *steps = node.parts
    whole = scope.term(attribute)
    if whole.kind not in ("any", "point"):
        raise SyntaxIssue(
            steps[0].mark, f"{whole.label} is {KIND_NAMES[whole.kind]}, with nothing inside it."
        )
    is_point = whole.kind == "point"
    if is_point and steps[1:]:
        raise SyntaxIssue(steps[1].mark, f"{whole.label} is a point, which has only the numbers lat and lon.")
    whole_of = whole.value
    steps_of = [scope.constant(step, _fit_step(whole, step.mark)).value for step in steps]

    def value(frame: Frame) -> Any:
        return nested_value(whole_of(frame), [step_of(frame) for step_of in steps_of])

    def read_from(name: str, frame: Frame) -> RowReader:
        return RowReader(name, tuple(step_of(frame) for step_of in steps_of))

    reader = partial(read_from, whole.column.attribute) if whole.column else None
    path = "".join(f".{step.value}" if isinstance(step, syntax.InlineLiteral) else "[…]" for step in steps)
    return Term(value, whole.label + path, "number" if is_point else "any", uses=whole.uses, reader=reader)


def _fit_step(whole: Term, mark: int) -> Fit:
    def fit(step: Any) -> Any:
        if whole.kind == "point" and step not in ("lat", "lon"):
            raise SyntaxIssue(mark, f"{whole.label} is a point, which has only the numbers lat and lon.")
        if type(step) not in (str, int):
            raise SyntaxIssue(mark, 'Square brackets take an index or a key, such as [0] or ["max-stay"].')
        return step

    return fit
