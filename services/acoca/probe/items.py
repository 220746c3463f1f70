"""Detection of the list of items in a document."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

from acoca.domain.errors import ProvidersFailed
from acoca.probe.columns import MAX_COLUMNS, MAX_DEPTH, MAX_KEY_CHARS, columns_of, is_geometry
from acoca.probe.identity import has_id
from acoca.probe.quoting import Keys, path_literal, path_of, words

CURRENT = ("current", "current_weather", "currently")
"""Members that hold the present readings of a single entity, beside its forecasts."""

MAX_LISTED_KEYS = 200

_MAX_CANDIDATES = 200
_GLANCE_ROWS = 40
_USUAL = {"items", "data", "results", "result", "records", "features", "value", "rows", "hits", "entries"}
_USUAL |= {"stations", "bikes", "vehicles", "elements", "content", "list", "edges", "member", "entities"}
_ASIDES = {"fields", "links", "facets", "facet", "errors", "warnings", "included", "columns", "meta"}
_ASIDES |= {"metadata", "parameters", "context", "aggregations", "schema", "crs", "messages"}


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
        return filled[0], [each.path for each in filled[1:] if each.path and each.keys != filled[0].keys]
    if not filled and found and not _is_one_entity(document, found[0]):
        raise ProvidersFailed("its list is empty, so there is nothing to learn from; ask for some items")
    return None, [each.path for each in filled]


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
    around = [each for each in columns_of([document])[0] if each.keys[: len(items.keys)] != items.keys]
    own = [each for each in around if not _is_aside(str(each.keys[0]))]
    if not items.values:
        return has_id(own, 1) or len(own) > 4
    inside = sum(len(each.cells) for each in columns_of(items.values, _GLANCE_ROWS)[0])
    return len(own) > inside and (len(items.values) == 1 or has_id(own, 1))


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
        return len(item) > 1 and any(isinstance(cell, str) for cell in item)
    return isinstance(item, dict) and bool(item)


def _nested(rows: list[Any], path: str, keys: Keys) -> Iterator[Items]:
    """Lists within the items, as in countries, cities, stations."""
    for column in columns_of(rows, _GLANCE_ROWS)[0] if len(keys) < MAX_DEPTH else ():
        if not any(isinstance(each, list) and isinstance(each[0], dict) for each in column.values):
            continue
        inner = [item for row in rows for item in _list_at(row, column.keys) if _is_row(item)]
        if inner and not _is_aside(column.name):
            inner_path, inner_keys = path_of(column.keys, f"{path}[]"), (*keys, *column.keys)
            if has_id(*columns_of(inner)):
                yield Items(f"{inner_path}[]", inner_keys, inner, weight=1 if len(rows) == 1 else 0.2)
            yield from _nested(inner, inner_path, inner_keys)


def _list_at(value: Any, keys: Keys) -> list[Any]:
    for key in keys:
        value = value.get(key) if isinstance(value, dict) else None
    return value if isinstance(value, list) else []


def _is_keyed(value: dict[str, Any]) -> bool:
    """Whether the members are things of one kind, and not the parts of one thing."""
    members = list(islice(value.values(), _GLANCE_ROWS))
    if len(members) < 2 or not all(isinstance(member, dict) and member for member in members):
        return False
    shared = set.intersection(*map(set, members))
    is_alike = len(shared) * 2 >= max(map(len, members))
    are_readings = "value" in shared and not any(each.isdigit() for key in value for each in key)
    return is_alike and not are_readings


def _keyed(value: dict[str, Any], keys: Keys) -> Items:
    members = {key: member for key, member in value.items() if isinstance(member, dict)}
    rows = list(members.values())
    if has_id(*columns_of(rows)) or len(rows) > MAX_LISTED_KEYS or max(map(len, members)) > MAX_KEY_CHARS:
        return Items(f"values({path_of(keys)})", keys, rows)
    # JMESPath cannot pair an object's keys with its values, except by naming each.
    pairs = ", ".join(f"{{id: {path_literal(key)}, value: {path_of((key,))}}}" for key in members)
    return Items(
        f"{path_of(keys)} | [{pairs}] | [?value]",
        keys,
        [{"id": key, "value": member} for key, member in members.items()],
        doubt="the ids are the keys of an object, so each is listed. Add any that appear later.",
    )
