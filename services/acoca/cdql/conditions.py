"""Compiled conditions in three-valued logic, and what can still be said of them with values missing."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from acoca.cdql.frame import Frame
from acoca.cdql.terms import Term, Use, merged_uses
from acoca.cdql.values import OPERATORS, Truth

Check = Callable[[Frame], Truth]


@dataclass(frozen=True, slots=True, eq=False)
class CompiledComparison:
    """A comparison of two terms.

    For `in`, `containsany` and `containsall`, the value of `right` is a `Members`.
    """

    holds: Check
    uses: tuple[Use, ...]
    operator: str
    left: Term
    right: Term


@dataclass(frozen=True, slots=True, eq=False)
class Compound:
    """Conditions joined by a logical operator."""

    holds: Check
    uses: tuple[Use, ...]
    operator: str
    parts: tuple[Condition, ...]


Condition = CompiledComparison | Compound


def compare(operator: str, left: Term, right: Term) -> CompiledComparison:
    apply, left_value, right_value = OPERATORS[operator], left.value, right.value
    uses = merged_uses([left.uses, right.uses])
    return CompiledComparison(
        lambda frame: apply(left_value(frame), right_value(frame)), uses, operator, left, right
    )


def combine(operator: str, parts: Sequence[Condition]) -> Condition:
    """An `and` of nothing always holds."""
    if operator != "not":
        parts = [inner for part in parts for inner in operands(operator, part)]
        if len(parts) == 1:
            return parts[0]
    checks = [part.holds for part in parts]
    holds = (
        _junction(checks, operator == "or")
        if operator in ("and", "or")
        else _parity(checks, operator == "not")
    )
    return Compound(holds, merged_uses(part.uses for part in parts), operator, tuple(parts))


def operands(operator: str, condition: Condition) -> tuple[Condition, ...]:
    """The conditions that `operator` joins into this one."""
    if isinstance(condition, Compound) and condition.operator == operator:
        return condition.parts
    return (condition,)


def comparisons(condition: Condition) -> Iterator[CompiledComparison]:
    pending = [condition]
    while pending:
        if isinstance(part := pending.pop(), CompiledComparison):
            yield part
        else:
            pending += part.parts


def weakened(condition: Condition, is_known: Callable[[Use], bool], outcome: bool = True) -> Condition:
    """A condition on the known values alone, which holds whenever this one could come out as `outcome`."""
    if all(map(is_known, condition.uses)):
        return condition if outcome else combine("not", [condition])
    if isinstance(condition, CompiledComparison) or condition.operator == "xor":
        return ALWAYS
    if condition.operator == "not":
        return weakened(condition.parts[0], is_known, not outcome)
    parts = [weakened(part, is_known, outcome) for part in condition.parts]
    if (condition.operator == "and") == outcome:
        return combine("and", parts)
    return combine("or", parts) if all(operands("and", part) for part in parts) else ALWAYS


def _junction(checks: list[Check], decisive: bool) -> Check:
    def holds(frame: Frame) -> Truth:
        result: Truth = not decisive
        for check in checks:
            truth = check(frame)
            if truth is decisive:
                return decisive
            if truth is None:
                result = None
        return result

    return holds


def _parity(checks: list[Check], start: bool) -> Check:
    def holds(frame: Frame) -> Truth:
        result = start
        for check in checks:
            truth = check(frame)
            if truth is None:
                return None
            result ^= truth
        return result

    return holds


ALWAYS = combine("and", [])
