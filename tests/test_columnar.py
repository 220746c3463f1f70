"""Evaluation over columns gives the very JSON that evaluation row by row does."""

import random
import subprocess
import sys
from collections import Counter
from types import SimpleNamespace

import msgspec
import pytest

from acoca.cdql import columnar
from acoca.cdql import table as tables
from acoca.cdql.columns import UnitVectorColumn
from acoca.cdql.values import RowReader
from acoca.config import Provider
from acoca.domain.geo import distance_m
from acoca.query.decoded_snapshot import DecodedSnapshot
from tests.support.cdql import compiler, evaluate, table

POOLS = [
    [0, 1, 2, 3, -7, None],
    [0.1, 0.2, 2.675, -0.0, 0.0, 1.005, -2.5, 0.5, 1e-300, None],
    [1, 1.0, 2, 2.5, 3.0, None],
    [1.0, 2.0, 1e308, -1e308, 1e16],
    [2**53 - 1, 2**52 + 1, 94_906_267, 3],
    [2**53, 2**53 + 1, float(2**53), 10**399, 1],
    ["a", "b", "B", "é\n", "", None],
    [True, False, 1, 0, 1.0, "1", None],
    [{"k": 1}, {"k": 2.5}, {"k": None}, [4], 3, None],
    [None],
]
TIMES = ["2026-02-06T21:30:00Z", "2026-02-06T22:30:00+01:00", "2025-01-01", "soon", None]
PLACES = [None, *({"lat": lat, "lon": lon} for lat in (-90, -1, 0, 1, 1e-7) for lon in (-180, -1, 0, 1))]
DISTANCE = 'distance(p.at, {"lat": 0, "lon": 0})'
NUMBERS = ["0", "1", "2.5", "0.1", "3", "9007199254740993"]


def term(rng, depth=2):
    if depth and rng.random() < 0.4:
        if rng.random() < 0.3:
            return f"round({term(rng, depth - 1)}, {rng.choice([0, 1, 2, -1])})"
        right = rng.choice([term(rng, depth - 1), rng.choice(NUMBERS)])
        return f"({term(rng, depth - 1)} {rng.choice('+-*/')} {right})"
    return rng.choice(["p.x", "p.x", "p.y", "p.y", "p.x.k", "p.y[0]", "p.at.lat"])


def condition(rng, depth=2):
    if depth and rng.random() < 0.4:
        left, right = condition(rng, depth - 1), condition(rng, depth - 1)
        return f"{rng.choice(['', 'not '])}({left} {rng.choice(['and', 'or', 'xor'])} {right})"
    symbol = rng.choice(["=", "!=", "<", "<=", ">", ">="])
    return rng.choice(
        [
            f"{term(rng)} {symbol} {rng.choice(NUMBERS)}",
            f"{term(rng)} {symbol} {term(rng)}",
            f"p.x {symbol} " + rng.choice(['"a"', "true"]),
            f"{term(rng)} is null",
            "p.y in " + rng.choice(["[1, 2.5]", '["a", 1]', "[0, null]"]),
            f"{DISTANCE} {symbol} {rng.choice([distance_m((0, 0), (0, 1)), distance_m((0, 0), (0, -180))])}",
            f'p.seen {symbol} "2026-02-06T21:30:00Z"',
        ]
    )


def query(rng):
    where = f"where {condition(rng)}" if rng.random() < 0.7 else ""
    if rng.random() < 0.4:
        items = [f"{name}({term(rng)}) as {name}_" for name in ("sum", "avg", "min", "max", "count")]
        return f"pull ({', '.join(items)}, max(p.seen)) define entity p is from Park {where}"
    keys = [
        rng.choice([term(rng), term(rng), DISTANCE, "p.seen"]) + rng.choice(["", " desc"])
        for _ in range(rng.randrange(4))
    ]
    order = f"sort by {', '.join(keys)}" if keys else ""
    page = rng.choice(["", "", "limit 1", "limit 3", "limit 8 offset 2"])
    computed = rng.choice(
        ["", "", f", {term(rng)} * {rng.choice(NUMBERS)} as z", f", round({term(rng)}, 2) as z"]
    )
    return f"pull (p.x, p.y{computed}) define entity p is from Park {where} {order} {page}"


def as_json(text, rows, using=None):
    return msgspec.json.encode(evaluate(text, using=using, p=rows)[0].results(for_json=True))


@pytest.mark.slow
def test_columns_agree_with_rows(monkeypatch):
    shared, served = compiler(), Counter()

    monkeypatch.setattr(columnar, "_SAMPLE_STEP", 3)

    def counting(name, function):
        def call(*arguments):
            result = function(*arguments)
            served[name] += result is not None and (name != "page" or result[1])
            return result

        return call

    for name in ("filtered", "page", "aggregated", "values_of", "encoded"):
        monkeypatch.setattr(columnar, name, counting(name, getattr(columnar, name)))
    for seed in range(2000):
        rng = random.Random(seed)
        pools = {"x": rng.choice(POOLS), "y": rng.choice(POOLS[:3]), "at": PLACES, "seen": TIMES}
        rows = [{"id": f"{n:02}", **{k: rng.choice(pool) for k, pool in pools.items()}} for n in range(20)]
        text, answers = query(rng), []
        for from_rows in (1_000, 1):
            monkeypatch.setattr(tables, "COLUMNAR_FROM_ROWS", from_rows)
            answers.append(as_json(text, rows, shared))
        assert answers[0] == answers[1], (seed, text)
    assert len(served) == 5
    assert min(served.values()) > 100


@pytest.fixture
def large():
    return [{"id": f"{n:04}", "x": n, "y": {str(k): n + k for k in range(40)}} for n in range(2_500)]


def test_a_late_value_of_another_type_is_not_lost(large):
    large[-1]["x"] = 2**53 + 1
    total = as_json("pull (sum(p.x) as s) define entity p is from Park", large)
    assert total == b'{"s":%d}' % (sum(range(2_499)) + 2**53 + 1)


def test_a_table_keeps_a_bounded_number_of_columns_and_hands_them_on(large):
    first, second = table(large), table(large)
    for key in range(40):
        assert (
            as_json(f'pull (min(p.y["{key}"]) as m) define entity p is from Park', first) == b'{"m":%d}' % key
        )
    assert len(first._columns.kept) == tables.MAX_COLUMNS
    assert len(list(second.index_like(first))) >= tables.MAX_COLUMNS
    assert list(second._columns.kept) == list(first._columns.kept)


def test_a_small_table_does_not_import_numpy():
    code = (
        "import sys; from tests.support.cdql import ask;"
        "ask('pull (p.x, sum(p.x)) define entity p is from Park where p.x > 0 sort by p.x',"
        " p=[{'id': 'a', 'x': 1}]); print('numpy' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"


def test_distances_are_within_their_stated_error():
    rng = random.Random(1)
    for _ in range(50):
        lat, lon = rng.uniform(-89, 89), rng.uniform(1, 179)
        points = [
            (a + rng.uniform(-1, 1) * 10**-digits, b)
            for a, b in ((lat, lon), (-lat, lon - 180), (0, 0))
            for digits in range(16)
        ]
        rows = table([{"id": f"{n:02}", "at": {"lat": a, "lon": b}} for n, (a, b) in enumerate(points)])
        found = rows.column("at", UnitVectorColumn(RowReader("at"))).distances_to((lat, lon))
        assert list(found.values) == pytest.approx(
            [distance_m(p, (lat, lon)) for p in points], abs=found.error / 2
        )


@pytest.mark.parametrize("where", ["", "where p.x > 700", "where p.x > 2400", "where p.x < 0"])
def test_the_oldest_row_time_is_that_of_the_rows_used(large, where):
    times = random.Random(1).sample(range(10_000), len(large))
    ids = [row["id"] for row in large]
    stored = SimpleNamespace(
        **dict.fromkeys(["stamp", "pages", "lifetimes_s", "is_partial"]),
        source=SimpleNamespace(bound=()),
        size=len(large),
        sent_at=10_000,
        received_at=10_000,
        observed_at=10_000,
        attributes=["x"],
        ids=ids,
        row_times=times,
        warnings=(),
        count_bytes=lambda: 0,
    )
    snapshot = DecodedSnapshot(stored, Provider(type="Park", url="http://127.0.0.1/", id="id"), large)
    evaluation, subs = evaluate(f"pull (p.y) define entity p is from Park {where}", p=snapshot.table)
    _, rows = evaluation.used(subs["p"])[-1]
    assert snapshot.oldest_time(rows) == min((times[row["x"]] for row in rows), default=None)
