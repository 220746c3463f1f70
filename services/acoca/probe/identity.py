"""Detection of the id: a column that is unique among the items, and stable over time."""

from __future__ import annotations

import re
from datetime import UTC
from itertools import combinations, pairwise

from acoca.config.formats import PARENT
from acoca.domain.scalars import to_id
from acoca.domain.times import to_time
from acoca.probe.columns import ItemColumn, is_geometry, readable
from acoca.probe.entry import DraftLine
from acoca.probe.points import find_points
from acoca.probe.quoting import path_of, words
from acoca.probe.type_inference import JOINED_ID, is_time

_ID_WORDS = {"id", "uuid", "guid", "uid", "identifier", "identifiant"}
_CODE_WORDS = {"code", "key", "ref", "number", "no", "nr", "slug", "vin", "icao", "serial", "registration"}
_SHARED_CODES = {"post", "postal", "zip", "phone", "country", "state", "currency"}
_KIND_WORDS = {"type", "category", "class", "status", "kind"}
_NAME_WORDS = {"name", "title", "label", "naam", "nom", "nombre", "nome"}
_ROW_NUMBERS = {"_id", "recordid", "objectid", "fid", "oid", "rowid", ":id", "__id", "ogc_fid", "cartodb_id"}
_ROW_NUMBERS |= {"gid"}
_OF_A_READING = re.compile(r"(obs|observation|reading|measure(ment)?|sample|messung|message|request|log)u*id")
_OF_AN_ENTITY = re.compile(r"(station|site|sensor|device|stop|park(ing)?|facility|meter|vehicle)(id|index)$")
_QUANTITY = re.compile(r"-?([1-9]\d{0,6}|\d*\.\d+|0)")
_RUN_TOGETHER = re.compile(
    r"ID(?!LE|EA|ENT|X)[A-Z]{3,}|(?i:(station|site|stop|train|segment|link|road|zone|lot|garage|gauge)(id|code|no))"
)
_HASH = re.compile(r"[0-9a-f]{40}|[0-9a-f]{64}")
_LEAST_DISTINCT_SHARE = 0.6
_MAX_PARTS_TRIED = 8

_OWN_ID, _SOME_ID, _CODE, _ROW_NUMBER, _NAME, _TEXT, _OTHER = range(7, 0, -1)
_DOUBTS: dict[float, str] = {
    _ROW_NUMBER: "this looks like a row's number or hash, which may change when the data is loaded again.",
    _NAME: "nothing is called an id, so a name stands in. A renamed item becomes a new entity.",
    _TEXT: "nothing is called an id. This differs from item to item; check that it never changes.",
    _OTHER: "nothing here looks like an id. This merely differs between items, and may well change.",
}


_IRREGULAR = "only their times tell the items apart, and those are not evenly spaced."
_BY_POSITION = "only the position tells the items apart, so they must not move."
_ONLY_ITEM = "the one item has no id, so it is given one. If there can be more, probe a reply with several."
SERIES = "The items are a time series: each instant is an entity."


def has_id(columns: list[ItemColumn], rows: int) -> bool:
    return any(_rank(column) >= _ROW_NUMBER and _share(column, rows) > 0.9 for column in columns)


def find_id(
    columns: list[ItemColumn], rows: int, subject: str = ""
) -> tuple[DraftLine, ItemColumn | None] | None:
    """The `id` line, and the column that it uses up. `subject` is what the list is called."""
    rated = [(_rank_for(column, subject), _share(column, rows), column) for column in columns]
    if rows == 1 and not any(share and _may_name_one(column) for _, share, column in rated):
        return DraftLine("id", "'only'", doubt=_ONLY_ITEM), None
    # Only what is called an id is forgiven a few gaps and repeats.
    fit = [each for each in rated if each[1] >= (_LEAST_DISTINCT_SHARE if each[0] >= _SOME_ID else 0.95)]
    times = [column for _, share, column in rated if share == 1 and is_time(column)]
    if times and _is_regular(times[0]):
        fit = [each for each in fit if each[0] > _TEXT]
    if sound := [each for each in fit if each[0] > _OTHER and not (rows > 1 and _is_shape(each[2]))]:
        rank, share, column = max(sound, key=lambda each: (each[0] + 5 * each[1], -len(each[2].keys)))
        gaps = "some items lack it or repeat it, and are left out." if share < 1 else ""
        rivals = [
            each.path for other, part, each in sound if (other, part) == (rank, share) and each is not column
        ]
        if rivals and rank in (_SOME_ID, _CODE) and not gaps and not _is_named_after(column, subject):
            gaps = f"`{rivals[0]}` also tells these items apart. Check which of the two names an entity."
        if _rank(column) == _OWN_ID and (owner := _owner_of_readings(columns)):
            if _share(owner, rows) == 1:
                doubt = f"`{column.path}` may name the reading, so this is taken to name the entity."
                return DraftLine("id", owner.path, doubt=doubt), owner
            gaps = f"this may name a reading, and `{owner.path}` the entity. --watch shows whether it holds."
        return DraftLine(
            "id", column.path, doubt=_DOUBTS.get(rank, gaps)
        ), column if rank >= _SOME_ID else None
    if times and not any(rank >= _SOME_ID and share * rows > 1 for rank, share, _ in rated):
        return DraftLine("id", times[0].path, SERIES, "" if _is_regular(times[0]) else _IRREGULAR), None
    if combined := _combination(columns, rows) or _position(columns, rows):
        return combined, None
    if usable := [each for each in rated if each[1]]:
        _, share, column = max(usable, key=lambda each: each[1])
        repeats = " Items that share it become one entity." if share < 1 else ""
        return DraftLine("id", column.path, doubt=_DOUBTS[_OTHER] + repeats), None
    return None


def find_nested_id(columns: list[ItemColumn], rows: int) -> tuple[DraftLine, ItemColumn | None] | None:
    """As `find_id`, for rows whose own ids may start again in each parent."""
    inner = sorted((each for each in columns if each.keys[0] != PARENT), key=_rank, reverse=True)
    outer = max((each for each in columns if each.keys[0] == PARENT), key=_rank, default=None)
    is_unique = inner and _rank(inner[0]) >= _SOME_ID and _share(inner[0], rows) == 1
    for column in inner[:_MAX_PARTS_TRIED] if outer and not is_unique else ():
        if outer and (joined := _combination([outer, column], rows)):
            return joined, None
    return find_id(columns, rows)


def _owner_of_readings(columns: list[ItemColumn]) -> ItemColumn | None:
    """The id of a station or sensor, in items that are dated as readings are."""
    if not any(is_time(each) and re.search("time|observ|measur|^date$", each.squashed) for each in columns):
        return None
    named = ((each, "".join(word for name in each.names[-2:] for word in words(name))) for each in columns)
    return next((each for each, name in named if _OF_AN_ENTITY.fullmatch(name) and each.cells), None)


def _may_name_one(column: ItemColumn) -> bool:
    rank = _rank(column)
    return rank >= _NAME or (rank == _TEXT and any(map(str.isdigit, str(column.values[0]))))


def _share(column: ItemColumn, rows: int) -> float:
    return len(set(readable(column.values, to_id))) / rows


def _is_regular(times: ItemColumn) -> bool:
    instants = sorted(readable(times.values, lambda value: to_time(value, UTC)))
    return len(instants) > 2 and len({later - earlier for earlier, later in pairwise(instants)}) == 1


def _is_shape(column: ItemColumn) -> bool:
    return str(column.values[0]).startswith(("POINT", "POLYGON", "LINESTRING", "MULTI"))


def _is_named_after(column: ItemColumn, subject: str) -> bool:
    """As `TrainNo` is in a list of trains, and `StationID` is not."""
    stem = set(column.words) - _ID_WORDS - _CODE_WORDS
    return bool(stem) and stem <= {word.removesuffix("s") for word in words(subject)}


def _rank_for(column: ItemColumn, subject: str) -> float:
    rank = _rank(column)
    if rank in (_SOME_ID, _CODE) and _is_named_after(column, subject):
        return _SOME_ID + (0.5 if rank == _SOME_ID else 0.25)
    return rank


def _rank(column: ItemColumn) -> int:
    values = column.values
    if any(isinstance(value, float) and not value.is_integer() for value in values) or is_time(column):
        return _OTHER
    is_hash = all(isinstance(value, str) and _HASH.fullmatch(value) for value in values)
    if column.name.lower() in _ROW_NUMBERS or (is_hash and column.squashed.endswith("id")):
        return _ROW_NUMBER
    if _OF_A_READING.fullmatch(column.squashed):
        return _OTHER
    holders = [name for name in column.names[:-1] if name != PARENT]
    said, is_own = set(column.words), all(name.lower().endswith("reference") for name in holders)
    is_own = is_own and not said & _KIND_WORDS
    if said & _ID_WORDS or _OF_AN_ENTITY.search(column.squashed):
        return (_OWN_ID if said <= _ID_WORDS else _SOME_ID) if is_own else _TEXT
    if column.words and column.words[-1] in _CODE_WORDS and not said & _SHARED_CODES:
        return _CODE if is_own else _TEXT
    if is_own and (JOINED_ID.fullmatch(column.squashed) or _RUN_TOGETHER.fullmatch(column.name)):
        return _CODE
    if said & _NAME_WORDS:
        return _NAME
    is_text = all(isinstance(value, str) and not _QUANTITY.fullmatch(value) for value in values)
    return _TEXT if is_text else _OTHER


def _combination(columns: list[ItemColumn], rows: int) -> DraftLine | None:
    parts = [each for each in columns if _rank(each) > _OTHER and len(readable(each.values, to_id)) == rows]
    parts += [each for each in columns if is_time(each) and len(each.cells) == rows][:1]
    parts.sort(key=lambda each: (each.keys[0] == PARENT, _rank(each)), reverse=True)
    for pair in combinations(parts[:_MAX_PARTS_TRIED], 2):
        if len({tuple(to_id(part.cells[row]) for part in pair) for row in range(rows)}) == rows:
            path = f"join('/', [{', '.join(f'to_string({part.path})' for part in pair)}])"
            return DraftLine("id", path, doubt="no single value tells the items apart, so two are joined.")
    return None


def _position(columns: list[ItemColumn], rows: int) -> DraftLine | None:
    for column in columns:
        places = {str(value["coordinates"]) for value in column.values if is_geometry(value)}
        if len(places) == rows and all(len(place) < 100 for place in places):
            path = f"to_string({path_of((*column.keys, 'coordinates'))})"
            return DraftLine("id", path, doubt=_BY_POSITION)
    for point in find_points(columns):
        if len(point.columns) == 2 and len(set(map(str, point.places.values()))) == rows:
            path = f"join(',', [{', '.join(f'to_string({part.path})' for part in point.columns)}])"
            return DraftLine("id", path, doubt=_BY_POSITION)
    return None
