"""Points on the Earth: distances between them, and an index for finding those nearby."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from math import asin, cos, degrees, isqrt, radians, sin, sqrt
from typing import Any

Point = tuple[float, float]  # latitude and longitude, in degrees

EARTH_RADIUS_M = 6_371_008.8  # the mean radius
_SLACK_DEG = 1e-6  # a search box is this much too large, so that rounding never loses a point on its edge
_GEOMETRIES = ("Point", "LineString", "Polygon", "MultiPoint", "MultiLineString", "MultiPolygon")


def is_geojson(value: Any) -> bool:
    """Whether it has the members of a GeoJSON geometry. Its coordinates are not looked into."""
    return type(value) is dict and value.get("type") in _GEOMETRIES and type(value.get("coordinates")) is list


def as_point(value: Any) -> Point | None:
    """The point that a `{"lat", "lon"}` object stands for; None for any other value."""
    if type(value) is not dict:
        return None
    lat: Any = value.get("lat")
    lon: Any = value.get("lon")
    if type(lat) in (float, int) and type(lon) in (float, int) and -90 <= lat <= 90 and -180 <= lon <= 180:
        return lat, lon
    return None


def distance_m(a: Point, b: Point) -> float:
    """The great-circle distance, by the haversine formula."""
    across = cos(radians(a[0])) * cos(radians(b[0])) * sin(radians(b[1] - a[1]) / 2) ** 2
    haversine = sin(radians(b[0] - a[0]) / 2) ** 2 + across
    return 2 * EARTH_RADIUS_M * asin(sqrt(min(1.0, haversine)))


class PointIndex:
    """Bands of latitude that hold equally many points, each sorted by longitude.

    The bands narrow where points are dense, so a search costs about as much as it finds.
    """

    def __init__(self) -> None:
        self._souths: list[float] = []
        self._norths: list[float] = []
        self._bands: list[tuple[list[float], list[int]]] = []

    def fill(self, lats: list[float], lons: list[float], numbers: list[int]) -> Iterator[None]:
        """Yields after each band, so that the caller can do other work in between."""
        ordered = sorted(range(len(numbers)), key=lats.__getitem__)
        band_size = 2 * isqrt(len(ordered)) + 1
        for start in range(0, len(ordered), band_size):
            yield
            band = ordered[start : start + band_size]
            self._souths.append(lats[band[0]])
            self._norths.append(lats[band[-1]])
            band.sort(key=lons.__getitem__)
            self._bands.append(([lons[point] for point in band], [numbers[point] for point in band]))

    def near(self, centre: Point, radius_m: float) -> list[list[int]]:
        """Groups of numbers that include every point within the radius, and some a little beyond it."""
        if radius_m < 0:
            return []
        lat, lon = centre
        reach_deg = degrees(min(radius_m, 4 * EARTH_RADIUS_M) / EARTH_RADIUS_M) + _SLACK_DEG
        spans = _longitude_spans(lat, lon, reach_deg)
        first, last = bisect_left(self._norths, lat - reach_deg), bisect_right(self._souths, lat + reach_deg)
        return [
            numbers[bisect_left(lons, west) : bisect_right(lons, east)]
            for lons, numbers in self._bands[first:last]
            for west, east in spans
        ]


def _longitude_spans(lat: float, lon: float, reach_deg: float) -> list[tuple[float, float]]:
    if abs(lat) + reach_deg >= 90:  # the circle holds a pole
        return [(-180, 180)]
    half_deg = degrees(asin(min(1.0, sin(radians(reach_deg)) / cos(radians(lat))))) + _SLACK_DEG
    west, east = lon - half_deg, lon + half_deg
    if west <= -180:
        return [(-180, east), (west + 360, 180)]
    if east >= 180:
        return [(west, 180), (-180, east - 360)]
    return [(west, east)]
