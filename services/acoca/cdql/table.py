"""Tables: the rows of one entity type, with indexes and columns that are built on first use."""

from __future__ import annotations

from abc import abstractmethod
from bisect import bisect_left
from collections.abc import Callable, Generator, Hashable, Iterator, Sequence
from functools import cached_property
from operator import itemgetter
from typing import Any, Protocol, TypeVar, cast

from acoca.cdql.values import Row, View, identity
from acoca.domain.geo import Point, PointIndex, as_point
from acoca.domain.turns import ITEMS_A_SLICE, give_way

MAX_DERIVED = 16  # situations whose values one table keeps
COLUMNAR_FROM_ROWS = 1_000  # fewer rows are evaluated one by one
MAX_COLUMNS = 32  # at most 24 bytes a row each
MAX_ENCODINGS = 2  # projections kept as JSON

_Column = TypeVar("_Column")
ColumnBuilder = Callable[[Sequence[Row]], Generator[None, None, _Column]]
"""Makes a column of the rows, yielding about every millisecond."""


class ValueIndex(Protocol):
    def get(self, key: Hashable, /) -> list[int] | None:
        """Positions that include every row whose value has this `identity`. None has null's."""


class PlaceIndex(Protocol):
    def near(self, centre: Point, radius_m: float) -> list[list[int]]:
        """Groups of positions that include every row within the radius."""


class _Columns:
    """The columns of one table, each with its builder. The least recently used is dropped first.

    `wanted` has the builders that were asked for, where the versions of a table share them.
    """

    __slots__ = ("_most", "_rows", "kept", "wanted")

    def __init__(self, rows: Sequence[Row], most: int) -> None:
        self._rows = rows
        self._most = most
        self.kept: dict[Hashable, tuple[ColumnBuilder[Any], Any]] = {}
        self.wanted: dict[Hashable, ColumnBuilder[Any]] | None = None

    def get(self, key: Hashable, build: ColumnBuilder[_Column]) -> _Column:
        if (wanted := self.wanted) is not None:
            wanted[key] = wanted.pop(key, build)
            if len(wanted) > self._most:
                del wanted[next(iter(wanted))]
        if key not in self.kept:
            for _ in self.add(key, build):
                give_way()
                if key in self.kept:  # another query has built it meanwhile
                    break
        entry = self.kept[key] = self.kept.pop(key)
        return cast("_Column", entry[1])

    def add(self, key: Hashable, build: ColumnBuilder[Any]) -> Iterator[None]:
        column = yield from build(self._rows)
        self.kept[key] = build, column
        if len(self.kept) > self._most:
            del self.kept[next(iter(self.kept))]


class Table:
    """An immutable table of entities.

    `rows` is sorted by id and never changes. Indexes hold positions in it.

    `observed_at(id, attribute)` is in seconds since the epoch, or None where there is no observation.
    """

    def __init__(self, rows: Sequence[Row], observed_at: Callable[[str, str], float | None]) -> None:
        self.rows = rows
        self.observed_at = observed_at
        # At most three indexes by value and one by place for each attribute in the catalog.
        self._by_value: dict[tuple[str, View | None], dict[Hashable, list[int]]] = {}
        self._by_place: dict[str, PointIndex] = {}
        self._derived: dict[Callable[[Row], float], dict[str, float]] = {}
        self._columns = _Columns(rows, MAX_COLUMNS)
        self._encodings = _Columns(rows, MAX_ENCODINGS)

    def is_columnar(self, rows: Sequence[Row]) -> bool:
        """Whether these are rows of this table at known positions, and enough to be worth its columns."""
        return len(rows) >= COLUMNAR_FROM_ROWS and (
            rows is self.rows or (isinstance(rows, SelectedRows) and rows.table is self)
        )

    def column(self, key: Hashable, build: ColumnBuilder[_Column]) -> _Column:
        """Built on first use. The key of a column of scalars is the function that reads them."""
        return self._columns.get(key, build)

    def encoding(self, build: ColumnBuilder[_Column]) -> _Column:
        """A column of JSON. These are larger, so fewer are kept."""
        return self._encodings.get(build, build)

    @cached_property
    def by_id(self) -> dict[str, Row]:
        return {row["id"]: row for row in self.rows}

    def owns(self, row: Row) -> bool:
        return self.by_id.get(row.get("id", "")) is row

    def derived(self, derive: Callable[[Row], float], row: Row) -> float:
        """`derive(row)`, worked out once for each of this table's own rows."""
        entity = row.get("id", "")
        if derive in self._columns.kept:
            position = bisect_left(self.rows, entity, key=itemgetter("id"))
            if position < len(self.rows) and self.rows[position] is row:
                return float(self._columns.kept[derive][1].values[position])
            return derive(row)
        if not self.owns(row):
            return derive(row)
        values = self._derived.get(derive)
        if values is None:
            if len(self._derived) == MAX_DERIVED:
                del self._derived[next(iter(self._derived))]
            values = self._derived[derive] = {}
        if entity not in values:
            values[entity] = derive(row)
        return values[entity]

    def by_value(self, attribute: str, view: View | None) -> ValueIndex:
        """Keyed by the `identity` of each value that is not null, as seen through `view`."""
        if (attribute, view) not in self._by_value:
            for _ in self._index_values(attribute, view):
                give_way()
        return self._by_value[attribute, view]

    def by_place(self, attribute: str) -> PlaceIndex:
        if attribute not in self._by_place:
            for _ in self._index_places(attribute):
                give_way()
        return self._by_place[attribute]

    def index_like(self, other: Table) -> Iterator[None]:
        """Build the indexes and columns that `other` came to need, yielding about every millisecond."""
        for attribute, view in list(other._by_value):
            yield from self._index_values(attribute, view)
        for attribute in list(other._by_place):
            yield from self._index_places(attribute)
        for key, (build, _) in list(other._columns.kept.items()):
            yield from self._columns.add(key, build)

    def _index_values(self, attribute: str, view: View | None) -> Iterator[None]:
        index: dict[Hashable, list[int]] = {}
        for position, row in enumerate(self.rows):
            value = view(row.get(attribute)) if view else row.get(attribute)
            if value is not None:
                index.setdefault(identity(value), []).append(position)
            if position % ITEMS_A_SLICE == 0:
                yield
        self._by_value[attribute, view] = index

    def _index_places(self, attribute: str) -> Iterator[None]:
        lats, lons, positions = [], [], []
        for position, row in enumerate(self.rows):
            if point := as_point(row.get(attribute)):
                lats.append(point[0])
                lons.append(point[1])
                positions.append(position)
            if position % ITEMS_A_SLICE == 0:
                yield
        index = PointIndex()
        yield from index.fill(lats, lons, positions)
        self._by_place[attribute] = index


class SelectedRows(Sequence[Row]):
    """Some of a table's rows, known by position. They are gathered only if they are read."""

    def __init__(self, table: Table, count: int) -> None:
        self.table = table
        self._count = count

    @property
    @abstractmethod
    def positions(self) -> Any:
        """A NumPy array of positions in `table.rows`."""

    @cached_property
    def _rows(self) -> list[Row]:
        return list(map(self.table.rows.__getitem__, self.positions.tolist()))

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[Row]:
        return iter(self._rows)

    def __getitem__(self, index: Any) -> Any:
        return self._rows[index]
