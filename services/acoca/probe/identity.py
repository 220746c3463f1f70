"""Detection of the id: a column that is unique among the items, and stable over time."""

from __future__ import annotations

import re
from itertools import combinations

from acoca.domain.scalars import to_id
from acoca.probe.columns import ItemColumn, is_geometry, readable
from acoca.probe.entry import DraftLine
from acoca.probe.quoting import path_of
from acoca.probe.type_inference import is_time

_ID_WORDS = {"id", "uuid", "guid", "uid", "identifier", "identifiant"}
_CODE_WORDS = {"code", "key", "ref", "number", "no", "nr", "slug", "vin", "icao", "serial", "registration"}
_NAME_WORDS = {"name", "title", "label", "naam", "nom", "nombre", "nome"}
_ROW_NUMBERS = {"_id", "recordid", "objectid", "fid", "oid", "rowid", ":id", "__id", "ogc_fid", "cartodb_id"}
_HASH = re.compile(r"[0-9a-f]{40}|[0-9a-f]{64}")
_LEAST_DISTINCT_SHARE = 0.6
_MAX_PARTS_TRIED = 8

_OWN_ID, _SOME_ID, _CODE, _ROW_NUMBER, _NAME, _TEXT, _OTHER = range(7, 0, -1)
_DOUBTS = {
    _ROW_NUMBER: "this looks like a row's number or hash, which may change when the data is loaded again.",
    _NAME: "nothing is called an id, so a name stands in. A renamed item becomes a new entity.",
    _TEXT: "nothing is called an id. This differs from item to item; check that it never changes.",
    _OTHER: "nothing here looks like an id. This merely differs between items, and may well change.",
}


def has_id(columns: list[ItemColumn], rows: int) -> bool:
    return any(_rank(column) >= _ROW_NUMBER and _share(column, rows) > 0.9 for column in columns)


def find_id(columns: list[ItemColumn], rows: int) -> tuple[DraftLine, ItemColumn | None] | None:
    """The `id` line, and the column that it uses up."""
    rated = [(_rank(column), _share(column, rows), column) for column in columns]
    # Only what is called an id is forgiven a few gaps and repeats.
    fit = [each for each in rated if each[1] >= (_LEAST_DISTINCT_SHARE if each[0] >= _SOME_ID else 0.95)]
    if sound := [each for each in fit if each[0] > _OTHER]:
        rank, share, column = max(sound, key=lambda each: (each[0] + 5 * each[1], -len(each[2].keys)))
        gaps = "some items lack it or repeat it, and are left out." if share < 1 else ""
        return DraftLine(
            "id", column.path, doubt=_DOUBTS.get(rank, gaps)
        ), column if rank >= _SOME_ID else None
    if combined := _combination(columns, rows) or _position(columns, rows):
        return combined, None
    if usable := [each for each in rated if each[1]]:
        _, share, column = max(usable, key=lambda each: each[1])
        repeats = " Items that share it become one entity." if share < 1 else ""
        return DraftLine("id", column.path, doubt=_DOUBTS[_OTHER] + repeats), None
    return None


def _share(column: ItemColumn, rows: int) -> float:
    return len(set(readable(column.values, to_id))) / rows


def _rank(column: ItemColumn) -> int:
    values = column.values
    if any(isinstance(value, float) and not value.is_integer() for value in values) or is_time(column):
        return _OTHER
    is_hash = all(isinstance(value, str) and _HASH.fullmatch(value) for value in values)
    if column.name.lower() in _ROW_NUMBERS or (is_hash and column.squashed.endswith("id")):
        return _ROW_NUMBER
    said, is_own = set(column.words), len(column.names) == 1
    if said & _ID_WORDS or re.search(r"(station|site|sensor|device|stop|parking)id$", column.squashed):
        return (_OWN_ID if said <= _ID_WORDS else _SOME_ID) if is_own else _TEXT
    if column.words and column.words[-1] in _CODE_WORDS and not said & {"post", "postal", "zip", "phone"}:
        return _CODE if is_own else _TEXT
    if said & _NAME_WORDS:
        return _NAME
    is_text = all(isinstance(value, str) and not re.fullmatch(r"-?[1-9][\d.]*|0", value) for value in values)
    return _TEXT if is_text else _OTHER


def _combination(columns: list[ItemColumn], rows: int) -> DraftLine | None:
    parts = [each for each in columns if _rank(each) > _OTHER and len(readable(each.values, to_id)) == rows]
    for pair in combinations(sorted(parts, key=_rank, reverse=True)[:_MAX_PARTS_TRIED], 2):
        if len({tuple(to_id(part.cells[row]) for part in pair) for row in range(rows)}) == rows:
            path = f"join('/', [{', '.join(f'to_string({part.path})' for part in pair)}])"
            return DraftLine("id", path, doubt="no single value tells the items apart, so two are joined.")
    return None


def _position(columns: list[ItemColumn], rows: int) -> DraftLine | None:
    for column in columns:
        places = {str(value["coordinates"]) for value in column.values if is_geometry(value)}
        if len(places) == rows and all(len(place) < 100 for place in places):
            path = f"to_string({path_of((*column.keys, 'coordinates'))})"
            return DraftLine(
                "id", path, doubt="only the position tells the items apart, so they must not move."
            )
    return None
