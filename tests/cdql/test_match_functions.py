import pytest

from acoca.domain.errors import QueryError
from tests.support.cdql import ask, compiler, ids

PULL = "pull (p.id) define entity p is from Park where "
PARKS = [
    {"id": "a", "name": "L'Île", "at": {"lat": 1, "lon": 1}, "x": {"in": {"city": "Ulm"}}},
    {"id": "b", "name": "a" * 5000 + "!", "at": {"lat": 0.3, "lon": 0.1}, "x": "Ulm"},
    {"id": "c", "at": {"lat": 3, "lon": 2}, "x": {"in": 4}},
    {"id": "d", "at": {"lat": 4, "lon": 4}, "x": 7},
    {"id": "e"},
]
SQUARE = [[0, 0], [4, 0], [4, 4], [0, 4], [0, 0]]
PARAMS = {
    "square": {"type": "Polygon", "coordinates": [SQUARE]},
    "notched": {"type": "Polygon", "coordinates": [[[0, 0], [4, 0], [4, 4], [2, 1], [0, 4], [0, 0]]]},
    "holed": {"type": "Polygon", "coordinates": [SQUARE, [[0.5, 0.5], [2, 0.5], [0.5, 2], [0.5, 0.5]]]},
    "slant": {"type": "LineString", "coordinates": [[0, 0], [0.7, 2.1]]},
    "loop": {"type": "LineString", "coordinates": SQUARE},
    "spot": {"type": "Point", "coordinates": [2, 3]},
}


@pytest.mark.parametrize(
    ("condition", "expected"),
    [
        ("matches(p.name, '^L..le$')", "a"),
        ("matches(p.name, '(?i)île')", "a"),
        ("not matches(p.name, '^(a+)+$')", "ab"),
        ("matches(p.id, '[b-c]')", "bc"),
        ("matches(p.x, '') or not matches(p.x, '')", "b"),
        ("intersects(p.at, $square)", "abcd"),
        ("intersects(p.at, $notched)", "abd"),
        ("not intersects(p.at, $notched)", "c"),
        ("intersects(p.at, $holed)", "bcd"),
        ("intersects(p.at, $slant)", "b"),
        ("intersects(p.at, $loop)", "d"),
        ("intersects(p.at, $spot)", "c"),
        ("member(p.x, ['in', 'city']) = 'Ulm'", "a"),
        ("coveredBy(p.at, $notched)", "abd"),
        ("samePlace(p.at, $spot)", "c"),
        ("samePlace(p.at, $square)", ""),
        ("distanceTo(p.at, {lat: 3, lon: 2}) < 1km", "c"),
        ("member(p.x, 'in') > 3", "c"),
        ("member(p.x, 'in') is null", "bde"),
    ],
)
def test_conditions(condition, expected):
    assert ids(ask(PULL + condition, PARAMS, p=PARKS)["p"]) == expected


@pytest.mark.parametrize(
    ("condition", "cause"),
    [
        ("matches(p.name, '(')", "RE2"),
        (r"matches(p.name, '(a)\\1')", "RE2"),
        (r"matches(p.name, '\\pL{1000}')", "too large"),
        (f"matches(p.name, '{'a' * 1025}')", "1024 characters"),
        ("matches(p.name, 1)", "is text"),
        ("matches(p.free, 'a')", "is a number"),
        ("matches(p.name, p.name)", "literal or a parameter"),
        (" or ".join(["matches(p.name, 'a')"] * 129), "at most 128"),
        ("intersects(p.at, {lat: 1, lon: 1})", "GeoJSON Point"),
        ("intersects(p.at, {type: 'Point', coordinates: [0, 91]})", "longitude, latitude"),
        ("intersects(p.at, {type: 'Polygon', coordinates: [[[0, 0], [1, 1], [1, 0]]]})", "four positions"),
        ("observedAt(p.free + 1) is null", "takes an attribute"),
        ("observedAt([]) is null", "takes an attribute"),
        ("member(p.x, [1]) = 1", "list of keys"),
    ],
    ids=lambda text: text[:40],
)
def test_mistakes(condition, cause):
    with pytest.raises(QueryError, match=cause):
        ask(PULL + condition, p=PARKS)


def test_edges_count_as_work():
    with pytest.raises(QueryError, match="join_steps"):
        ask(PULL + "intersects(p.at, $holed)", PARAMS, compiler(join_steps=2), p=PARKS)
