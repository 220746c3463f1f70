"""Columns for the values in an item's own lists: a list of one object, or of names and values."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from acoca.domain.scalars import is_blank
from acoca.probe.columns import MAX_KEY_CHARS, ItemColumn
from acoca.probe.quoting import Keys, PathExpression

_MOST_NAMES = 20
_MOST_MEMBERS = 20
_MOST_BESIDE_A_KIND = 2
_KIND_LABELS = ("type", "kind", "category", "context")
VALUE_LABELS = ("name", "key", "parameter", "value_type", "comp", "metric", "type", "code")


def with_small_lists(columns: list[ItemColumn]) -> list[ItemColumn]:
    """Each list that can be taken apart is replaced by its parts."""
    return [part for column in columns for part in _parts(column) or [column]]


def _parts(column: ItemColumn) -> list[ItemColumn]:
    lists = column.values
    if not all(isinstance(each, list) and all(isinstance(part, dict) for part in each) for each in lists):
        return []
    members = dict.fromkeys(key for each in lists for part in each for key in part)
    label = next((label for label in VALUE_LABELS if "value" in members and _names(lists, label)), None)
    if label is None and len(members) <= _MOST_BESIDE_A_KIND + 1 and any(len(each) > 1 for each in lists):
        label = next(
            (key for key in members if key.lower().endswith(_KIND_LABELS) and _names(lists, key)), None
        )
    if label is None and any(len(each) > 1 or len(each[0]) > _MOST_MEMBERS for each in lists):
        return []
    parts: dict[Keys, ItemColumn] = {}
    for row, objects in column.cells.items():
        for keys, value in _cells(objects, label):
            if not is_blank(value) and value != []:
                parts.setdefault(keys, ItemColumn((*column.keys, *keys))).cells[row] = value
    return list(parts.values())[:_MOST_MEMBERS]


def _cells(objects: list[dict[str, Any]], label: str | None) -> Iterator[tuple[Keys, Any]]:
    if label is None:
        yield from (((0, key), value) for key, value in objects[0].items() if len(key) <= MAX_KEY_CHARS)
    else:
        for each in objects:
            keys = ["value"] if "value" in each else [key for key in each if key != label]
            name = PathExpression(label, each[label])
            yield from (((name, key), each[key]) for key in keys if len(key) <= MAX_KEY_CHARS)


def _names(lists: list[list[dict[str, Any]]], label: str) -> bool:
    """Whether `label` tells the objects of each list apart, with few names in all."""
    names = [[each.get(label) for each in objects] for objects in lists]
    if not all(isinstance(name, str) and len(name) <= MAX_KEY_CHARS for row in names for name in row):
        return False
    is_unique = all(len(set(row)) == len(row) for row in names)
    return is_unique and len({name for row in names for name in row}) <= _MOST_NAMES
