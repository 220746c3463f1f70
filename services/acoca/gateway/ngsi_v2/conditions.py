"""The `where` clause for one type. Its text holds only the catalog's names: users' values are parameters.

CDQL refuses an unknown attribute and a comparison that could never hold. NGSIv2 just finds nothing, so
those are settled here.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

from acoca.cdql.terms import Kind
from acoca.cdql.values import as_instant
from acoca.domain.errors import BadRequest
from acoca.domain.turns import paced
from acoca.gateway.ngsi_v2.geo_query import GeoQuery
from acoca.gateway.ngsi_v2.schema import NgsiAttribute, NgsiType
from acoca.gateway.ngsi_v2.search import MODIFIED, Selector
from acoca.gateway.ngsi_v2.simple_query import Statement, Value

_EVERY_ID = ("", ".*", "^.*$")
_RELATIONS = {"coveredBy": "coveredBy", "equals": "samePlace", "disjoint": "not intersects"}
_FITTING: dict[Kind, tuple[type, ...]] = {
    "number": (int, float),
    "boolean": (bool,),
    "text": (str,),
    "point": (),
    "any": (int, float, bool, str),
}


class Where:
    """Conditions that must all hold. Unless `possible`, no entity of the type could meet them."""

    def __init__(self, alias: str, entity_type: NgsiType) -> None:
        self.alias = alias
        self.type = entity_type
        self.possible = True
        self._modified: NgsiAttribute | None = None
        self.parts: list[str] = []
        self.params: dict[str, Any] = {}
        self.read: set[str] = set()
        self.bound: set[str] = set()  # confined to a list of values, which can fill a provider's URL
        self.computed: dict[str, str] = {}  # the CDQL of each field that is no attribute of the catalog

    def spell(self, attribute: NgsiAttribute) -> str:
        if attribute.name in self.computed:
            return self.computed[attribute.name]
        self.read.add(attribute.name)
        return f"{self.alias}.`{attribute.name}`"

    def distance(self, location: NgsiAttribute, geo: GeoQuery) -> str:
        origin = {"lat": geo.origin[0], "lon": geo.origin[1]}
        function = "distance" if location.kind == "point" else "distanceTo"
        return f"{function}({self.spell(location)}, {self._param(origin)})"

    def compute(self, expression: str, kind: Kind) -> NgsiAttribute:
        """Has each row carry the expression's value, under a name that no attribute has."""
        name = f"{self.alias}_computed{len(self.computed)}"
        while name in self.type.attributes:
            name += "_"
        self.computed[name] = expression
        return NgsiAttribute(name, kind, None)

    def observed_at(self, attributes: Iterable[NgsiAttribute]) -> NgsiAttribute:
        """The time of the newest reading of any of them."""
        listed = ", ".join(f"{self.alias}.`{each.name}`" for each in attributes)
        return self.compute(f"observedAt([{listed}])", "time")

    def attribute(self, name: str) -> NgsiAttribute | None:
        """The type's own, or else the built-in. Ask for that only once `bound` is complete."""
        if name != MODIFIED or name in self.type.attributes:
            return self.type.attributes.get(name)
        if self._modified is None:
            out_of_reach = self.type.out_of_reach(self.type.unbound(self.bound))
            if readable := [each for each in self.type.attributes.values() if each.name not in out_of_reach]:
                self._modified = self.observed_at(readable)
        return self._modified

    def add_having(self, names: Iterable[str]) -> None:
        known = filter(None, map(self.type.attributes.get, names))
        self._add(" or ".join(f"{self.spell(each)} is not null" for each in known) or None)

    def add_ids(self, selectors: Sequence[Selector]) -> None:
        patterns = dict.fromkeys(each.id_pattern for each in selectors if not each.ids)
        if any(pattern in _EVERY_ID for pattern in patterns):
            return
        choices = [f"matches({self.alias}.id, {self._param(pattern)})" for pattern in patterns]
        if ids := [entity for each in selectors for entity in each.ids]:
            choices.append(f"{self.alias}.id in {self._param(ids)}")
        if not patterns:
            self.bound.add("id")
        self._add(" or ".join(choices))

    def add_statement(self, statement: Statement) -> None:
        name, *path = statement.path
        attribute = self.attribute(name)
        asks_null = not statement.is_range and any(value.meant is None for value in statement.values)
        if attribute is None or (path and attribute.kind != "any"):
            self.possible &= statement.operator == "!" or (statement.operator == "==" and asks_null)
            return
        subject = f"member({self.spell(attribute)}, {self._param(path)})" if path else self.spell(attribute)
        condition = self._condition(subject, attribute.kind, statement)
        if statement.operator == "==" and asks_null:
            condition = " or ".join(filter(None, (condition, f"{subject} is null")))
        elif statement.operator == "==" and not statement.is_range and attribute.kind != "any":
            self.bound.add(attribute.name)
        self._add(condition)

    def add_geo(self, geo: GeoQuery) -> None:
        location = self.type.location()
        if location is None or (
            geo.relation == "equals" and location.kind == "point" and geo.geometry["type"] != "Point"
        ):
            self.possible = False
        elif geo.relation == "near":
            self._add(f"{self.distance(location, geo)} >= {self._param(geo.min_m or 0)}")
            if geo.max_m is not None:
                self._add(f"{self.distance(location, geo)} <= {self._param(geo.max_m)}")
        else:
            # A point that meets a shape is also covered by it, and one that meets a point equals it.
            is_meeting = location.kind == "point" and geo.relation != "disjoint"
            function = "intersects" if is_meeting else _RELATIONS.get(geo.relation, geo.relation)
            self._add(f"{function}({self.spell(location)}, {self._param(geo.geometry)})")

    def _condition(self, subject: str, kind: Kind, statement: Statement) -> str | None:
        """None if it cannot hold."""
        operator = statement.operator
        if operator in ("", "!"):
            return f"{subject} is null" if operator else f"{subject} is not null"
        if operator == "~=":
            is_text = kind in ("text", "key", "any")
            return f"matches({subject}, {self._param(statement.values[0].written)})" if is_text else None
        values = [fitted for each in statement.values if (fitted := _fitted(each, kind)) is not None]
        negation = "not " if operator == "!=" else ""
        if statement.is_range:
            if len(values) < 2:
                return None
            return f"{subject} {negation}between {self._param(values[0])} and {self._param(values[1])}"
        if not values:
            return f"{subject} is not null" if negation else None
        if operator in ("==", "!="):
            return f"{subject} {negation}{'containsAny' if kind == 'any' else 'in'} {self._param(values)}"
        return f"{subject} {operator} {self._param(values[0])}"

    def _add(self, condition: str | None) -> None:
        if condition is None:
            self.possible = False
        else:
            self.parts.append(f"({condition})")

    def _param(self, value: Any) -> str:
        name = f"{self.alias}_{len(self.params)}"
        self.params[name] = value
        return f"${name}"


def check_times(statements: Iterable[Statement], types: Sequence[NgsiType]) -> None:
    """Raises `BadRequest` for a value that is no time, where all these types take only a time."""
    for statement in statements:
        name, *path = statement.path
        kinds = {each.attributes[name].kind for each in types if name in each.attributes}
        if path or statement.operator == "~=" or not (kinds <= {"time"} and (kinds or name == MODIFIED)):
            continue
        for value in paced(statement.values):
            if value.meant is not None and _fitted(value, "time") is None:
                raise BadRequest(
                    f"q is wrong: {name[:100]} is a time, and {value.written[:100]!r} is not. "
                    "Write ISO 8601, such as 2026-03-01T12:00:00Z."
                )


def _fitted(value: Value, kind: Kind) -> Any:
    """The value as an attribute of this kind would hold it, or None if it could not."""
    if kind == "key":
        return None if value.meant is None else value.written
    if kind == "time":
        # An offset's "+" that was not percent-encoded arrives as a space.
        spellings = (value.written, value.written.replace(" ", "+")) if type(value.meant) is str else ()
        return next((text for text in spellings if as_instant(text) is not None), None)
    return value.meant if type(value.meant) in _FITTING[kind] else None
