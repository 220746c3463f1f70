"""Indexes that are searches of a column, so that a splice keeps them up to date.

A search scans the column. One that is searched many times, as in a join, is sorted first.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Generator, Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from acoca.cdql.columns import Points, Positions
from acoca.cdql.values import Row, View, identity
from acoca.domain.geo import EARTH_RADIUS_M, Point
from acoca.domain.turns import ITEMS_A_SLICE

_SCANS_BEFORE_SORTING = 64
_SLACK_M = 2.0  # more than rounding can add to a distance between unit vectors


@dataclass(frozen=True, slots=True)
class HashColumn:
    """Builds the hash of the `identity` of each row's value."""

    attribute: str
    view: View | None

    def __call__(self, rows: Sequence[Row]) -> Generator[None, None, NDArray[np.int64]]:
        hashes = np.empty(len(rows), np.int64)
        for start in range(0, len(rows), ITEMS_A_SLICE):
            values: Any = [row.get(self.attribute) for row in rows[start : start + ITEMS_A_SLICE]]
            seen = map(self.view, values) if self.view else values
            hashes[start : start + ITEMS_A_SLICE] = [hash(identity(value)) for value in seen]
            yield
        return hashes


class _RangeSearch:
    """Finds the positions whose keys lie between two bounds, both included."""

    def __init__(self, keys: NDArray[Any]) -> None:
        self._keys = keys
        self._searches = 0
        self._sorted: tuple[Positions, NDArray[Any]] | None = None

    def between(self, low: float, high: float) -> Positions:
        self._searches += 1
        if self._searches <= _SCANS_BEFORE_SORTING:
            return np.flatnonzero((self._keys >= low) & (self._keys <= high))
        if self._sorted is None:
            order = np.argsort(self._keys)
            self._sorted = order, self._keys[order]
        order, keys = self._sorted
        return order[keys.searchsorted(low, "left") : keys.searchsorted(high, "right")]


class HashIndex:
    """A `ValueIndex` that also gives the rows whose values only hash alike."""

    def __init__(self, hashes: NDArray[np.int64]) -> None:
        self._search = _RangeSearch(hashes)

    def get(self, key: Hashable, /) -> list[int] | None:
        return None if key is None else self._search.between(hash(key), hash(key)).tolist()


class SortedIds:
    """The `ValueIndex` of ids, which are sorted already."""

    def __init__(self, ids: Sequence[str]) -> None:
        self._ids = ids

    def position(self, entity: str) -> int | None:
        position = bisect_left(self._ids, entity)
        return position if position < len(self._ids) and self._ids[position] == entity else None

    def get(self, key: Hashable, /) -> list[int] | None:
        position = self.position(key) if isinstance(key, str) else None
        return None if position is None else [position]


class LatitudeIndex:
    """A `PlaceIndex` that measures the distances within a band of latitude."""

    def __init__(self, points: Points) -> None:
        self._vectors = points.vectors
        self._search = _RangeSearch(points.vectors[2])

    def near(self, centre: Point, radius_m: float) -> list[list[int]]:
        if radius_m < 0:
            return []
        radius_m = min(radius_m, 4 * EARTH_RADIUS_M) + _SLACK_M
        lat, reach, pole = math.radians(centre[0]), radius_m / EARTH_RADIUS_M, math.pi / 2
        band = self._search.between(math.sin(max(lat - reach, -pole)), math.sin(min(lat + reach, pole)))
        distances_m = Points(self._vectors[:, band]).distances_to(centre).values
        return [band[distances_m <= radius_m].tolist()]
