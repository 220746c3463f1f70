"""Detection of the list of items in a document."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

from acoca.config.formats import KEY, PARENT
from acoca.domain.errors import ProvidersFailed
from acoca.probe.columns import MAX_COLUMNS, MAX_DEPTH, MAX_KEY_CHARS, ItemColumn, columns_of, is_geometry
from acoca.probe.identity import has_id
from acoca.probe.quoting import Keys, path_of, words
from acoca.probe.small_lists import VALUE_LABELS
from acoca.probe.type_inference import is_time, kind_of

CURRENT = ("current", "current_weather", "currently", "current_observation")
"""Members that hold the present readings of a single entity, beside its forecasts."""

_MAX_CANDIDATES = 200
_GLANCE_ROWS = 40
_USUAL = {"items", "data", "results", "result", "records", "features", "value", "rows", "hits", "entries"}
_USUAL |= {"stations", "bikes", "vehicles", "elements", "content", "list", "edges", "member", "entities"}
_ASIDES = {"fields", "links", "facets", "facet", "errors", "warnings", "included", "columns", "meta"}
_ASIDES |= {"metadata", "parameters", "context", "aggregations", "schema", "crs", "messages"}
_ASIDES |= {"attributions", "units", "pagination", "paging"}
_ABOUT_A_LIST = re.compile(r"total|count|page|limit|offset|size|version|status|code|ttl|took|^n(um|hits)|id$")
_ID_LIKE = re.compile(r"\d+|.*\d{3}.*|.*\d.*[-_:].*|.*[-_:]\d+|[A-Za-z]\d\d+")
_COUNT_OF_RESULTS = re.compile(r"@(num_?results|count|total|number_?returned)")
_LATEST = re.compile(r"current|latest|last_?(value|reading|measur)")
_OWN_READINGS = 4
_MOST_IN_A_BARE_PARENT = 4


@dataclass(frozen=True, slots=True)
class Items:
    """A list of items, and its place in the document.

    `path` is empty for a document that is itself the list. `keys` leads to where the items are.
    """

    path: str
    keys: Keys
    values: list[Any]
    weight: float = 1.0
    doubt: str = ""
    keyed: bool = False
    columns: str | None = None
    unnest: str | None = None
    parents: int = 0
    """How many items there are before `unnest`."""

    @property
    def name(self) -> str:
        """What the document calls them, unless that is a word for any list."""
        name = next((key for key in reversed(self.keys) if isinstance(key, str)), "")
        return "" if name.lower() in _USUAL - {"stations", "bikes", "vehicles"} else name


def find_items(document: Any) -> tuple[Items | None, list[str]]:
    """The likeliest list, or None for a single entity; and the paths of the other lists."""
    found = list(islice(_candidates(document, ()), _MAX_CANDIDATES))
    filled = sorted((each for each in found if each.values), key=_score, reverse=True)
    if filled and not _is_one_entity(document, filled[0]):
        best = _under_header(filled[0], document)
        if not best.doubt and not _is_usual(best.keys) and len(_readings(document, best)) >= _OWN_READINGS:
            best = replace(best, doubt="the reply has values of its own, and may be one entity instead.")
        return best, [each.path for each in filled[1:] if each.path not in ("", filled[0].path)]
    if not filled and found and not _is_one_entity(document, found[0]):
        raise ProvidersFailed("its list is empty, so there is nothing to learn from; ask for some items")
    return None, [each.path for each in filled]


def list_of_one(document: Any) -> Items | None:
    """XML has no lists, but a lone `lot` within `lots` is one, as is what has an id and every number."""
    columns = columns_of([document])[0]
    for column in columns:
        for depth in range(1, len(column.keys) - 1):
            outer, inner = (str(key).lower() for key in column.keys[depth - 1 : depth + 1])
            plurals = (f"{inner}s", f"{inner}es", f"{inner}list", f"arrayof{inner}", f"listof{inner}")
            holder = _at(document, column.keys[:depth])
            is_counted = any(_COUNT_OF_RESULTS.fullmatch(key.lower()) for key in holder or ())
            if (outer in plurals or is_counted) and depth <= 2:
                keys = column.keys[: depth + 1]
                return Items(path_of(keys), keys, [_at(document, keys)])
    measures = [each.keys for each in columns if _is_measure(each)]
    for keys in (each.keys[:-1] for each in columns if each.words == ("id",) and each.cells):
        if keys and str(keys[-1]).lower().endswith("reference"):
            keys = keys[:-1]
        if len(keys) > 1 and measures and all(each[: len(keys)] == keys for each in measures):
            return Items(path_of(keys), keys, [_at(document, keys)])
    return None


def _under_header(items: Items, document: Any) -> Items:
    """Names the cells of rows that are arrays, by a header beside them or in their first row."""
    if items.keyed or not all(isinstance(row, list) for row in items.values):
        return items
    first, *rest = items.values
    for column in columns_of([document])[0] if isinstance(document, dict) else ():
        names, path = next(iter(column.values), None), column.path
        if not isinstance(names, list) or not re.search(
            "field|col|head|name|key|sensor|param|variable", path.lower()
        ):
            continue
        if label := next(
            (key for key in ("fieldName", "name", "id", "label") if _at(names[0], (key,))), None
        ):
            names, path = [_at(each, (label,)) for each in names], f"{path}[].{label}"
        if _is_header(names) and len(names) == len(first):
            return replace(
                items, columns=path, values=[dict(zip(names, row, strict=False)) for row in items.values]
            )
    if rest and _is_wordy(first) and not any(map(_is_wordy, rest)):
        rows = [dict(zip(first, row, strict=False)) for row in rest]
        return replace(items, path=f"{items.path}[1:]", columns=f"{items.path}[0]", values=rows)
    return replace(items, doubt="the rows are arrays with no header, so their cells are named by position.")


def _is_header(names: list[Any]) -> bool:
    return all(isinstance(name, str) and name for name in names) and len(set(names)) == len(names)


def _is_wordy(row: list[Any]) -> bool:
    return _is_header(row) and not any(re.match(r"-?\d", cell) for cell in row)


def _is_measure(column: ItemColumn) -> bool:
    return kind_of(column).type in ("number", "integer") and not _ABOUT_A_LIST.search(column.squashed)


def _readings(document: Any, items: Items) -> list[ItemColumn]:
    """The numbers outside the items that do not merely describe the list."""
    return [
        each
        for each in (columns_of([document])[0] if isinstance(document, dict) else ())
        if each.keys[: len(items.keys)] != items.keys
        and not any(_is_aside(str(key)) for key in each.keys)
        and _is_measure(each)
    ]


def _is_usual(keys: Keys) -> bool:
    return not keys or str(keys[-1]).lower() in _USUAL or "_embedded" in keys


def _score(items: Items) -> float:
    columns, rows = columns_of(items.values, _GLANCE_ROWS)
    breadth = sum(len(column.cells) for column in columns) / rows
    boost = (4 if _is_usual(items.keys) else 1) * (2 if has_id(columns, rows) else 1)
    return math.sqrt(len(items.values)) * breadth * boost * items.weight


def _is_one_entity(document: Any, items: Items) -> bool:
    """Whether the list is only a detail of the thing that the document describes."""
    if not isinstance(document, dict):
        return False
    if any(isinstance(document.get(key), dict) for key in CURRENT) and not _is_usual(items.keys):
        return True
    if _is_usual(items.keys):
        return False
    is_detail = not (items.keyed and not items.doubt) and not has_id(*columns_of(items.values, _GLANCE_ROWS))
    if items.values and is_detail and len(_readings(document, items)) >= _OWN_READINGS:
        return True
    around = [each for each in columns_of([document])[0] if each.keys[: len(items.keys)] != items.keys]
    inner = columns_of(items.values, _GLANCE_ROWS)[0]
    if len(_readings(document, items)) > max(2 * _OWN_READINGS, len(items.values) * len(inner)):
        return True
    own = [each for each in around if not _is_aside(str(each.keys[0]))]
    if items.values and has_id(own, 1) and all(_is_named_value(each) for each in items.values):
        return True
    if not items.values:
        return has_id(own, 1) or len(own) > 4
    inside = sum(len(each.cells) for each in inner)
    return len(own) > inside and (len(items.values) == 1 or has_id(own, 1))


def _is_named_value(item: object) -> bool:
    return isinstance(item, dict) and len(item) == 2 and "value" in item and any(map(item.get, VALUE_LABELS))


def _is_aside(key: str) -> bool:
    return bool(words(key)) and words(key)[0] in _ASIDES


def _candidates(value: Any, keys: Keys) -> Iterator[Items]:
    if len(keys) > MAX_DEPTH or is_geometry(value):
        return
    if isinstance(value, list):
        rows = [item for item in value if _is_row(item)]
        if len(rows) * 2 >= len(value):
            yield Items(path_of(keys) if keys else "", keys, rows)
            yield from _nested(rows, path_of(keys) if keys else "", keys)
    elif isinstance(value, dict):
        if _is_keyed(value):
            yield _keyed(value, keys)
        for key, member in islice(value.items(), MAX_COLUMNS):
            if not _is_aside(key) and len(key) <= MAX_KEY_CHARS:
                yield from _candidates(member, (*keys, key))


def _is_row(item: object) -> bool:
    if isinstance(item, list):
        return len(item) > 1 and any(isinstance(cell, str | int) for cell in item)
    return isinstance(item, dict) and bool(item)


def _nested(rows: list[Any], path: str, keys: Keys) -> Iterator[Items]:
    """Lists within the items, as in countries, cities, stations."""
    columns, sampled = columns_of(rows, _GLANCE_ROWS)
    plain = [each for each in columns if each.cells and not isinstance(each.values[0], list)]
    for column in columns if len(keys) < MAX_DEPTH else ():
        if not any(isinstance(each, list) and isinstance(each[0], dict) for each in column.values):
            continue
        inner = [item for row in rows for item in _list_at(row, column.keys) if _is_row(item)]
        if inner and not _is_aside(column.name):
            inner_path, inner_keys = path_of(column.keys, f"{path}[]"), (*keys, *column.keys)
            is_bare = len(plain) <= _MOST_IN_A_BARE_PARENT and not any(map(_is_measure, plain))
            inner_columns, count = columns_of(inner)
            holds_readings = is_bare and has_id(plain, sampled) and any(map(_is_measure, inner_columns))
            if not any(map(is_time, plain)) and has_id(plain, sampled):
                holds_readings |= any(is_time(it) and _LATEST.search(it.path.lower()) for it in inner_columns)
            weight = 1 if len(rows) == 1 else 0.2
            if holds_readings or (has_id(inner_columns, count) and any(map(is_time, plain))):
                outer = f"{path}[]" if "[]" in path else path
                values = list(_with_parents(rows, column.keys))
                weight = 8 if holds_readings else weight
                yield Items(outer, inner_keys, values, weight, unnest=column.path, parents=len(rows))
            elif has_id(inner_columns, count):
                yield Items(f"{inner_path}[]", inner_keys, inner, weight)
            yield from _nested(inner, inner_path, inner_keys)


def _with_parents(rows: list[Any], keys: Keys) -> Iterator[dict[str, Any]]:
    for row in rows:
        for item in _list_at(row, keys):
            if isinstance(item, dict):
                yield {**item, PARENT: {key: value for key, value in row.items() if key != keys[0]}}


def _at(value: Any, keys: Keys) -> Any:
    for key in keys:
        value = value.get(key) if isinstance(value, dict) else None
    return value


def _list_at(value: Any, keys: Keys) -> list[Any]:
    found = _at(value, keys)
    return found if isinstance(found, list) else []


def _are_ids(keys: dict[str, Any]) -> bool:
    return all(_ID_LIKE.fullmatch(key[:MAX_KEY_CHARS]) for key in islice(keys, _GLANCE_ROWS))


def _is_keyed(value: dict[str, Any]) -> bool:
    """Whether the members are things of one kind, and not the parts of one thing."""
    members = list(islice(value.values(), _GLANCE_ROWS))
    if not members or not all(isinstance(member, dict) and member for member in members):
        return False
    if _are_ids(value):
        return True
    shared = set.intersection(*map(set, members))
    is_alike = len(members) > 1 and len(shared) * 2 >= max(map(len, members))
    return is_alike and not shared & {"value", "v", "#text"}


def _keyed(value: dict[str, Any], keys: Keys) -> Items:
    rows = [{**member, KEY: key} for key, member in value.items() if isinstance(member, dict)]
    if _are_ids(value):
        return Items(path_of(keys) if keys else "", keys, rows, weight=2, keyed=True)
    doubt = "each member of this object is taken for an entity. They may be the parts of one instead."
    return Items(path_of(keys) if keys else "", keys, rows, doubt=doubt, keyed=True)
