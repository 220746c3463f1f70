"""A provider's raw JSON value, read as an attribute's type.

Each reader raises `ValueError` for a value that it cannot use. The text says why and never repeats the
value, since it is shown to consumers and a provider may echo a secret.
"""

from __future__ import annotations

import json
import math
import re
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime, timedelta, tzinfo
from email.utils import parsedate_to_datetime
from functools import partial
from typing import Any

from acoca.config.provider import Attribute

Reader = Callable[[Any], Any]

MAX_ID_CHARS = 1024

_DECIMAL = r"[+-]?(?:\d{1,64}(?:\.\d{0,64})?|\.\d{1,64})(?:[eE][+-]?\d{1,4})?"
_NUMBER = re.compile(_DECIMAL, re.ASCII)
_WKT_POINT = re.compile(
    rf"(?:SRID=4326;)?POINT ?Z? ?\( *({_DECIMAL}) +({_DECIMAL})(?: +{_DECIMAL})? *\)", re.IGNORECASE
)
_TEXT_PAIR = re.compile(rf"(?:geo:|[(\[] *)?({_DECIMAL})(?: *[,;] *| +)({_DECIMAL})(?: *[)\]])?")
_COMPACT_TIME = re.compile(r"((?:19|20)\d{6})(\d{6})?")
_BOOLEANS = {
    **dict.fromkeys(("true", "t", "yes", "y", "on", "1"), True),
    **dict.fromkeys(("false", "f", "no", "n", "off", "0"), False),
}
_LATITUDE_KEYS = ("lat", "latitude", "y")
_LONGITUDE_KEYS = ("lon", "lng", "long", "longitude", "x")
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MAX_EPOCH_S = 1e11  # the year 5138; read as milliseconds, 1973


def reader_for(attribute: Attribute, zone: tzinfo | None) -> Reader:
    """Reads a raw value as what an answer shows. One that is absent, blank or `missing` reads as None."""
    readers: dict[str | None, Reader] = {
        None: lambda raw: raw,
        "number": to_number,
        "integer": to_integer,
        "boolean": to_boolean,
        "text": to_text,
        "time": lambda raw: format_time(to_time(raw, zone)),
        "point": partial(to_point, order=attribute.order),
    }
    convert = readers[attribute.type]
    keeps_blank = attribute.type in (None, "text")

    def read(raw: Any) -> Any:
        return None if raw is None or (not keeps_blank and is_blank(raw)) else convert(raw)

    return _without(attribute.missing, read) if attribute.missing else read


def _without(markers: tuple[Any, ...], read: Reader) -> Reader:
    numbers = {_as_number(marker) for marker in markers} - {None}  # -1 and "-1" match, under any type
    converted = []
    for marker in markers:
        with suppress(ValueError):
            converted.append(read(marker))

    def read_unless_missing(raw: Any) -> Any:
        if any(_same(raw, marker) for marker in markers) or (numbers and _as_number(raw) in numbers):
            return None
        value = read(raw)
        return None if any(_same(value, marker) for marker in converted) else value

    return read_unless_missing


def _as_number(raw: object) -> float | None:
    try:
        return to_number(raw)
    except ValueError:
        return None


def _same(one: object, other: object) -> bool:
    return one == other and isinstance(one, bool) == isinstance(other, bool)


def is_blank(raw: object) -> bool:
    return raw is None or (isinstance(raw, str) and not raw.strip())


def to_number(raw: object) -> int | float:
    if isinstance(raw, str) and _NUMBER.fullmatch(text := raw.strip()):
        raw = int(text) if text.lstrip("+-").isdigit() else float(text)
    if isinstance(raw, float) and math.isfinite(raw):
        return raw
    if isinstance(raw, int) and not isinstance(raw, bool) and raw.bit_length() < 1024:  # fits a float
        return raw
    raise ValueError("not a number")


def to_integer(raw: object) -> int:
    number = to_number(raw)
    if number != int(number):
        raise ValueError("not a whole number")
    return int(number)


def to_boolean(raw: object) -> bool:
    if isinstance(raw, int | float) and raw in (0, 1):
        return bool(raw)
    if isinstance(raw, str) and (word := raw.strip().lower()) in _BOOLEANS:
        return _BOOLEANS[word]
    raise ValueError("not a boolean")


def to_text(raw: object) -> str:
    if isinstance(raw, str):
        return raw
    if isinstance(raw, int) or (isinstance(raw, float) and math.isfinite(raw)):
        return json.dumps(raw)
    raise ValueError("not text")


def to_id(raw: object) -> str:
    """7, 7.0 and "7" name the same entity."""
    if isinstance(raw, bool) or not isinstance(raw, str | int | float) or is_blank(raw):
        raise ValueError("not an id")
    text = to_text(int(raw) if isinstance(raw, float) and raw.is_integer() else raw)
    if len(text) > MAX_ID_CHARS or (not text.isascii() and text.encode(errors="ignore").decode() != text):
        raise ValueError("not an id")
    return text


def to_time(raw: object, zone: tzinfo | None) -> datetime:
    """The instant, in UTC. A local time that occurs twice is the earlier, so that no age is understated."""
    try:
        moment = _parse_time(raw.strip()) if isinstance(raw, str) else _from_epoch(to_number(raw))
        if moment.tzinfo is not None:
            return moment.astimezone(UTC)
        if zone is not None:
            return moment.replace(tzinfo=zone).astimezone(UTC)
    except (ValueError, OverflowError):
        raise ValueError("not a time") from None
    raise ValueError("a time without an offset, and the provider has no `timezone`")


def _parse_time(text: str) -> datetime:
    if compact := _COMPACT_TIME.fullmatch(text):
        return datetime.fromisoformat(f"{compact[1]}T{compact[2] or '00'}")
    if _NUMBER.fullmatch(text):
        return _from_epoch(to_number(text))
    try:
        return datetime.fromisoformat(text.upper().replace(" UTC", "Z").replace("/", "-", 2))
    except ValueError:
        moment = parsedate_to_datetime(text)
        return moment.replace(tzinfo=UTC) if text.endswith("-0000") else moment


def _from_epoch(count: float) -> datetime:
    for per_second in (1, 10**3, 10**6, 10**9):
        if abs(count) < _MAX_EPOCH_S * per_second:
            return _EPOCH + timedelta(microseconds=count * 10**6 // per_second)
    raise OverflowError


def format_time(moment: datetime) -> str:
    """RFC 3339 for a time in UTC, with no more decimals than it needs."""
    text = moment.replace(tzinfo=None).isoformat()
    return f"{text.rstrip('0') if moment.microsecond else text}Z"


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
