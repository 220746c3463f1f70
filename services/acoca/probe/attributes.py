"""Drafting of an entry's `attributes` from the items' columns."""

from __future__ import annotations

import re
from typing import Any

from acoca.probe.columns import ItemColumn, is_geometry
from acoca.probe.entry import DraftLine
from acoca.probe.points import find_points, projected_points
from acoca.probe.quoting import Keys, identifier, path_of, words
from acoca.probe.times import Lifetime
from acoca.probe.type_inference import kind_of, lacks_offset

MAX_ATTRIBUTES = 80

_LONGEST_LIST = 20
_PLUMBING = {"_links", "links", "__metadata", "@context", "bbox", "datasetid", "recordid", "geometry_name"}
_UNIT_KEYS = ("unit", "units", "uom")
_ABOUT_A_VALUE = {"type", "@type", "metadata", "unitCode", "observedAt", "qualityControl", *_UNIT_KEYS}
_UNITS = {"°C": "degC", "°F": "degF", "%": "percent", "°": "degree", "mp/h": "mph"}
_UNITS |= {"km_h-1": "km/h", "m_s-1": "m/s", "degree_(angle)": "degree"}
_UNIT = re.compile(r"(?!iso8601|unixtime)[\w°%/²³^]{1,12}")
_LABELS = {"name", "naam", "nom", "nombre", "nome", "navn", "namn", "brand", "model", "manufacturer"}
_ADDRESSES = {"address", "adresse", "adres", "street", "strasse", "city", "country", "district", "zip", "plz"}
_ADDRESSES |= {"postal", "postcode", "zipcode", "house", "phone", "email", "website", "operator", "timezone"}
_PLACES = {"station", "stop", "site", "park", "parking", "garage", "lot", "facility", "charger", "place"}
_QUALIFIERS = {"short", "long", "full", "display", "code", "number", "location", "sensor", "device", "parent"}
_MOVING = {
    "vehicle",
    "vehicles",
    "bike",
    "bikes",
    "bus",
    "buses",
    "car",
    "cars",
    "train",
    "trains",
    "scooter",
}
_MOVING |= {"scooters", "aircraft", "vessel", "vessels", "ship", "ships", "trip", "taxi", "taxis", "iss"}
_MOTION = {"speed", "heading", "bearing", "velocity", "course", "vin"}


def do_move(subject: str, columns: list[ItemColumn]) -> bool:
    """Whether the entities' positions change. `subject` is what they and their ids are called."""
    said = set(words(subject))
    is_vehicle = said & _MOVING and not said & {"station", "stations", "park", "parks", "stop", "stops"}
    return bool(is_vehicle) or any(
        _MOTION.intersection(column.words) and "wind" not in column.path.lower() for column in columns
    )


def are_places(subject: str, columns: list[ItemColumn]) -> bool:
    """Whether the entities are called something that stays where it is."""
    said = [*words(subject), *(word for each in columns for word in each.words if each.words[-1] == "id")]
    return any(word.removesuffix("s") in _PLACES for word in said)


class Attributes:
    """The drafted attributes.

    `everything` has the columns in which units may be found.
    """

    def __init__(
        self, everything: list[ItemColumn], lifetime: Lifetime, *, has_zone: bool, moves: bool, is_fixed: bool
    ) -> None:
        self.lines: list[DraftLine] = []
        self.left_out: list[str] = []
        self.metadata: list[str] = []
        self._by_keys = {column.keys: column for column in everything}
        self._lifetime = lifetime.duration
        self._has_zone = has_zone
        self._moves = moves
        self._is_fixed = is_fixed and not moves

    def add_all(self, columns: list[ItemColumn], crs: str | None) -> None:
        points = [*find_points(columns), *(projected_points(columns, crs) if crs else ())]
        for index, point in enumerate(points):
            settings = {"type": "point", "order": point.order, "crs": point.crs}
            settings["lifetime"] = "static" if self._is_fixed else self._lifetime
            self._add(["location"] if index == 0 else [point.name], point.path, settings, point.doubt)
        used = {column.keys for point in points for column in point.columns}
        rows = max((len(column.cells) for column in columns), default=0)
        # In XML, an element that one item repeats is a plain object in an item that has it once.
        lists = [each.keys for each in columns if each.cells and not _is_usable(each)]
        for column in columns:
            if column.keys in used:
                continue
            if self._is_plumbing(column):
                self.metadata.append(column.path)
            elif _is_under_an_id(column, rows) or any(column.keys[: len(keys)] == keys for keys in lists):
                self.left_out.append(column.path)
            elif _is_usable(column) and len(self.lines) < MAX_ATTRIBUTES:
                self._add_column(column)
            else:
                self.left_out.append(column.path)

    def keep_refreshing(self) -> None:
        """If all were static, the reply would be fresh for ever, and an entity added later never seen."""
        settings = [line.value for line in self.lines if isinstance(line.value, dict)]
        if all(each["lifetime"] == "static" for each in settings):
            for each in settings:
                each["lifetime"] = self._lifetime

    def _add_column(self, column: ItemColumn) -> None:
        kind = kind_of(column)
        needs_zone = kind.type == "time" and not self._has_zone and lacks_offset(column)
        settings = {
            "type": "text" if needs_zone else kind.type,
            "format": None if needs_zone else column.time_format,
            "unit": self._unit(column.keys) if kind.type in ("number", "integer") else None,
            "missing": kind.missing,
            "lifetime": "static" if self._is_static(column) else self._lifetime,
        }
        self._add(column.names, column.path, settings, column.doubt or kind.doubt)

    def _add(self, names: list[str], path: str, settings: dict[str, Any], doubt: str) -> None:
        taken = {"id", *(line.key for line in self.lines)}
        stem = identifier("_".join(names[-2:]), "value")
        name = stem = identifier("_".join(names[-3:]), "value") if stem in taken else stem
        for number in range(2, len(taken) + 2):
            if name in taken:
                name = f"{stem}_{number}"
        written = {"path": None if path == path_of((name,)) else path, **settings}
        self.lines.append(
            DraftLine(name, {key: value for key, value in written.items() if value}, doubt=doubt)
        )

    def _is_static(self, column: ItemColumn) -> bool:
        """Only if every word of its name says so: `station_name` does, and `weather.name` does not."""
        said = {word for part in column.names for word in words(part)}
        if said == {"capacity"}:
            return self._is_fixed
        lasting = _LABELS if self._moves else _LABELS | _ADDRESSES
        context = _QUALIFIERS if self._moves else _QUALIFIERS | _PLACES
        is_text = all(isinstance(value, str) for value in column.values)
        return is_text and bool(said & lasting) and said <= lasting | context

    def _is_plumbing(self, column: ItemColumn) -> bool:
        keys = column.keys
        if keys == ("type",) and all(value == "Feature" for value in column.values):
            return True
        describes_value = any(
            key in _ABOUT_A_VALUE and depth and self._has_value(keys[:depth])
            for depth, key in enumerate(keys)
        )
        return describes_value or any(
            key in _PLUMBING or str(key).startswith(("@odata", ":@")) for key in keys
        )

    def _has_value(self, keys: Keys) -> bool:
        is_wrapper = keys[-1] in ("properties", "fields", "attributes")
        return not is_wrapper and any(each[: len(keys) + 1] == (*keys, "value") for each in self._by_keys)

    def _unit(self, keys: Keys) -> str | None:
        *parents, key = keys
        places: list[Keys] = [(*parents, f"{key}_unit"), (*parents, "units", key), ("units", key)]
        if parents:
            places.append((*parents[:-1], f"{parents[-1]}_units", key))
        if key == "value":
            places += [(*parents, name) for name in (*_UNIT_KEYS, "unitCode")]
        for column in filter(None, map(self._by_keys.get, places)):
            units = set(map(str, column.values))
            units = {re.sub("^(wmoUnit|unit):", "", each) for each in units}
            if len(units) == 1 and _UNIT.fullmatch(unit := _UNITS.get(min(units), min(units))):
                return unit
        return None


def _is_under_an_id(column: ItemColumn, rows: int) -> bool:
    """As `bays.bay1042.free` is, which only one item has."""
    return len(column.cells) == 1 < rows and any(re.search(r"\d{3}", str(key)) for key in column.keys[:-1])


def _is_usable(column: ItemColumn) -> bool:
    """Not so for nothing at all, a shape, a table or a series."""
    return bool(column.cells) and not any(
        is_geometry(value)
        or (
            isinstance(value, list)
            and (len(value) > _LONGEST_LIST or any(isinstance(part, dict | list) for part in value))
        )
        for value in column.values
    )
