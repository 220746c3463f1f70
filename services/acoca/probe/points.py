"""Detection of geographic points among the columns."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from acoca.domain.points import to_point
from acoca.domain.scalars import to_number
from acoca.probe.columns import ItemColumn, is_geometry, readable
from acoca.probe.quoting import path_of

_LATITUDES = {"lat", "latitude", "breitengrad", "latitud", "latitudine", "y"}
_LONGITUDES = {"lon", "lng", "long", "longitude", "laengengrad", "longitud", "longitudine", "x"}
_DATUM_WORDS = {"wgs", "84", "deg", "degrees", "dd"}
_EASTINGS = {"x", "easting", "rechtswert"}
_NORTHINGS = {"y", "northing", "hochwert"}
_PLACE_NAME = re.compile(r"loc|coord|geo|pos|point|lat|lon|lng|gps|cent")
_TEXT_PAIR = re.compile(r"[(\[]? *-?\d{1,3}\.\d{2,} *[,; ] *-?\d{1,3}\.\d{2,} *[)\]]?")
_ORDERS = ("lat-lon", "lon-lat")
_SAME_PLACE_DEGREES = 0.01


@dataclass(frozen=True, slots=True)
class PointColumn:
    """A point attribute that was detected.

    `places` has the point of each row that has one.
    """

    name: str
    path: str
    columns: tuple[ItemColumn, ...]
    places: dict[int, dict[str, float]]
    order: str | None = None
    doubt: str = ""
    crs: str | None = None


def find_points(columns: list[ItemColumn]) -> list[PointColumn]:
    """Those that say which coordinate is which come first."""
    plain = [*_whole(columns), *_siblings(columns)]
    return plain + [point for column in columns if (point := _pair(column, plain))]


def find_crs(columns: list[ItemColumn]) -> str | None:
    """The reference system that the document states, as GeoJSON, GML and ArcGIS do."""
    for column in sorted(columns, key=lambda each: each.squashed != "latestwkid"):
        if column.cells and re.search("crs|srs|srid|epsg|wkid", column.path.lower()):
            code = re.search(r"(?:^|EPSG\D.*?)(\d{4,6})$", str(column.values[0])[:200], re.IGNORECASE)
            if code and code[1] != "4326":
                return f"EPSG:{code[1]}"
    return None


def projected_points(columns: list[ItemColumn], crs: str | None) -> Iterator[PointColumn]:
    """The points whose coordinates are not degrees."""
    eastings = {axis: each for each in columns if (axis := _axis(each, _EASTINGS)) is not None}
    for column in columns:
        shapes = [each for each in column.values if is_geometry(each) and each["type"] == "Point"]
        pairs = [each["coordinates"] for each in shapes if isinstance(each["coordinates"], list)]
        if _exceeds_degrees([n for pair in pairs for n in pair[:2]]):
            yield PointColumn(column.name, column.path, (column,), {}, crs=crs)
        axis = _axis(column, _NORTHINGS)
        if axis is not None and (east := eastings.get(axis)) and _exceeds_degrees(column.values):
            yield PointColumn("position", f"[{east.path}, {column.path}]", (east, column), {}, crs=crs)


def _exceeds_degrees(values: list[Any]) -> bool:
    return sum(abs(number) > 180 for number in readable(values, to_number)) * 2 > len(values)


def _places(cells: dict[int, Any], order: str | None = None) -> dict[int, dict[str, float]]:
    """Empty unless most of the cells are points."""
    read = {row: readable([cell], lambda raw: to_point(raw, order)) for row, cell in cells.items()}
    places = {row: found[0] for row, found in read.items() if found and found[0]}
    return places if len(places) * 2 > len(cells) else {}


def _is_pair(value: object) -> bool:
    if isinstance(value, list):
        return len(value) in (2, 3) and any(isinstance(n, float) or "." in str(n) for n in value[:2])
    return isinstance(value, str) and bool(_TEXT_PAIR.fullmatch(value.strip()))


def _whole(columns: list[ItemColumn]) -> Iterator[PointColumn]:
    for column in columns:
        is_named = all(
            is_geometry(value) or str(value)[:5].upper() in ("POINT", "SRID=") for value in column.values
        )
        if is_named and (places := _places(column.cells)):
            yield PointColumn(column.name, column.path, (column,), places)


def _axis(column: ItemColumn, names: set[str]) -> tuple[object, ...] | None:
    """What a coordinate shares with its partner: `start_lat` and `start_lng` share `start`."""
    if not names.intersection(column.words):
        return None
    return *column.names[:-1], *(word for word in column.words if word not in names | _DATUM_WORDS)


def _siblings(columns: list[ItemColumn]) -> Iterator[PointColumn]:
    longitudes = {axis: each for each in columns if (axis := _axis(each, _LONGITUDES)) is not None}
    for lat in columns:
        axis = _axis(lat, _LATITUDES)
        if axis is None or (lon := longitudes.get(axis)) is None or lon is lat:
            continue
        places = _places({row: {"lat": cell, "lon": lon.cells.get(row)} for row, cell in lat.cells.items()})
        is_xy = "y" in lat.words
        if not places or (is_xy and all(place["lat"] % 1 == 0 for place in places.values())):
            continue
        parent = lat.keys[:-1]
        is_object = (
            parent
            and sum(each.keys[: len(parent)] == parent for each in columns) == 2
            and (lat.keys[-1], lon.keys[-1]) in (("lat", "lon"), ("lat", "lng"), ("latitude", "longitude"))
        )
        path = path_of(parent) if is_object else f"{{lat: {lat.path}, lon: {lon.path}}}"
        doubt = "x and y are taken as degrees of longitude and latitude." if is_xy else ""
        yield PointColumn("_".join(map(str, axis)) or "position", path, (lat, lon), places, doubt=doubt)


def _pair(column: ItemColumn, known: list[PointColumn]) -> PointColumn | None:
    if sum(map(_is_pair, column.values)) * 2 <= len(column.cells):
        return None
    readings = {order: places for order in _ORDERS if (places := _places(column.cells, order))}
    matched = [order for order in readings if any(_agree(readings[order], each.places) for each in known)]
    if not readings or not (matched or _PLACE_NAME.search(column.squashed)):
        return None
    most = max(map(len, readings.values()))
    orders = matched or [order for order in readings if len(readings[order]) == most]
    order, doubt = orders[0], ""
    if len(orders) > 1 and not matched:
        if re.search(r"(lon|lng).*lat", column.squashed):
            order = "lon-lat"
        elif not re.search(r"lat.*(lon|lng)", column.squashed):
            order = "lon-lat" if column.squashed == "coordinates" else "lat-lon"
            doubt = "nothing says which of the pair is the latitude. Look one up on a map, and check `order`."
    return PointColumn(column.name, column.path, (column,), readings[order], order, doubt)


def _agree(one: dict[int, dict[str, float]], other: dict[int, dict[str, float]]) -> bool:
    rows = one.keys() & other.keys()
    near = sum(
        all(abs(one[row][axis] - other[row][axis]) < _SAME_PLACE_DEGREES for axis in ("lat", "lon"))
        for row in rows
    )
    return near * 2 > len(rows)
