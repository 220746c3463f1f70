"""Binding analysis: the values to which a condition confines an attribute, for filling URL templates."""

from __future__ import annotations

from acoca.cdql.conditions import CompiledComparison, Condition
from acoca.cdql.frame import Frame
from acoca.cdql.index_lookup import equal_values, equated
from acoca.cdql.values import as_instant, as_text, format_instant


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


def _confined_by(
    comparison: CompiledComparison, alias: str, attribute: str, frame: Frame
) -> list[str] | None:
    equation = equated(comparison, alias)
    if equation is None:
        return None
    column, other = equation
    if column.attribute != attribute or any(use.alias not in frame.matches for use in other.uses):
        return None
    if other.uses:
        values = [
            v for _ in frame.combinations(other.aliases) for v in equal_values(comparison, other, frame)
        ]
    else:
        values = list(equal_values(comparison, other, frame))
    spell = format_instant if column.view is as_instant else as_text
    texts = dict.fromkeys(spell(value) for value in values if value is not None)
    return None if None in texts else [text for text in texts if text is not None]
