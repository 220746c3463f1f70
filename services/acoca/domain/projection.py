"""Conversion of projected coordinates to latitude and longitude, with pyproj from the `geo` extra."""

from __future__ import annotations

import math
from functools import lru_cache

_MARGIN_DEGREES = 6  # countries use one UTM zone well beyond its edges


class Projection:
    """A coordinate reference system. Raises `ValueError` if it is unknown, or pyproj is not installed."""

    def __init__(self, name: str) -> None:
        try:
            import pyproj
        except ImportError:
            raise ValueError("needs pyproj; install it with: pip install 'acoca[geo]'") from None
        try:
            crs = pyproj.CRS.from_user_input(name)
            self._transformer = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
        except pyproj.exceptions.ProjError:
            crs = None
        if crs is None or not (crs.is_projected or crs.is_geographic):
            raise ValueError("is not a known system of map coordinates; write a code such as EPSG:25832")
        self.srid = crs.to_epsg()
        self.is_easting_first = crs.axis_info[0].direction in ("east", "west")
        self._area = crs.area_of_use

    def to_degrees(self, easting: float, northing: float) -> tuple[float, float]:
        """Latitude and longitude. Raises `ValueError` for a point far outside the system's area."""
        lon, lat = self._transformer.transform(float(easting), float(northing))
        if not (math.isfinite(lat) and math.isfinite(lon) and self._covers(lat, lon)):
            raise ValueError("a point outside the area of its `crs`; check `crs` and the order of the axes")
        return round(lat, 8), round(lon, 8)

    def _covers(self, lat: float, lon: float) -> bool:
        if (area := self._area) is None:
            return True
        width = area.east - area.west + (360 if area.east < area.west else 0)
        margin = _MARGIN_DEGREES / max(math.cos(math.radians(lat)), 0.1)
        return (
            area.south - _MARGIN_DEGREES <= lat <= area.north + _MARGIN_DEGREES
            and (lon - area.west + margin) % 360 <= width + 2 * margin
        )


@lru_cache(maxsize=64)
def projection_for(name: str) -> Projection:
    return Projection(name)
