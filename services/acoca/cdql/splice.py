"""Splices: a few changes to a table's rows, applied to its columns without reading the other rows."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Generator, Mapping, Sequence
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from acoca.cdql.chunked_rows import ChunkedRows
from acoca.cdql.columns import MAX_CATEGORIES, Categories, Numbers, Points, Positions, ScalarColumn
from acoca.cdql.table import COLUMNAR_FROM_ROWS, ColumnBuilder
from acoca.cdql.values import Row

_Item = TypeVar("_Item")

REBUILD: Any = object()
"""In place of a column that the new values do not fit."""


class Splice:
    """`changes` has a row for each id that is new or changed, and None for each that has gone.

    `rows` are those rows, the replacements first. Every `new` below runs parallel to them.
    """

    def __init__(self, ids: Sequence[str], changes: Mapping[str, Row | None]) -> None:
        self._length = len(ids)
        self._replaced: list[int] = []
        self._moves: list[tuple[int, bool]] = []  # a position, and whether a row is put before it or it goes
        replacements, insertions = [], []
        position = 0
        for entity in sorted(changes):
            position = bisect_left(ids, entity, position)
            is_there = position < self._length and ids[position] == entity
            if (row := changes[entity]) is None:
                if is_there:
                    self._moves.append((position, False))
            elif is_there:
                self._replaced.append(position)
                replacements.append(row)
            else:
                self._moves.append((position, True))
                insertions.append(row)
        self.rows = replacements + insertions

    @property
    def moves_rows(self) -> bool:
        return bool(self._moves)

    def of_rows(self, old: Sequence[Row]) -> Sequence[Row]:
        if self._moves or len(old) < COLUMNAR_FROM_ROWS:
            return self.of_list(old, self.rows)
        chunked = old if isinstance(old, ChunkedRows) else ChunkedRows.of(list(old))
        return chunked.replacing(zip(self._replaced, self.rows, strict=True))

    def of_list(self, old: Sequence[_Item], new: Sequence[_Item]) -> list[_Item]:
        items, given = list(old), iter(new)
        for position in self._replaced:
            items[position] = next(given)
        if not self._moves:
            return items
        moved: list[_Item] = []
        start = 0
        for position, is_insertion in self._moves:
            moved += items[start:position]
            if is_insertion:
                moved.append(next(given))
            start = position if is_insertion else position + 1
        moved += items[start:]
        return moved

    def of_array(self, old: NDArray[Any], new: NDArray[Any]) -> NDArray[Any]:
        """The last axis runs along the rows."""
        count = len(self._replaced)
        if not self._moves and old[..., self._replaced].tobytes() == new.tobytes():
            return old  # most readings leave most columns as they are
        array = np.concatenate((old, new[..., count:]), axis=-1)
        array[..., self._replaced] = new[..., :count]
        return array.take(self._order, axis=-1) if self._moves else array

    @cached_property
    def _order(self) -> Positions:
        """The new rows, as positions among the old ones followed by the insertions."""
        before = [position for position, is_insertion in self._moves if is_insertion]
        order = np.insert(np.arange(self._length), before, self._length + np.arange(len(before)))
        stays = np.ones(len(order), bool)
        stays[[position for position, is_insertion in self._moves if not is_insertion]] = False
        return order[stays[order]]

    def of_column(self, old: Any, build: ColumnBuilder[Any]) -> Generator[None, None, Any]:
        """What `build` would make of all the new rows, or as good for any query; or else `REBUILD`."""
        if old is None:  # the rows go on deciding, which is never wrong
            return None
        if isinstance(old, Categories):
            assert isinstance(build, ScalarColumn)
            return self._of_categories(old, (yield from build.categories(self.rows)))
        new = yield from build(self.rows)
        if type(new) is not type(old):
            return REBUILD
        if isinstance(old, Numbers):
            are_integers, are_floats = (
                old.are_integers and new.are_integers,
                old.are_floats and new.are_floats,
            )
            return Numbers(self.of_array(old.values, new.values), are_integers, are_floats)
        if isinstance(old, Points):
            return Points(self.of_array(old.vectors, new.vectors))
        return self.of_array(old, new)

    def _of_categories(self, old: Categories, new: Categories | None) -> Any:
        if new is None:
            return REBUILD
        codes = {(type(value), value): code for code, value in enumerate(old.distinct)}
        recoded = [codes.setdefault((type(value), value), len(codes)) for value in new.distinct]
        if len(codes) > MAX_CATEGORIES:
            return REBUILD
        new_codes = np.array(recoded, np.uint16).take(new.codes)
        return Categories(self.of_array(old.codes, new_codes), [value for _, value in codes])
