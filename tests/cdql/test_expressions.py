"""Nested values, arithmetic, durations and round()."""

import re

import pytest

from acoca.domain.errors import QueryError
from tests.support.cdql import ask, compiler, evaluate, ids, table

FROM = "define entity p is from Park"
PARK = {
    "id": "a",
    "free": 6,
    "heat": 20,
    "height": 2,
    "price": 3,
    "at": {"lat": 50, "lon": 8.5},
    "seen": "2026-02-06T21:00:00Z",
    "x": {"city": "Ulm", "max-stay": 2, "a.b": 1, "limit": {"in": 3}, "levels": [{"free": 4}, {"free": 5}]},
    "y": "2026-02-06T22:00:00+02:00",
}
CAR = {"id": "u", "height": 150, "range": 0.5, "at": {"lat": 50.004, "lon": 8.5}}
PARAMS = {"n": 2, "t": "2026-02-06T20:30:00Z", "key": "city", "huge": 10**399, "none": None}


def value_of(expression):
    text = f"pull ({expression} as v) {FROM}, entity c is from Car"
    results = ask(text, PARAMS, p=table([PARK], ages={"a": 120}), c=[CAR])
    (found,) = results.values()
    return found if "v" in results else found[0]["v"]


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("p.x.city", "Ulm"),
        ("p.x.`max-stay` + p.x['max-stay'] + p.x.`a.b`", 5),
        ("p.x[$key]", "Ulm"),
        ("p.x.limit.in", 3),
        ("p.x.levels[0].free * p.x.levels[-1].free", 20),
        ("p.x.levels[2]", None),
        ("p.x.city[0]", None),
        ("p.x.city.name", None),
        ("p.zone.name", None),
        ("p.at.lat + p.at.lon", 58.5),
        ("age(p.x.city)", 120.0),
        ("1 + 2 * 3 - 8 / 4 / 2", 6),
        ("10-3-2", 5),
        ("p.free -1 * 2", 4),
        ("p.free-1", 5),
        ("(p.free)-1", 5),
        ("p.free /* less */ -1", 5),
        ("p.free +1", 7),
        ("p.free - -1", 7),
        ("-p.free*-2", 12),
        ("p.free-p.at.lat", -44),
        ("count(p.*)*2", 2),
        ("p.free / 4", 1.5),
        ("p.free / 0", None),
        ("p.free + $none", None),
        ("p.x + 1", None),
        ("9007199254740993 * 3 / 3", 9007199254740993),
        ("1e308 * 10", None),
        ("$huge * 10", None),
        ("$huge + 0.5", None),
        ("round(2.5) - round(-2.5)", 6),
        ("round(2.675, $n)", 2.68),
        ("round(1250, -2)", 1300),
        ("round(1.5, 99999999999)", 1.5),
        ("round(1.7e308, -308)", None),
        ("round(p.x)", None),
        ("sum(p.free * 2) / count(p)", 12),
        ("now() - 1h", "2026-02-06T20:30:00Z"),
        ("now()-90m", "2026-02-06T20:00:00Z"),
        ("now() -1.5d", "2026-02-05T09:30:00Z"),
        ("500ms + p.seen", "2026-02-06T21:00:00.500000Z"),
        ("now() - $n * 1h", "2026-02-06T19:30:00Z"),
        ("now() - (30m + 1h)", "2026-02-06T20:00:00Z"),
        ("now() + {value: 1, unit: 'week'}", "2026-02-13T21:30:00Z"),
        ("$t + 5m", "2026-02-06T20:35:00Z"),
        ("p.y + 1h", "2026-02-06T21:00:00Z"),
        ("now() + 9999999d", None),
        ("now() - 1e30", None),
        ("now() - p.seen", 1800.0),
        ("now() - p.y", 5400.0),
        ("p.seen - '2026-02-06'", 75600.0),
        ("(now() - p.seen) / 1m", 30.0),
        ("p.height + 1m", 3),
        ("p.height - c.height", 0.5),
        ("c.range / p.height", 250.0),
        ("p.height / 1km", 0.002),
        ("c.range / 2h", 0.25),
        ("c.range / 2h * 4h", 1.0),
    ],
)
def test_values(expression, expected):
    found = value_of(expression)
    assert (found, type(found)) == (expected, type(expected))


@pytest.mark.parametrize(
    ("condition", "holds"),
    [
        ("age(p.free) < 5m", True),
        ("1m > age(p.free)", False),
        ("age(p.free) in (1m, 2m)", True),
        ("now() - p.seen between 29m and 31m", True),
        ("p.seen > now() - 1h", True),
        ("p.seen > now() - 10m", False),
        ("distance(p.at, c.at) < 500m", True),
        ("distance(p.at, c.at) < 400m", False),
        ("distance(p.at, c.at) < c.range * 0.8", False),
        ("distance(p.at, c.at) < c.range - 10m", True),
        (
            "c.range / 2min = {value: 15, unit: 'km/h'}",
            True,
        ),
        ("c.range / (p.height / 1s) between 4m and 5m", True),
        ("p.height * p.height = {value: 40000, unit: 'cm2'}", True),
        ("p.heat - c.x is null and p.heat + 5 = {value: 77, unit: 'degF'}", True),
        ("p.heat + {value: 9, unit: 'delta_degF'} = 25", True),
        ("p.free between -1 and 7 -1", True),
        ("p.free=6and p.free>-1", True),
        ("matches(p.x.city, '^U')", True),
    ],
)
def test_conditions(condition, holds):
    text = f"pull (p.id) {FROM} where {condition}, entity c is from Car"
    assert bool(ask(text, p=table([PARK], ages={"a": 120}), c=[CAR])["p"]) == holds


@pytest.mark.parametrize(
    ("expression", "said"),
    [
        ("p.name.first", "p.name is text"),
        ("p.at.latitude", "lat and lon"),
        ("p.x[1.5]", "an index or a key"),
        ("p.name + 1", "p.name is text"),
        ("p.free + '1'", "is a number"),
        ("-p.open", "true or false"),
        ("p.seen * 2", "p.seen is a time"),
        ("p.seen + now()", "cannot be added"),
        ("1h - now()", "subtracted from a time"),
        ("now() - p.height", "cannot combine"),
        ("p.height + p.price", "cannot combine"),
        ("p.height + 1h", "cannot be converted"),
        ("p.free + 1h", "has no unit"),
        ("p.heat + {value: 9, unit: 'degF'}", "A change of p.heat"),
        ("p.height / 5m", "minutes or metres"),
        ("now() - 1w", "not in 'w'"),
        ("round(p.free, 0.5)", "whole number"),
        ("round()", "round(number, digits)"),
        ("p.x - (2026-03-01)", "goes in quotes"),
        ("p.free 1", "but found a number"),
        ("p.free" + " + 1" * 5000, "limits.nesting"),
        ("-" * 5000 + "p.free", "limits.nesting"),
        ("p.x" + ".a" * 5000, "at most 128"),
        (" + ".join(["(" + " * ".join(["p.free"] * 20) + ")"] * 20), "at most 256"),
    ],
    ids=lambda text: text[:30],
)
def test_an_error_names_its_cause(expression, said):
    with pytest.raises(QueryError, match=re.escape(said)):
        value_of(expression)


def test_the_longest_chain_allowed_works():
    text = f"pull (p.free{' + 1' * 127} as v) {FROM}"
    assert ask(text, using=compiler(nesting=1000), p=[PARK])["p"][0]["v"] == 133


def test_a_cached_plan_takes_each_text_s_own_signs_and_names():
    shared = compiler()
    for expression, expected in ("p.free -1", 5), ("p.free +20", 26):
        found = ask(f"pull ({expression}) {FROM}", using=shared, p=[PARK])
        assert found == {"p": [{"id": "a", expression: expected}]}
    with pytest.raises(QueryError, match="found a number"):
        shared.compile(f"pull (p.free 1) {FROM}", {})


def test_pulled_values_of_one_alias_are_fields_of_its_rows():
    items = "p.x.city, p.x.levels[1].free, (p.free + 1) * 2, round(p.at.lon), max(p.free) - 1"
    assert ask(f"pull ({items}) {FROM}", p=[PARK]) == {
        "p": [
            {"id": "a", "x.city": "Ulm", "x.levels[1].free": 5, "(p.free + 1) * 2": 14, "round(p.at.lon)": 9}
        ],
        "max(p.free) - 1": 5,
    }


@pytest.mark.parametrize("items", ["p.x.a as id", "p.free, p.x.a as free", "p.x.a as free, p.*"])
def test_a_computed_field_replaces_no_other(items):
    with pytest.raises(QueryError, match="already have a field"):
        compiler().compile(f"pull ({items}) {FROM}", {})


def test_the_attributes_within_expressions_count_for_freshness():
    rows = [{"id": i, "x": {"n": n}, "free": n} for n, i in enumerate("abc")]
    text = f"pull (round(p.price * 2)) {FROM} where p.x.n > 0 sort by -p.free limit 1"
    evaluation, subs = evaluate(text, p=rows)
    used = [(attributes, ids(rows)) for attributes, rows in evaluation.used(subs["p"])]
    assert used == [({"x"}, "abc"), ({"free"}, "bc"), ({"price"}, "c")]


def test_a_situation_may_be_called_round():
    using = compiler(
        "create sFunction round is on Park as p {a: {p.free: {ranges: [{value: 6, belief: 1}]}}}"
    )
    assert ask(f"pull (round(p) as v) {FROM}", using=using, p=[PARK]) == {"v": 1}


def test_a_comment_within_a_prefix_is_named_if_it_hides_the_query():
    for rest in (f"pull (p.id) {FROM}", f"pull (p.id)\n{FROM}"):
        with pytest.raises(QueryError, match="A comment starts inside this prefix") as caught:
            compiler().compile(f"prefix x:http//schema.org {rest}", {})
        assert (caught.value.line, caught.value.column) == (1, 14)
    assert ids(ask(f"prefix x:http//schema.org\npull (p.id) {FROM}", p=[PARK])["p"]) == "a"
