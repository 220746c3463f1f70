"""GeoJSON geometries, and which points they cover. Edges are straight in longitude and latitude."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from math import hypot
from typing import Any

from acoca.domain.errors import BadRequest
from acoca.domain.geo import Point, as_point

_MAX_POSITIONS = 10_000
_ON_EDGE_DEG = 1e-9  # a tenth of a millimetre: enough for rounding to keep a point on a slanted edge


@dataclass(frozen=True)
class Geometry:
    """A geometry as its edges and its bounding box."""

    edges: list[tuple[Point, Point]]
    filled: bool
    south_west: Point
    north_east: Point
    geojson: dict[str, Any]

    @cached_property
    def shape(self) -> Any:
        """For comparing with lines and polygons."""
        from acoca.cdql.shapes import shape_of

        return shape_of(self.geojson)

    def may_cover(self, point: Point) -> bool:
        (south, west), (north, east) = self.south_west, self.north_east
        return south <= point[0] <= north and west <= point[1] <= east

    def covers(self, point: Point) -> bool:
        """The border is part of a polygon."""
        y, x = point
        inside = False
        for (y1, x1), (y2, x2) in self.edges:
            if (y < y1 and y < y2) or (y > y1 and y > y2):
                continue
            side = (x2 - x1) * (y - y1) - (y2 - y1) * (x - x1)
            if min(x1, x2) <= x <= max(x1, x2) and abs(side) <= _ON_EDGE_DEG * hypot(x2 - x1, y2 - y1):
                return True
            if (y1 > y) != (y2 > y) and (side > 0) == (y2 > y1):
                inside = not inside
        return inside and self.filled


def geometry_of(geometry: Any) -> Geometry:
    """Raises `BadRequest`."""
    match geometry:
        case {"type": "Point", "coordinates": position}:
            paths = [_path([position, position])]
        case {"type": "LineString", "coordinates": [_, _, *_] as positions}:
            paths = [_path(positions)]
        case {"type": "Polygon", "coordinates": [_, *_] as rings}:
            paths = [_ring(ring) for ring in rings]
        case _:
            raise BadRequest("A geometry is a GeoJSON Point, a LineString of two positions up, or a Polygon.")
    if sum(map(len, paths)) > _MAX_POSITIONS:
        raise BadRequest(f"A geometry has at most {_MAX_POSITIONS} positions.")
    lats, lons = zip(*(point for path in paths for point in path), strict=True)
    edges = [edge for path in paths for edge in pairwise(path)]
    corners = (min(lats), min(lons)), (max(lats), max(lons))
    return Geometry(edges, geometry["type"] == "Polygon", *corners, geometry)


def _ring(positions: Any) -> list[Point]:
    if type(positions) is not list or len(positions) < 4 or positions[0] != positions[-1]:
        raise BadRequest("A polygon's ring has at least four positions, and its last is its first.")
    return _path(positions)


def _path(positions: list[Any]) -> list[Point]:
    points = []
    for position in positions:
        is_pair = type(position) is list and len(position) in (2, 3)
        if not is_pair or not (point := as_point({"lon": position[0], "lat": position[1]})):
            raise BadRequest("A GeoJSON position is [longitude, latitude], within ±180 and ±90.")
        points.append(point)
    return points
