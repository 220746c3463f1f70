"""Parsing of geographic points: GeoJSON, WKT, pairs and named coordinates. No error repeats the value."""

from __future__ import annotations

import json
import re
from collections.abc import Callable

from acoca.domain.projection import Projection
from acoca.domain.scalars import DECIMAL, is_blank, to_number

_WKT_POINT = re.compile(
    rf"(?:SRID=(?P<srid>\d{{1,9}}); ?)?(?:MULTI)?POINT ?Z?M? ?"
    rf"(?:EMPTY|\( ?\(? *(?P<x>{DECIMAL}) +(?P<y>{DECIMAL})(?: +{DECIMAL}){{0,2}} *(?:\) ?)?\))",
    re.IGNORECASE,
)
_TEXT_PAIR = re.compile(rf"(?:geo:|[(\[] *)?({DECIMAL})(?: *[,;] *| +)({DECIMAL})(?: *[)\]])?")
_LATITUDE_KEYS = ("lat", "latitude", "y", "northing")
_LONGITUDE_KEYS = ("lon", "lng", "long", "longitude", "x", "easting")
_WGS84_SRID = 4326


def to_point(
    raw: object,
    order: str | None = None,
    projection: Projection | None = None,
    number: Callable[[object], float] = to_number,
) -> dict[str, float] | None:
    """None when both coordinates are blank. `order` applies to pairs, which do not name their parts."""
    if projection and projection.is_easting_first:
        order = order or "lon-lat"
    if isinstance(raw, dict) and "#text" in raw:  # an XML element with attributes
        raw = raw["#text"]
    parsed = _parse_point(raw.strip(), order, projection) if isinstance(raw, str) else raw
    raw_lat, raw_lon = _coordinates(parsed, order)
    if is_blank(raw_lat) and is_blank(raw_lon):
        return None
    try:
        lat, lon = number(raw_lat), number(raw_lon)
    except ValueError:
        raise ValueError("not a point") from None
    if projection:
        lat, lon = projection.to_degrees(lon, lat)
    if abs(lat) > 90 or abs(lon) > 180:
        raise ValueError("a point outside the range of latitude and longitude")
    return {"lat": lat, "lon": lon}


def _parse_point(text: str, order: str | None, projection: Projection | None) -> object:
    if match := _WKT_POINT.fullmatch(text):
        if match["srid"] and int(match["srid"]) != (projection.srid if projection else _WGS84_SRID):
            raise ValueError("a point whose SRID is not the attribute's `crs`")
        return {"lon": match["x"], "lat": match["y"]}
    if match := _TEXT_PAIR.fullmatch(text):
        bracketed = text.startswith("[")
        return (
            list(match.groups()) if order or bracketed or projection else {"lat": match[1], "lon": match[2]}
        )
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return None


def _coordinates(raw: object, order: str | None) -> tuple[object, object]:
    if isinstance(raw, dict) and raw.get("type") == "Feature":
        raw = raw.get("geometry") or {"lat": None, "lon": None}
    if isinstance(raw, dict) and raw.get("type") == "Point" and "coordinates" in raw:
        raw, order = raw["coordinates"] or [None, None], "lon-lat"
    if isinstance(raw, list) and len(raw) in (2, 3):
        if order is None:
            raise ValueError("a bare pair, and the attribute has no `order`")
        return (raw[0], raw[1]) if order == "lat-lon" else (raw[1], raw[0])
    if isinstance(raw, dict):
        if "lat" in raw and "lon" in raw:
            return raw["lat"], raw["lon"]
        named = {str(key).lower().removeprefix("@"): value for key, value in raw.items()}
        lats = [named[key] for key in _LATITUDE_KEYS if key in named]
        lons = [named[key] for key in _LONGITUDE_KEYS if key in named]
        if lats and lons:
            return lats[0], lons[0]
    raise ValueError("not a point")
