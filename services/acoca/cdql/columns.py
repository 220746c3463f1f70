"""Columns: one value of each of a table's rows, as NumPy arrays. Only large tables import this."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from acoca.cdql.values import Row
from acoca.domain.geo import EARTH_RADIUS_M, Point, as_point
from acoca.domain.turns import ITEMS_A_SLICE

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
Positions = NDArray[np.intp]

EXACT_INTEGERS = 2**53  # a float holds every integer that is smaller than this
MAX_CATEGORIES = 1_024
_DISTANCE_ERROR_M = 1.0  # rounding is worst between equal or opposite points, and under 0.5 m there
_NULL = type(None)
_encode_lines = msgspec.json.Encoder().encode_lines


@dataclass(frozen=True, slots=True)
class Numbers:
    """Numbers, with NaN for null. Each is within `error` of what the row's own evaluation gives."""

    values: Floats
    are_integers: bool = False  # True only if none is a float in its row
    are_floats: bool = False  # True only if none is an integer in its row
    error: float = 0.0


@dataclass(frozen=True, slots=True)
class Categories:
    """Few distinct scalars of any types. A row's value is `distinct[codes[position]]`."""

    codes: NDArray[np.uint16]
    distinct: list[Any]


@dataclass(frozen=True, slots=True)
class Points:
    """Points as unit vectors, in three rows of coordinates. NaN stands for what is no point."""

    vectors: Floats

    def distances_to(self, point: Point) -> Numbers:
        centre = _unit_vectors(np.array([point], dtype=np.float64))
        cosines = np.einsum("i,ij->j", centre[:, 0], self.vectors)
        metres = np.arccos(np.clip(cosines, -1.0, 1.0, out=cosines), out=cosines)
        metres *= EARTH_RADIUS_M
        return Numbers(metres, error=_DISTANCE_ERROR_M)


@dataclass(frozen=True, slots=True)
class ScalarColumn:
    """Builds `Numbers` if a float holds every value exactly, or else `Categories`, or else None."""

    read: Callable[[Row], Any]

    def __call__(self, rows: Sequence[Row]) -> Generator[None, None, Numbers | Categories | None]:
        return (yield from self._numbers(rows)) or (yield from self.categories(rows))

    def _numbers(self, rows: Sequence[Row]) -> Generator[None, None, Numbers | None]:
        column, are_integers, are_floats = np.empty(len(rows)), True, True
        for part in _steps(rows):
            values = list(map(self.read, rows[part]))
            types = set(map(type, values))
            if not types <= {int, float, _NULL}:
                return None
            try:
                column[part] = np.array(values, dtype=np.float64)
            except OverflowError:
                return None
            if int in types and (np.abs(column[part]) >= EXACT_INTEGERS).any():
                return None
            are_integers &= float not in types
            are_floats &= int not in types
            yield
        return Numbers(column, are_integers, are_floats)

    def categories(self, rows: Sequence[Row]) -> Generator[None, None, Categories | None]:
        column = np.empty(len(rows), dtype=np.uint16)
        codes: dict[tuple[type, Any], int] = {}
        for part in _steps(rows):
            values = list(map(self.read, rows[part]))
            if not {list, dict}.isdisjoint(map(type, values)):
                return None
            column[part] = [codes.setdefault((type(value), value), len(codes)) for value in values]
            if len(codes) > MAX_CATEGORIES:
                return None
            yield
        return Categories(column, [value for _, value in codes])


@dataclass(frozen=True, slots=True)
class UnitVectorColumn:
    """Builds `Points`."""

    read: Callable[[Row], Any]

    def __call__(self, rows: Sequence[Row]) -> Generator[None, None, Points]:
        vectors = np.empty((3, len(rows)))
        for part in _steps(rows):
            points = (as_point(self.read(row)) or (np.nan, np.nan) for row in rows[part])
            degrees = np.fromiter(chain.from_iterable(points), dtype=np.float64)
            vectors[:, part] = _unit_vectors(degrees.reshape(-1, 2))
            yield
        return Points(vectors)


@dataclass(frozen=True, slots=True)
class JsonColumn:
    """Builds each row's projection as JSON."""

    project: Callable[[Sequence[Row]], list[Row]]

    def __call__(self, rows: Sequence[Row]) -> Generator[None, None, NDArray[np.object_]]:
        column = np.empty(len(rows), dtype=object)
        for part in _steps(rows):
            column[part] = _encode_lines(self.project(rows[part])).splitlines()
            yield
        return column


def _steps(rows: Sequence[Row]) -> Iterator[slice]:
    return (slice(start, start + ITEMS_A_SLICE) for start in range(0, len(rows), ITEMS_A_SLICE))


def _unit_vectors(degrees: Floats) -> Floats:
    lat, lon = np.radians(degrees).T
    return np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
