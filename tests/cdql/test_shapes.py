import pytest

from acoca.cdql.shapes import distance_to_m, shape_of
from acoca.domain.geo import distance_m


@pytest.mark.parametrize(
    ("kind", "coordinates"),
    [
        ("Polygon", []),
        ("Polygon", [[[0, 0], [1, 1], [1, 0]]]),
        ("LineString", [[0, 0]]),
        ("LineString", [[0, 0], ["a", None]]),
        ("LineString", [[500_000, 5_400_000], [500_100, 5_400_000]]),
        ("Point", [10**400, 1]),
        ("Point", [[]]),
        ("Circle", [0, 0]),
        (["Point"], [0, 0]),
    ],
)
def test_a_damaged_geometry_is_no_shape(kind, coordinates):
    assert shape_of({"type": kind, "coordinates": coordinates}) is None


@pytest.mark.parametrize(
    ("start", "end", "origin"),
    [((60, 10), (60.1, 10.3), (60.1, 10)), ((-17, 179.5), (-16, 179.9), (-16.5, -179.9))],
)
def test_the_distance_is_to_the_nearest_point_of_an_edge(start, end, origin):
    line = shape_of({"type": "LineString", "coordinates": [[*start[::-1], 12], [*end[::-1], 12]]})
    along = [
        tuple(a + (b - a) * step / 2000 for a, b in zip(start, end, strict=True)) for step in range(2001)
    ]
    assert distance_to_m(line, origin) == pytest.approx(min(distance_m(origin, p) for p in along), rel=1e-4)
