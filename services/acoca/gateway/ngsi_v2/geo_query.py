"""Parses `georel`, `geometry` and `coords`."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import combinations, pairwise
from typing import Any

from acoca.domain.errors import BadRequest
from acoca.domain.geo import Point, as_point
from acoca.domain.suggest import suggest
from acoca.gateway.ngsi_v2.errors import NotSupportedQuery

_MAX_PAIRS = 256
_RELATIONS = ("near", "coveredBy", "intersects", "disjoint", "equals")
_PAIRS = {"point": (1, 1), "box": (2, 2), "line": (2, _MAX_PAIRS), "polygon": (4, _MAX_PAIRS)}


@dataclass(frozen=True, slots=True)
class GeoQuery:
    """`geometry` is GeoJSON, and `origin` the first point of it."""

    relation: str
    geometry: dict[str, Any]
    origin: Point
    min_m: float | None
    max_m: float | None


def parse_geo(georel: str | None, geometry: str | None, coords: str | None) -> GeoQuery | None:
    if not (georel or geometry or coords):
        return None
    if not (georel and geometry and coords):
        raise BadRequest("georel, geometry and coords go together: give all three.")
    relation, *modifiers = georel.split(";")
    if relation not in _RELATIONS:
        raise BadRequest(f"Unknown georel {relation[:100]!r}. {suggest(relation, _RELATIONS)}")
    if modifiers and relation != "near":
        raise BadRequest(f"georel={relation} takes no modifiers.")
    points = _points(geometry, coords)
    if relation == "near" and geometry != "point":
        raise NotSupportedQuery("georel=near measures from a point: use geometry=point.")
    return GeoQuery(relation, _geojson(geometry, points), points[0], *_distances_m(modifiers))


def _distances_m(modifiers: list[str]) -> tuple[float | None, float | None]:
    found: dict[str, float] = {}
    for modifier in modifiers:
        name, _, written = modifier.partition(":")
        if name not in ("minDistance", "maxDistance") or name in found:
            raise BadRequest(f"near takes one minDistance:M and one maxDistance:M, not {modifier[:100]!r}.")
        found[name] = _number(written)
        if not 0 <= found[name] < math.inf:
            raise BadRequest(f"{name} is a number of metres from 0 up, not {written[:100]!r}.")
    return found.get("minDistance"), found.get("maxDistance")


def _points(geometry: str, coords: str) -> list[Point]:
    if geometry not in _PAIRS:
        raise BadRequest(f"Unknown geometry {geometry[:100]!r}. {suggest(geometry, _PAIRS)}")
    pairs, (fewest, maximum) = coords.split(";"), _PAIRS[geometry]
    if not fewest <= len(pairs) <= maximum:
        wanted = fewest if fewest == maximum else f"{fewest} to {maximum}"
        raise BadRequest(f"The coords of a {geometry} have {wanted} of latitude,longitude, not {len(pairs)}.")
    points = []
    for pair in pairs:
        lat, _, lon = pair.partition(",")
        if not (point := as_point({"lat": _number(lat), "lon": _number(lon)})):
            raise BadRequest(f"{pair[:100]!r} in coords is not latitude,longitude within ±90 and ±180.")
        points.append(point)
    return points


def _number(written: str) -> float:
    try:
        return float(written)
    except ValueError:
        return math.nan


def _geojson(geometry: str, points: list[Point]) -> dict[str, Any]:
    if geometry == "box":
        (south, west), (north, east) = points
        points = [(south, west), (south, east), (north, east), (north, west), (south, west)]
    elif geometry == "polygon":
        if points[0] != points[-1]:
            raise BadRequest("The last pair in a polygon's coords must be its first.")
        if any(_straddles(*a, *b) and _straddles(*b, *a) for a, b in combinations(pairwise(points), 2)):
            raise BadRequest("The polygon's edges cross. Give its corners in order along its border.")
    positions = [[lon, lat] for lat, lon in points]
    if geometry == "point":
        return {"type": "Point", "coordinates": positions[0]}
    if geometry == "line":
        return {"type": "LineString", "coordinates": positions}
    return {"type": "Polygon", "coordinates": [positions]}


def _straddles(start: Point, end: Point, a: Point, b: Point) -> bool:
    """Whether `a` and `b` lie on opposite sides of the line through the first two."""
    (y, x), rise, run = start, end[0] - start[0], end[1] - start[1]
    return (run * (a[0] - y) - rise * (a[1] - x)) * (run * (b[0] - y) - rise * (b[1] - x)) < 0
