"""Binding analysis: the values to which a condition confines an attribute, for filling URL templates."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Sequence

from acoca.cdql.conditions import CompiledComparison, Condition, comparisons, operands
from acoca.cdql.frame import Frame
from acoca.cdql.index_lookup import equal_values, equated
from acoca.cdql.values import as_instant, as_text, format_instant

_Partial = tuple[str | None, ...]
"""A value for each of some attributes, or None where it could still be any."""


def confined(condition: Condition, alias: str, attribute: str, frame: Frame) -> list[str] | None:
    """Distinct, as text, in the order written. None if the attribute could have any value."""
    if isinstance(condition, CompiledComparison):
        return _confined_by(condition, alias, attribute, frame)
    if condition.operator not in ("and", "or"):
        return None
    each = [confined(part, alias, attribute, frame) for part in condition.parts]
    bound = [values for values in each if values is not None]
    if condition.operator == "or":
        return list(dict.fromkeys(v for values in bound for v in values)) if len(bound) == len(each) else None
    if not bound:
        return None
    common = set(bound[0]).intersection(*bound[1:])
    return [value for value in bound[0] if value in common]


def confined_together(
    condition: Condition, alias: str, attributes: Sequence[str], frame: Frame
) -> list[tuple[str, ...]] | None:
    """The combinations of values that the condition allows. None if that is every one of `confined`'s.

    Values that come from one row of another alias stay together, as do those in one branch of an `or`.
    """
    bound_from = {
        (other, equation[0].attribute)
        for comparison in comparisons(condition)
        if (equation := equated(comparison, alias)) and equation[0].attribute in attributes
        for other in equation[1].aliases
        if other in frame.matches
    }
    shared = sorted(other for other, count in Counter(other for other, _ in bound_from).items() if count > 1)
    if not shared and all(isinstance(part, CompiledComparison) for part in operands("and", condition)):
        return None
    allowed: dict[_Partial, None] = {}
    for _ in frame.combinations(shared):
        allowed |= _allowed(condition, alias, attributes, frame, shared)
    if any(None in values for values in allowed):
        return None
    return [tuple(map(str, values)) for values in allowed]


def _allowed(
    condition: Condition, alias: str, attributes: Sequence[str], frame: Frame, fixed: Collection[str]
) -> dict[_Partial, None]:
    anything: _Partial = (None,) * len(attributes)
    if isinstance(condition, CompiledComparison):
        for place, attribute in enumerate(attributes):
            if (values := _confined_by(condition, alias, attribute, frame, fixed)) is not None:
                return {(*anything[:place], value, *anything[place + 1 :]): None for value in values}
    elif condition.operator == "or":
        each = (_allowed(part, alias, attributes, frame, fixed) for part in condition.parts)
        return {values: None for allowed in each for values in allowed}
    elif condition.operator == "and":
        joined = {anything: None}
        for part in condition.parts:
            allowed = _allowed(part, alias, attributes, frame, fixed)
            frame.spend(len(joined) * len(allowed))
            joined = {both: None for left in joined for right in allowed if (both := _agreed(left, right))}
        return joined
    return {anything: None}


def _agreed(left: _Partial, right: _Partial) -> _Partial | None:
    pairs = list(zip(left, right, strict=True))
    if any(one is not None and other is not None and one != other for one, other in pairs):
        return None
    return tuple(other if one is None else one for one, other in pairs)


def _confined_by(
    comparison: CompiledComparison, alias: str, attribute: str, frame: Frame, fixed: Collection[str] = ()
) -> list[str] | None:
    """The aliases in `fixed` stand for their current rows, and the others for each of their matches."""
    equation = equated(comparison, alias)
    if equation is None:
        return None
    column, other = equation
    if column.attribute != attribute or any(use.alias not in frame.matches for use in other.uses):
        return None
    if other.uses:
        free = [name for name in other.aliases if name not in fixed]
        values = [v for _ in frame.combinations(free) for v in equal_values(comparison, other, frame)]
    else:
        values = list(equal_values(comparison, other, frame))
    spell = format_instant if column.view is as_instant else as_text
    texts = dict.fromkeys(spell(value) for value in values if value is not None)
    return None if None in texts else [text for text in texts if text is not None]
