import random

import pytest

from acoca.cdql import compiler as compiler_module
from tests.support.cdql import ask, compiler, evaluate, ids, table

PULL = "pull (p.id) define entity p is from Park"


def test_sub_queries_come_in_dependency_order_without_unused_aliases():
    _, subs = evaluate(
        "pull (p.name) define entity p is from Park where distance(p.at, c.at) < 9 and age(p.free) < 9 "
        "and p.id != 'a', entity unused is from Car, entity c is from Car where c.vin = 1 sort by p.price"
    )
    car, park = subs.values()
    assert (car.alias, car.attributes, car.linked, car.uses_age) == ("c", {"at", "vin"}, set(), False)
    assert (park.refers_to, park.attributes) == ({"c"}, {"name", "at", "free", "price"})
    assert (park.screened, park.linked, park.uses_age) == ({"at", "free", "id"}, {"at"}, True)


def test_plans_are_shared_by_shape_and_bounded(monkeypatch):
    shared = compiler()

    def plan(tail):
        return shared.compile(f"{PULL} where {tail}", {}).plan

    first = plan("p.x > 1 /* a */")
    assert plan("p.x > -2.5e3 /* b */") is first
    assert plan("p.x > '1' /* a */") is not first
    monkeypatch.setattr(compiler_module, "MAX_PLANS", 2)
    second = plan("p.y > 1")
    assert plan("p.x > 1 /* a */") is not first
    monkeypatch.setattr(compiler_module, "MAX_PLAN_BYTES", 20_000)
    plan("p.y < 1")
    assert plan("p.y > 1") is not second


@pytest.mark.parametrize(
    ("condition", "expected"),
    [
        ("c.vin = 7.0", ["7"]),
        ("'a' = c.vin or c.vin in ($list, 'a', null)", ["a", "1", "b"]),
        ("c.vin in $list and c.vin in ('b', 'z') and c.x > 1", ["b"]),
        ("c.vin = 'a' and c.vin = 'b'", []),
        ("c.vin = 'a' or c.x = 1", None),
        ("not c.vin = 'a'", None),
        ("c.vin = c.x", None),
        ("c.vin = p.x", ["5", "k"]),
        ("c.vin = later.x", None),
    ],
)
def test_bindings(condition, expected):
    evaluation, subs = evaluate(
        f"pull (c.x) define entity c is from Car where {condition}, entity p is from "
        "Park, entity later is from Park",
        {"list": [1, "b"]},
        p=[{"id": "a", "x": 5}, {"id": "b", "x": "k"}, {"id": "c"}],
    )
    assert evaluation.bindings(subs["c"], "vin") == expected


def test_may_match_rules_out_by_what_is_known():
    text = f"{PULL} where not (p.zone != 1 or p.free = 0) and p.id = c.x, entity c is from Car"
    evaluation, subs = evaluate(text)
    known = [{}, {"id": "a", "zone": 1}, {"id": "b"}, {"zone": 2}, {"zone": None}]
    assert [evaluation.may_match(subs["p"], row) for row in known] == [True, True, True, False, False]
    evaluation.select(subs["c"], table([{"id": "u", "x": "a"}]))
    assert [evaluation.may_match(subs["p"], row) for row in known] == [True, True, False, False, False]


def test_used_values():
    rows = [{"id": i, "zone": int(i != "a"), "free": int(i != "c"), "price": 1} for i in "abcde"]
    evaluation, subs = evaluate(
        "pull (p.name, age(p.x)) define entity p is from Park where p.zone = 1 and "
        "age(p.heat) < 60 and p.free > 0 "
        "sort by p.price limit 1",
        p=table(rows, ages={"a": 1, "b": 600, "c": 1, "d": 1, "e": 1}),
    )
    used = [(attributes, ids(rows)) for attributes, rows in evaluation.used(subs["p"])]
    assert used == [({"zone", "free"}, "cde"), ({"price"}, "de"), ({"name"}, "d")]


def test_selecting_again_replaces_what_was_derived():
    evaluation, subs = evaluate("pull (p.id, sum(p.x) as s) define entity p is from Park limit 1")
    for id_, x in ("a", 1), ("b", 2):
        evaluation.select(subs["p"], table([{"id": id_, "x": x}]))
        assert evaluation.results() == {"p": [{"id": id_}], "s": x}


class CountingRow(dict):
    reads = 0

    def get(self, name):
        CountingRow.reads += 1
        return super().get(name)


@pytest.mark.parametrize(
    "condition",
    [
        "distance(p.at, {lat: 50.5, lon: 8.5}) < 2500",
        "distance(c.at, p.at) < {value: 2.5, unit: 'km'}",
        "p.zone in (1, 2) or p.id = 7",
        "p.zone = c.x",
    ],
)
def test_an_indexed_table_is_not_scanned(condition):
    rng = random.Random(1)
    parks = table(
        CountingRow(id=str(n), zone=n // 5, free=1, at={"lat": 50 + rng.random(), "lon": 8 + rng.random()})
        for n in range(5000)
    )
    cars = [{"id": "u", "x": 3, "at": {"lat": 50.5, "lon": 8.5}}]
    for _ in range(2):
        CountingRow.reads = 0
        text = f"{PULL} where p.free > 0 and ({condition}), entity c is from Car"
        evaluation, subs = evaluate(text, p=parks, c=cars)
        assert (
            evaluation.results()["p"] == [{"id": row["id"]} for row in evaluation.used(subs["p"])[0][1]] != []
        )
    assert CountingRow.reads < 200


def test_an_equi_join_of_large_tables_takes_linear_work():
    rows = [{"id": str(n), "x": n} for n in range(2000)]
    text = (
        "pull (count(p) as n) define entity p is from Park where p.x = c.x, entity "
        "c is from Car where c.x > 9"
    )
    assert ask(text, using=compiler(join_steps=10_000), p=rows, c=rows) == {"n": 1990}
