"""A `create sFunction` statement as it was written, before its type and attributes are looked up."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from acoca.cdql import syntax
from acoca.cdql.constants import reader
from acoca.cdql.functions import BUILT_IN
from acoca.cdql.normalize import SyntaxIssue, extract_literals
from acoca.cdql.values import NUMBERS
from acoca.domain.errors import QueryError
from acoca.domain.suggest import suggest

MAX_CHARACTERS = 64 * 2**10
_NESTING = 8
_RANGE = "{value: [10;25), belief: 1}"

_NEWER_THAN_SITUATIONS = {"round", "observedat", "coveredby", "sameplace", "distanceto"}
"""Built-in functions whose names a stored situation function may already have."""


@dataclass(frozen=True, slots=True)
class End:
    """A range's end: a number, text, a boolean or a quantity."""

    mark: int
    value: Any
    included: bool


@dataclass(frozen=True, slots=True)
class Range:
    """An open end is None. For a single value, both ends are the same object."""

    mark: int
    low: End | None
    high: End | None
    belief: Fraction


@dataclass(frozen=True, slots=True)
class Criterion:
    attribute: syntax.Name
    weight: Fraction
    ranges: tuple[Range, ...]


@dataclass(frozen=True, slots=True)
class Situation:
    """A parsed situation function. `criteria` has an entry for each of the function's situations, by name."""

    name: str
    text: str
    statement: syntax.Create
    criteria: dict[str, tuple[Criterion, ...]]

    @property
    def types(self) -> tuple[str, ...]:
        """The entity type of each argument, without its prefix."""
        return (self.statement.subject.type.name,)

    @property
    def situations(self) -> tuple[str, ...]:
        return tuple(self.criteria)


def parse_situation(text: str) -> Situation:
    """Raises QueryError, with the line and column in `text`."""
    from acoca.cdql.parser import is_reserved, parse  # imports lark

    if len(text) > MAX_CHARACTERS:
        raise QueryError(f"A situation function has at most {MAX_CHARACTERS} characters.", line=1, column=1)
    try:
        shape, literals = extract_literals(text)
        statement = parse(shape, _NESTING)
        if not isinstance(statement, syntax.Create):
            raise SyntaxIssue(statement.mark, "This is a query. A situation begins 'create sFunction NAME'.")
        name = statement.name
        # A situation named after a newer built-in function takes its place.
        if name.name.lower() in BUILT_IN.keys() - _NEWER_THAN_SITUATIONS or is_reserved(name.name):
            raise SyntaxIssue(name.mark, f"{name.name!r} is built into the language. Choose another name.")
        criteria = _Body(statement.subject.alias.name, literals).situations(statement.body)
    except SyntaxIssue as issue:
        raise issue.within(text) from None
    return Situation(name.name, text, statement, criteria)


class _Body:
    def __init__(self, alias: str, literals: list[Any]) -> None:
        self._alias = alias
        self._literals = literals

    def situations(self, body: syntax.Node) -> dict[str, tuple[Criterion, ...]]:
        example = f'{{"name": {{{self._alias}.attribute: {{ranges: […]}}}}}}'
        situations: dict[str, tuple[Criterion, ...]] = {}
        for key, value in self._members(body, "A function's body", example):
            name = self._key(key)
            if not name or name in situations:
                raise SyntaxIssue(
                    key.mark, f"Each situation needs a name of its own, and {name!r} is not one."
                )
            situations[name] = self._criteria(value)
        return situations

    def _criteria(self, node: syntax.Node) -> tuple[Criterion, ...]:
        criteria: dict[str, Criterion] = {}
        for key, value in self._members(node, "A situation", f"{{{self._alias}.attribute: {{ranges: […]}}}}"):
            attribute = self._attribute(key)
            if attribute.name in criteria:
                raise SyntaxIssue(key.mark, f"This situation has {attribute.name!r} twice.")
            criteria[attribute.name] = self._criterion(attribute, value)
        if not any(criterion.weight for criterion in criteria.values()):
            raise SyntaxIssue(node.mark, "At least one weight must be above 0.")
        return tuple(criteria.values())

    def _attribute(self, key: syntax.Node) -> syntax.Name:
        if not isinstance(key, syntax.AttributeRef) or key.name is None:
            return syntax.Name(key.mark, self._key(key).removeprefix(f"{self._alias}."))
        if key.alias != self._alias:
            raise SyntaxIssue(key.mark, f"The entity is called {self._alias!r} here, not {key.alias!r}.")
        return key.name

    def _criterion(self, attribute: syntax.Name, node: syntax.Node) -> Criterion:
        example = f"{{ranges: [{_RANGE}], weight: 1}}"
        fields = self._fields(node, "An attribute's entry", example, ["ranges"], ["weight", "unit"])
        ranges = fields["ranges"]
        if not isinstance(ranges, syntax.List) or not ranges.parts:
            raise SyntaxIssue(ranges.mark, f"'ranges' is a list of at least one, such as [{_RANGE}].")
        weight = self._value(fields["weight"]) if "weight" in fields else 1
        if type(weight) not in NUMBERS or weight < 0:
            raise SyntaxIssue(fields["weight"].mark, "A weight is a number from 0 up.")
        unit = fields.get("unit")
        return Criterion(attribute, _exact(weight), tuple(self._range(part, unit) for part in ranges.parts))

    def _range(self, node: syntax.Node, unit: syntax.Node | None) -> Range:
        fields = self._fields(node, "A range", _RANGE, ["value", "belief"], ["unit"])
        belief, span, unit = self._value(fields["belief"]), fields["value"], fields.get("unit", unit)
        if type(belief) not in NUMBERS or not 0 <= belief <= 1:
            raise SyntaxIssue(fields["belief"].mark, "A belief is a number from 0 to 1: write 80% as 0.8.")
        if isinstance(span, syntax.Interval):
            low = self._end(span.low, unit, span.has_low) if span.low else None
            high = self._end(span.high, unit, span.has_high) if span.high else None
        else:
            low = high = self._end(span, unit, True)
        return Range(span.mark, low, high, _exact(belief))

    def _end(self, node: syntax.Node, unit: syntax.Node | None, included: bool) -> End:
        if isinstance(node, syntax.Object):
            fields = self._fields(node, "A quantity", '{"value": 5, "unit": "km"}', ["value", "unit"], [])
            node, unit = fields["value"], fields["unit"]
        value = self._value(node)
        if value is None:
            raise SyntaxIssue(node.mark, "A value is a range such as [10;25), a number, text, true or false.")
        return End(node.mark, {"value": value, "unit": self._value(unit)} if unit else value, included)

    def _fields(
        self, node: syntax.Node, what: str, example: str, required: Sequence[str], optional: Sequence[str]
    ) -> dict[str, syntax.Node]:
        known = [*required, *optional]
        fields: dict[str, syntax.Node] = {}
        for key, value in self._members(node, what, example):
            name = self._key(key).lower()
            if name not in known:
                raise SyntaxIssue(key.mark, f"{what} has no key {name!r}. {suggest(name, known)}")
            if name in fields:
                raise SyntaxIssue(key.mark, f"{name!r} is given twice.")
            fields[name] = value
        for name in required:
            if name not in fields:
                raise SyntaxIssue(node.mark, f"{what} needs {name!r}, as in {example}.")
        return fields

    def _members(self, node: syntax.Node, what: str, example: str) -> list[tuple[syntax.Node, syntax.Node]]:
        if not isinstance(node, syntax.Object) or not node.parts:
            raise SyntaxIssue(node.mark, f"{what} is written {example}.")
        return list(zip(node.parts[::2], node.parts[1::2], strict=True))

    def _key(self, key: syntax.Node) -> str:
        if isinstance(key, syntax.AttributeRef):
            raise SyntaxIssue(key.mark, 'An attribute belongs directly within a situation: {"name": {…}}.')
        return str(self._value(key))

    def _value(self, node: syntax.Node) -> Any:
        """None for anything but a single value."""
        return (
            reader(node, 0)(self._literals, {})
            if isinstance(node, syntax.Literal | syntax.InlineLiteral)
            else None
        )


def _exact(number: float) -> Fraction:
    """The decimal that was written, so that a mean of 0.6 is not a hair under 0.6."""
    return Fraction(repr(number))
