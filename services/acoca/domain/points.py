"""Parsing of geographic points: GeoJSON, WKT, pairs and named coordinates. No error repeats the value."""

from __future__ import annotations

import json
import re

from acoca.domain.scalars import DECIMAL, is_blank, to_number

_WKT_POINT = re.compile(
    rf"(?:SRID=4326;)?POINT ?Z? ?\( *({DECIMAL}) +({DECIMAL})(?: +{DECIMAL})? *\)", re.IGNORECASE
)
_TEXT_PAIR = re.compile(rf"(?:geo:|[(\[] *)?({DECIMAL})(?: *[,;] *| +)({DECIMAL})(?: *[)\]])?")
_LATITUDE_KEYS = ("lat", "latitude", "y")
_LONGITUDE_KEYS = ("lon", "lng", "long", "longitude", "x")


def to_point(raw: object, order: str | None = None) -> dict[str, float] | None:
    """None when both coordinates are blank. `order` applies to pairs, which do not name their parts."""
    raw_lat, raw_lon = _coordinates(_parse_point(raw.strip(), order) if isinstance(raw, str) else raw, order)
    if is_blank(raw_lat) and is_blank(raw_lon):
        return None
    try:
        lat, lon = to_number(raw_lat), to_number(raw_lon)
    except ValueError:
        raise ValueError("not a point") from None
    if abs(lat) > 90 or abs(lon) > 180:
        raise ValueError("a point outside the range of latitude and longitude")
    return {"lat": lat, "lon": lon}


def _parse_point(text: str, order: str | None) -> object:
    if match := _WKT_POINT.fullmatch(text):
        return {"lon": match[1], "lat": match[2]}
    if match := _TEXT_PAIR.fullmatch(text):
        bracketed = text.startswith("[")
        return list(match.groups()) if order or bracketed else {"lat": match[1], "lon": match[2]}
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
        named = {str(key).lower(): value for key, value in raw.items()}
        lats = [named[key] for key in _LATITUDE_KEYS if key in named]
        lons = [named[key] for key in _LONGITUDE_KEYS if key in named]
        if lats and lons:
            return lats[0], lons[0]
    raise ValueError("not a point")
