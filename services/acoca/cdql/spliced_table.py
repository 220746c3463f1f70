"""Tables that change a few rows at a time. Each version is immutable, and copies its predecessor's arrays."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any

from acoca.cdql.column_indexes import HashColumn, HashIndex, LatitudeIndex, SortedIds
from acoca.cdql.columns import UnitVectorColumn
from acoca.cdql.splice import REBUILD, Splice
from acoca.cdql.table import ColumnBuilder, PlaceIndex, Table, ValueIndex
from acoca.cdql.values import Row, RowReader, View


class SplicedTable(Table):
    """One version of a table, with `ids` parallel to `rows`. All share the list of the columns in use.

    So a column that a query built for an outdated version is built once more, and then kept up to date.
    """

    def __init__(
        self,
        ids: list[str],
        rows: Sequence[Row],
        observed_at: Callable[[str, str], float | None],
        like: SplicedTable | None = None,
    ) -> None:
        super().__init__(rows, observed_at)
        self.ids = ids
        self.sorted_ids = SortedIds(ids)
        self._value_indexes: dict[HashColumn, HashIndex] = {}
        self._place_indexes: dict[str, LatitudeIndex] = {}
        self._columns.wanted = like._columns.wanted if like else {}
        self._encodings.wanted = like._encodings.wanted if like else {}

    def inherit(self, predecessor: SplicedTable, splice: Splice) -> Iterator[None]:
        """Makes the columns in use from those of the table that `splice` was applied to. It yields often."""
        for own, theirs in ((self._columns, predecessor._columns), (self._encodings, predecessor._encodings)):
            wanted: dict[Hashable, ColumnBuilder[Any]] = dict(own.wanted or {})
            for key, build in wanted.items():
                kept = theirs.kept.get(key)
                column = (yield from splice.of_column(kept[1], build)) if kept else REBUILD
                if column is REBUILD:
                    yield from own.add(key, build)
                else:
                    own.kept[key] = build, column

    def owns(self, row: Row) -> bool:
        position = self.sorted_ids.position(row.get("id", ""))
        return position is not None and self.rows[position] is row

    def by_value(self, attribute: str, view: View | None) -> ValueIndex:
        if attribute == "id" and view is None:
            return self.sorted_ids
        if (build := HashColumn(attribute, view)) not in self._value_indexes:
            self._value_indexes[build] = HashIndex(self.column(build, build))
        return self._value_indexes[build]

    def by_place(self, attribute: str) -> PlaceIndex:
        if attribute not in self._place_indexes:
            build = UnitVectorColumn(RowReader(attribute, (), None))
            self._place_indexes[attribute] = LatitudeIndex(self.column(build, build))
        return self._place_indexes[attribute]
