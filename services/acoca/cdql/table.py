"""Tables: the rows of one entity type, with indexes that are built on first use and then kept."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator
from functools import cached_property

from acoca.cdql.values import Row, View, identity
from acoca.domain.geo import PointIndex, as_point
from acoca.domain.turns import give_way

MAX_DERIVED = 16  # situations whose values one table keeps
_ROWS_A_STEP = 1_000


class Table:
    """An immutable table of entities.

    `rows` is sorted by id and never changes. Indexes hold positions in it.

    `observed_at(id, attribute)` is in seconds since the epoch, or None where there is no observation.
    """

    def __init__(self, rows: list[Row], observed_at: Callable[[str, str], float | None]) -> None:
        self.rows = rows
        self.observed_at = observed_at
        # At most three indexes by value and one by place for each attribute in the catalog.
        self._by_value: dict[tuple[str, View | None], dict[Hashable, list[int]]] = {}
        self._by_place: dict[str, PointIndex] = {}
        self._derived: dict[Callable[[Row], float], dict[str, float]] = {}

    @cached_property
    def by_id(self) -> dict[str, Row]:
        return {row["id"]: row for row in self.rows}

    def derived(self, derive: Callable[[Row], float], row: Row) -> float:
        """`derive(row)`, worked out once for each of this table's own rows."""
        entity = row.get("id", "")
        if self.by_id.get(entity) is not row:
            return derive(row)
        values = self._derived.get(derive)
        if values is None:
            if len(self._derived) == MAX_DERIVED:
                del self._derived[next(iter(self._derived))]
            values = self._derived[derive] = {}
        if entity not in values:
            values[entity] = derive(row)
        return values[entity]

    def by_value(self, attribute: str, view: View | None) -> dict[Hashable, list[int]]:
        """Keyed by the `identity` of each value that is not null, as seen through `view`."""
        if (attribute, view) not in self._by_value:
            for _ in self._index_values(attribute, view):
                give_way()
        return self._by_value[attribute, view]

    def by_place(self, attribute: str) -> PointIndex:
        if attribute not in self._by_place:
            for _ in self._index_places(attribute):
                give_way()
        return self._by_place[attribute]

    def index_like(self, other: Table) -> Iterator[None]:
        """Build the indexes that `other` came to need, yielding about every millisecond."""
        for attribute, view in list(other._by_value):
            yield from self._index_values(attribute, view)
        for attribute in list(other._by_place):
            yield from self._index_places(attribute)

    def _index_values(self, attribute: str, view: View | None) -> Iterator[None]:
        index: dict[Hashable, list[int]] = {}
        for position, row in enumerate(self.rows):
            value = view(row.get(attribute)) if view else row.get(attribute)
            if value is not None:
                index.setdefault(identity(value), []).append(position)
            if position % _ROWS_A_STEP == 0:
                yield
        self._by_value[attribute, view] = index

    def _index_places(self, attribute: str) -> Iterator[None]:
        lats, lons, positions = [], [], []
        for position, row in enumerate(self.rows):
            if point := as_point(row.get(attribute)):
                lats.append(point[0])
                lons.append(point[1])
                positions.append(position)
            if position % _ROWS_A_STEP == 0:
                yield
        index = PointIndex()
        yield from index.fill(lats, lons, positions)
        self._by_place[attribute] = index
