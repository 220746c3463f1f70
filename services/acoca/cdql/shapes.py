"""GeoJSON values of attributes, as Shapely geometries. Only a query that meets one imports this."""

from __future__ import annotations

from math import cos, radians
from typing import Any

import msgspec
import numpy as np
import shapely

from acoca.domain.geo import Point, distance_m, is_geojson

_LEAST_SCALE = 1e-6  # at a pole, where a degree of longitude has no length


def shape_of(value: Any) -> Any:
    """None unless the value is a whole geometry in degrees."""
    if not is_geojson(value):
        return None
    bare = {"type": value["type"], "coordinates": value["coordinates"]}
    with np.errstate(over="ignore"):  # an integer beyond any float
        shape = shapely.from_geojson(msgspec.json.encode(bare), on_invalid="ignore")
    if shape is None:
        return None
    west, south, east, north = shape.bounds  # NaN if it is empty
    return shape if -180 <= west <= east <= 180 and -90 <= south <= north <= 90 else None


def distance_to_m(shape: Any, origin: Point) -> float:
    """To the shape's nearest point, which is sought in a plane that is true to scale at the origin."""
    lat, lon = origin
    west, _, east, _ = shape.bounds
    if not west <= lon <= east:
        lon += 360 * round(((west + east) / 2 - lon) / 360)  # the shorter way may cross 180°
    scale = max(cos(radians(lat)), _LEAST_SCALE)
    scaled = shapely.transform(shape, lambda positions: positions * (scale, 1))
    line = shapely.shortest_line(scaled, shapely.points(lon * scale, lat))
    (x, y), start = shapely.get_coordinates(line).tolist()
    return 0.0 if [x, y] == start else distance_m(origin, (y, x / scale))
