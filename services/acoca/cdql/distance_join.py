"""The semi-join of two large aliases by distance, over their columns of unit vectors."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from acoca.cdql.columnar import positions_of, rows_among
from acoca.cdql.columns import Floats, Positions, UnitVectorColumn
from acoca.cdql.frame import Frame
from acoca.cdql.terms import ColumnRef
from acoca.cdql.values import Row, RowReader
from acoca.domain.geo import EARTH_RADIUS_M
from acoca.domain.turns import give_way

# A block times a slice is small enough that BLAS keeps to one thread.
_BLOCK = 128
_SLICE = 512
_COSINE_ERROR = 1e-13  # hundreds of times the rounding error
_ANGLE_ERROR = 1e-6


def within_radius(
    frame: Frame,
    rows: Sequence[Row],
    own: ColumnRef,
    other: ColumnRef,
    radius_m: float,
    holds: Callable[[Row], bool],
) -> Sequence[Row]:
    """The rows within the radius of any match of `other`. `holds` decides those that rounding could tip."""
    table = frame.tables[own.alias]
    positions, points = _points(frame, own, rows)
    _, others = _points(frame, other, frame.matches[other.alias])
    angle = min(radius_m, math.pi * EARTH_RADIUS_M) / EARTH_RADIUS_M
    cosines, least = _nearest_cosines(points, others, angle), math.cos(angle)
    kept = cosines > least + _COSINE_ERROR
    for index in np.flatnonzero(np.abs(cosines - least) <= 2 * _COSINE_ERROR).tolist():
        kept[index] = holds(table.rows[int(positions[index])])
    return rows_among(table, positions[kept])


def _points(frame: Frame, column: ColumnRef, rows: Sequence[Row]) -> tuple[Positions, Floats]:
    """Those of the rows that have a point, from south to north."""
    read = RowReader(column.attribute, (), column.view)
    builder = UnitVectorColumn(read)
    vectors, positions = frame.tables[column.alias].column(builder, builder).vectors, positions_of(rows)
    positions = positions[~np.isnan(vectors[2, positions])]
    positions = positions[np.argsort(vectors[2, positions])]
    give_way()
    return positions, vectors[:, positions]


def _nearest_cosines(points: Floats, others: Floats, angle: float) -> Floats:
    """The cosine of the angle to the nearest of `others`, or a lower bound on the same side of `angle`."""
    cosines = np.full(points.shape[1], -np.inf)
    certain = math.cos(angle) + 2 * _COSINE_ERROR
    for block in _blocks(points):
        near = _around(points[:, block], others, angle)
        undecided = block
        for start in range(0, near.shape[1], _SLICE):
            give_way()
            best = (points[:, undecided].T @ near[:, start : start + _SLICE]).max(axis=1)
            cosines[undecided] = np.maximum(cosines[undecided], best)
            if not len(undecided := undecided[best <= certain]):
                break
    return cosines


def _blocks(points: Floats) -> Iterator[Positions]:
    """Groups of neighbours: bands of latitude, cut by longitude."""
    count = points.shape[1]
    band_size = _BLOCK * max(1, math.isqrt(count // _BLOCK))
    for south in range(0, count, band_size):
        x, y, _ = points[:, south : south + band_size]
        band = south + np.argsort(np.arctan2(y, x))
        for west in range(0, len(band), _BLOCK):
            give_way()
            yield band[west : west + _BLOCK]


def _around(block: Floats, others: Floats, angle: float) -> Floats:
    """At least those of `others` that are within the angle of a point of the block."""
    reach = angle + _ANGLE_ERROR  # no coordinate differs by more than the arc
    low, high = block.min(axis=1) - reach, block.max(axis=1) + reach
    band = others[:, np.searchsorted(others[2], low[2]) : np.searchsorted(others[2], high[2], "right")]
    x, y, _ = band
    return band[:, (low[0] <= x) & (x <= high[0]) & (low[1] <= y) & (y <= high[1])]
