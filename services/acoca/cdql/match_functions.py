"""The built-in functions that test a value against a constant: a pattern, a geometry or a path."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from acoca.cdql import syntax
from acoca.cdql.frame import Frame
from acoca.cdql.geometry import geometry_of
from acoca.cdql.normalize import SyntaxIssue
from acoca.cdql.patterns import searcher
from acoca.cdql.scope import Function, Scope
from acoca.cdql.terms import Term, merged_uses
from acoca.cdql.values import Truth, as_list, nested_value
from acoca.domain.errors import BadRequest
from acoca.domain.geo import as_point, distance_m, is_geojson
from acoca.domain.turns import give_way

_MAX_PREPARED = 128
_EDGES_PER_STEP = 4


@dataclass(frozen=True, slots=True)
class _Preparation:
    """Fits a constant that is costly to make ready, so that a query's can be counted."""

    prepare: Callable[[Any], Any]
    mark: int

    def __call__(self, value: Any) -> Any:
        give_way()
        try:
            return self.prepare(value)
        except BadRequest as error:
            raise SyntaxIssue(self.mark, error.detail) from None


def _prepared(scope: Scope, node: syntax.Node, prepare: Callable[[Any], Any]) -> Callable[[Frame], Any]:
    if sum(type(fit) is _Preparation for _, fit in scope.constants) == _MAX_PREPARED:
        raise SyntaxIssue(node.mark, f"A query has at most {_MAX_PREPARED} patterns and geometries.")
    return scope.constant(node, _Preparation(prepare, node.mark)).value


def _pattern(value: Any) -> Callable[[str], bool]:
    if type(value) is not str:
        raise BadRequest("A pattern is text, in quotes.")
    return searcher(value)


def _matches(scope: Scope, call: syntax.FunctionCall) -> Term:
    subject = scope.term(call.parts[0])
    if subject.kind != "key":
        subject = scope.term_of_kind(call.parts[0], "text", "The first argument of matches()")
    text_of, searcher_of = subject.value, _prepared(scope, call.parts[1], _pattern)

    def value(frame: Frame) -> Truth:
        text = text_of(frame)
        return searcher_of(frame)(text) if type(text) is str else None

    return Term(value, "matches()", "boolean", uses=subject.uses)


def _relation(name: str, predicate: str) -> Function:
    """`predicate` is Shapely's name for it. A point needs no Shapely."""

    def build(scope: Scope, call: syntax.FunctionCall) -> Term:
        subject = scope.term_of_kind(call.parts[0], "point", f"The first argument of {name}()")
        place_of, geometry_in = subject.value, _prepared(scope, call.parts[1], geometry_of)

        def value(frame: Frame) -> Truth:
            place, geometry = place_of(frame), geometry_in(frame)
            if (point := as_point(place)) is None:
                if (shape := _shape(place)) is None:
                    return None
                frame.spend(len(geometry.edges) // _EDGES_PER_STEP)
                return bool(getattr(shape, predicate)(geometry.shape))
            if predicate == "equals":
                return bool(geometry.south_west == point == geometry.north_east)
            if not geometry.may_cover(point):
                return False
            frame.spend(len(geometry.edges) // _EDGES_PER_STEP)
            return bool(geometry.covers(point))

        return Term(value, f"{name}()", "boolean", uses=subject.uses)

    return Function(("place", "geometry"), build)


def _distance_to(scope: Scope, call: syntax.FunctionCall) -> Term:
    subject, origin = (scope.term_of_kind(p, "point", "An argument of distanceTo()") for p in call.parts)

    def value(frame: Frame) -> float | None:
        if (start := as_point(origin.value(frame))) is None:
            return None
        if point := as_point(place := subject.value(frame)):
            return distance_m(point, start)
        if (shape := _shape(place)) is None:
            return None
        from acoca.cdql.shapes import distance_to_m

        return distance_to_m(shape, start)

    return Term(value, "distanceTo()", "number", "m", merged_uses([subject.uses, origin.uses]))


def _shape(value: Any) -> Any:
    if not is_geojson(value):
        return None
    from acoca.cdql.shapes import shape_of

    give_way()
    return shape_of(value)


def _member(scope: Scope, call: syntax.FunctionCall) -> Term:
    subject, path = scope.term_of_kind(call.parts[0], "any", "The first argument of member()"), call.parts[1]

    def fit(written: Any) -> list[str]:
        if not all(type(key) is str for key in as_list(written)):
            raise SyntaxIssue(path.mark, 'A path is a key or a list of keys, such as ["address", "city"].')
        return as_list(written)

    whole_of, keys_of = subject.value, scope.constant(path, fit).value

    def value(frame: Frame) -> Any:
        return nested_value(whole_of(frame), keys_of(frame))

    return Term(value, "member()", uses=subject.uses)


INSPECTING = {
    "matches": Function(("text", "pattern"), _matches),
    "intersects": _relation("intersects", "intersects"),
    "coveredby": _relation("coveredBy", "covered_by"),
    "sameplace": _relation("samePlace", "equals"),
    "distanceto": Function(("place", "point"), _distance_to, is_operator=True),
    "member": Function(("value", "path"), _member),
}
