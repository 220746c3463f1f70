"""Flattening of items into a table, with one column for each path to a value."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

from acoca.domain.scalars import is_blank
from acoca.probe.quoting import Keys, path_of, words

MAX_ROWS = 1_000
MAX_COLUMNS = 300
MAX_DEPTH = 8
MAX_KEY_CHARS = 200

WRAPPERS = frozenset(
    {"properties", "fields", "attributes", "value", "@value", "_source", "data", "node", "record", "current"}
    | {"current_weather", "currently", "current_observation", "result", "#text", "instant", "details"}
)
"""Members that only hold the values, and add nothing to their names."""

_LABEL_KEYS = {"text", "language"}


@dataclass(slots=True)
class ItemColumn:
    """The values at one path, across the items.

    `cells` has the values that are not blank, by row.
    `time_format` is how the feed wrote them, if not as here.
    `expression` computes the values, if they are not simply those at `keys`.
    """

    keys: Keys
    cells: dict[int, Any] = field(default_factory=dict)
    time_format: str | None = None
    doubt: str = ""
    expression: str | None = None

    @property
    def path(self) -> str:
        return self.expression or path_of(self.keys)

    @property
    def values(self) -> list[Any]:
        return list(self.cells.values())

    @property
    def names(self) -> list[str]:
        """The members that say what this is, outermost first."""
        keys = self.keys[:-2] if self.keys[-2:] == (0, "text") else self.keys
        named = [key for key in keys if isinstance(key, str)]
        return [key for key in named if key not in WRAPPERS] or named[-1:] or [f"column_{keys[-1:][0]}"]

    @property
    def name(self) -> str:
        return self.names[-1]

    @property
    def words(self) -> tuple[str, ...]:
        return words(self.name)

    @property
    def squashed(self) -> str:
        """The name as `lastupdate`, however its words were joined."""
        return "".join(self.words)


def columns_of(items: Sequence[Any], most_rows: int = MAX_ROWS) -> tuple[list[ItemColumn], int]:
    """The columns of an even sample of the items, and how many rows that has."""
    sample = items[:: -(-len(items) // most_rows) or 1]
    columns: dict[Keys, ItemColumn] = {}
    for row, item in enumerate(sample):
        for keys, value in islice(_leaves(item, ()), MAX_COLUMNS):
            if keys in columns or len(columns) < MAX_COLUMNS:
                column = columns.setdefault(keys, ItemColumn(keys))
                if not is_blank(value) and value != []:
                    column.cells[row] = value
    parents = {keys[:end] for keys in columns for end in range(len(keys))}
    return [each for keys, each in columns.items() if each.cells or keys not in parents], len(sample)


def _leaves(value: Any, keys: Keys) -> Iterator[tuple[Keys, Any]]:
    if len(keys) > MAX_DEPTH:
        return
    if isinstance(value, dict) and not (keys and is_geometry(value)):
        for key, member in value.items():
            if len(key) <= MAX_KEY_CHARS:
                yield from _leaves(member, (*keys, key))
    elif isinstance(value, list) and not keys:
        for position, member in enumerate(value):
            yield from _leaves(member, (position,))
    elif isinstance(value, list) and value and isinstance(value[0], dict) and value[0].keys() == _LABEL_KEYS:
        yield (*keys, 0, "text"), value[0]["text"]
    elif keys:
        yield keys, value


def is_geometry(value: object) -> bool:
    return isinstance(value, dict) and "coordinates" in value and isinstance(value.get("type"), str)


def readable(values: Sequence[Any], read: Callable[[Any], object]) -> list[Any]:
    """What `read` makes of the values that it accepts."""
    results = []
    for value in values:
        try:
            results.append(read(value))
        except ValueError:
            continue
    return results


def nearly_all(count: int, total: int) -> bool:
    """One bad value in ten is put down to the feed, and does not change what a column is."""
    return count > 0 and count * 10 >= total * 9
