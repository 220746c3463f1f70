import re
from pathlib import Path

import pytest

from tests.support.cdql import ask, compiler, ids, table


def north(metres):
    return {"lat": 50 + metres / 111_195.08, "lon": 8}


PARKS = [
    {
        "id": "a",
        "free": 0,
        "name": "L'Île",
        "open": True,
        "at": north(100),
        "heat": 20,
        "x": 1,
        "height": 2.1,
    },
    {"id": "b", "free": 4, "name": "😀\n", "open": False, "at": north(400), "x": True, "y": ["ev", "wc"]},
    {"id": "c", "free": 9, "at": north(900), "seen": "2026-02-06T21:30:00Z", "x": 2**53 + 1, "y": ["ev"]},
    {
        "id": "7",
        "seen": "2026-02-06T21:29:59.5Z",
        "price": 3,
        "limit": -1.5,
        "größe": 1,
        "max-stay": 2,
        "नाम": 3,
    },
]
CARS = [
    {"id": "u", "vin": "12", "at": north(0), "height": 210, "range": 0.5, "x": 7},
    {"id": "v", "vin": "13", "at": north(1000), "height": 250, "x": ["a", "b"]},
]
PULL = "pull (p.id) define entity p is from Park"
PARAMS = {
    "ids": ["a", 7],
    "r": 0.5,
    "here": north(0),
    "far": {"value": 1, "unit": "km"},
    "none": None,
    "lat": 50,
}


@pytest.mark.parametrize(
    ("condition", "expected"),
    [
        ("not p.free > 0", "a"),
        ("0 < p.free", "bc"),
        ("p.free = 0 or p.free = 4 and p.open", "a"),
        ("p.free = 0 || !(p.free <> 4) && TRUE", "ab"),
        ("p.free >= 0 xor p.free > 4", "ab"),
        ("p.free NOT BETWEEN 1 AND 4", "ac"),
        ("p.free not in (0, null)", ""),
        ("p.free not in ()", "7abc"),
        ("p.free is not null and p.name is null", "c"),
        ("p.x = 1", "a"),
        ("p.x = true", "b"),
        ("p.x != 'one'", ""),
        ("p.x = 9007199254740993", "c"),
        ("p.x = 9007199254740992", ""),
        ("p.limit = -15e-1 and p.limit < -.5", "7"),
        ("p.größe = 1 and p.`max-stay` = 2 and p.नाम = 3", "7"),
        ("p.id = 7", "7"),
        ("p.id in $ids", "7a"),
        ("p.id in ($ids, 'c')", "7ac"),
        ("p.id in ($ids)", "7a"),
        ("$none is null or p.free = $none", "7abc"),
        ("p.name = 'L''Île' and p.name = 'L\\'\\u00cele' and p.name = \"L'Île\"", "a"),
        ('p.name = "\\ud83d\\ude00\\n"', "b"),
        ("p.name != '// /* 1'", "ab"),
        ("p.y containsAny ('wc', 'bar')", "b"),
        ("p.y containsAll ['ev']", "bc"),
        ("not containsAll(p.y, ('ev', 'wc'))", "c"),
        ("'wc' in p.y", "b"),
        ("p.y = ['ev']", "c"),
        ("p.seen = '2026-02-06T23:30:00+02:00'", "c"),
        ("p.seen < now()", "7"),
        ("p.seen > '2026-02-06'", "7c"),
        ('p.heat = {"value": 68, "unit": "degF"}', "a"),
        ('p.price <= {"unit": "AUD", "value": 3}', "7"),
        ('distance(p.at, $here) < {"value": $r, "unit": "km"}', "ab"),
        ("DISTANCE({lat: $lat, lon: 8}, p.at) between 200 and $far", "bc"),
        ('age(p.free) < {"value": 1, "unit": "min"}', "a"),
        ("age(p.at) = 0", "7c"),
    ],
)
def test_conditions(condition, expected):
    parks = table(PARKS, ages={"a": 59, "b": 61})
    assert ids(ask(f"{PULL} where {condition}", PARAMS, p=parks)["p"]) == expected


@pytest.mark.parametrize(
    ("condition", "cars", "expected"),
    [
        ("distance(p.at, c.at) < 150", "true", "ac"),
        ("distance(p.at, c.at) < c.range", "true", "ab"),
        ("p.height = c.height", "c.vin = 12", "a"),
        ("p.id = c.x", "true", "7"),
        ("p.id in c.x", "true", "7ab"),
        ("p.free = 0 or p.x = c.x", "false", ""),
        ("p.free = 0 and count(c) = 0", "false", "a"),
        ("p.free > max(c.x) or p.free > avg(c.x)", "true", "c"),
    ],
)
def test_joins(condition, cars, expected):
    text = f"{PULL} where {condition}, entity c is from Car where {cars}"
    assert ids(ask(text, p=PARKS, c=CARS)["p"]) == expected


@pytest.mark.parametrize(
    "text",
    [
        "\ufeffPULL\u00a0(p.id)\r\n// 1 'x\r\nDefine /* \" */ Entity p IS FROM Park where p.free =\u00a04;",
        "prefix s:http://s.org/a//b#1 pull (p.id) define entity p is from s:Park where p.free = 4",
        "prefix s:<http://s.org/*>, t: urn:x:1, u:'h', pull (p.id) define entity p "
        "is from t:Park where p.free = 4",
    ],
)
def test_text_however_it_was_written(text):
    assert ask(text, p=PARKS) == {"p": [{"id": "b"}]}


def test_keywords_serve_as_aliases_and_result_names():
    text = (
        "pull (limit.limit, count(limit) as desc) define entity limit is from Park "
        "sort by limit.limit limit 1"
    )
    assert ask(text, limit=PARKS) == {"limit": [{"id": "7", "limit": -1.5}], "desc": 4}


@pytest.mark.parametrize(
    ("tail", "expected"),
    [
        ("sort by p.free", "abc7"),
        ("sort by p.free desc", "cba7"),
        ("sort by p.open desc, p.free desc", "abc7"),
        ("sort by p.price desc", "7abc"),
        ("sort by p.seen", "7cab"),
        ("sort by p.free limit $n offset 1", "bc"),
        ("limit 0", ""),
        ("offset 3", "c"),
        ("limit 99999999999999999999999", "7abc"),
        (", entity c is from Car where c.id = 'v' sort by distance(c.at, p.at) limit 3", "cba"),
    ],
)
def test_sorting_and_paging_leave_aggregates_alone(tail, expected):
    results = ask(
        f"pull (p.id, count(p.*) as n) define entity p is from Park {tail}", {"n": 2}, p=PARKS, c=CARS
    )
    assert (ids(results["p"]), results["n"]) == (expected, 4)


def test_projection_fills_in_nulls_and_renames():
    text = "pull (p.name as n, p.free, c) define entity p is from Park, entity c is from Car limit 1"
    assert ask(text, p=PARKS, c=[{"id": "u", "x": 1}]) == {
        "p": [{"id": "7", "n": None, "free": None}],
        "c": [{"id": "u", "vin": None, "at": None, "height": None, "range": None, "x": 1}],
    }


def test_aggregates():
    text = (
        "pull (sum(p.x), avg(p.free), min(p.seen), MAX( p.name ), count(p.open)) define entity p is from Park"
    )
    assert ask(text, p=PARKS) == {
        "sum(p.x)": 2**53 + 2,
        "avg(p.free)": 13 / 3,
        "min(p.seen)": "2026-02-06T21:29:59.5Z",
        "MAX( p.name )": "😀\n",
        "count(p.open)": 2,
    }
    assert list(ask(text, p=[]).values()) == [None, None, None, None, 0]
    assert ask(text, p=[{"id": i, "x": 1e308} for i in "ab"])["sum(p.x)"] is None


def test_a_pulled_function_of_rows():
    text = (
        "pull (distance(c.at, p.at) as d) define entity p is from Park, entity c is from Car sort by d desc"
    )
    assert ask(text, p=PARKS[:1], c=CARS[:1])["d"] == pytest.approx(100)
    assert ask(text, p=PARKS, c=CARS[:1])["d"][:3] == pytest.approx([900, 400, 100])
    assert ask(text, p=[], c=CARS)["d"] is None
    nearest = "pull (min(distance(p.at, c.at)) as d) define entity p is from Park, entity c is from Car"
    assert ask(nearest, p=PARKS[1:2], c=CARS)["d"] == pytest.approx(400)


def test_a_result_is_named_by_the_text_that_was_sent():
    shared = compiler()
    for call in ("distance(p.at, {'lat': 50, 'lon': 8})", "distance(p.at, {\"lat\": 50.125, 'lon': -8})"):
        assert list(ask(f"pull ({call}) define entity p is from Park", using=shared, p=PARKS)) == [call]


def test_the_manual_s_queries_compile():
    manual = (Path(__file__).parents[2] / "docs/reference/cdql.md").read_text(encoding="utf-8")
    queries = re.findall(r"```cdql\n(.*?)```", manual, re.DOTALL)
    situations = [text for text in queries if text.startswith("create")]
    using = compiler(*situations)
    assert len(queries) > len(situations)
    for text in queries:
        if text not in situations:
            assert ask(text, {"vin": "12"}, using, park=PARKS, car=CARS, every=PARKS)["park"]
    easy = "pull (parking(p).easy as v) define entity p is from Park"
    assert ask(easy, using=using, p=[{"id": "a", "free": 4, "open": True}]) == {"v": 0.625}
