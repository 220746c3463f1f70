"""A table that was changed a few rows at a time answers as one that was built whole."""

import random
from itertools import product

import pytest

from acoca.cdql import Compiler, Table, columns
from acoca.cdql.chunked_rows import ChunkedRows
from acoca.config.catalog import build_catalog
from tests.support.ingest import pushed

_FROM = "define entity p is from Park"
QUERIES = [
    f"pull (p.free) {_FROM} where p.free > 40 sort by p.free desc limit 30",
    f"pull (p.*) {_FROM}",
    f"pull (sum(p.free) as total, count(p.kind) as kinds) {_FROM} where p.kind != 'x'",
    f"pull (p.free) {_FROM} where p.kind = 'y' or p.free in [7, 8]",
    f"pull (p.kind) {_FROM} where p.id in ['5', '17', 'none']",
    f'pull (p.id) {_FROM} where distance(p.spot, {{"lat": 0.5, "lon": 0.5}}) < 9000',
    "pull (p.id) define entity q is from Park where q.free < 8, entity p is from Park where p.free = q.free",
    "pull (p.id) define entity q is from Park where q.free < 8, "
    "entity p is from Park where distance(p.spot, q.spot) < 900",
]


def item(rng, entity, turn):
    if turn and rng.random() < 0.2:
        return {"id": entity, "gone": True}
    odd = {3: [0.5, None], 5: ["text", True]}.get(turn, [])  # these change what kind of column fits
    free, kind = rng.choice([rng.randrange(100), *odd]), rng.choice(["x", "y", None, f"new{turn}"])
    return {"id": entity, "free": free, "kind": kind, "spot": {"lat": rng.random(), "lon": rng.random()}}


@pytest.mark.slow
@pytest.mark.parametrize("is_merged", [False, True])
async def test_queries_agree_with_a_whole_table_and_read_only_the_changed_rows(start, monkeypatch, is_merged):
    sensors = pushed("free", "kind", "spot", ingest={"removed": "gone"})
    rig = await start(sensors=sensors, **({"idle": pushed("free", "kind", "spot")} if is_merged else {}))
    config, rng, expected, rows_read = rig.config.current, random.Random(1), {}, []
    compiler, steps = Compiler(build_catalog(config.providers), config.limits, ()), columns._steps
    monkeypatch.setattr(columns, "_steps", lambda rows: rows_read.append(len(rows)) or steps(rows))
    for turn in range(8):
        items = [item(rng, str(n), turn) for n in rng.sample(range(1_500), 40 if turn else 1_200)]
        if turn in (2, 3, 6):  # no entity comes or goes
            items = [each for each in items if "free" in each and each["id"] in expected]
        await rig.send(*items)
        expected = {
            entity: row for entity, row in (expected | {i["id"]: i for i in items}).items() if "free" in row
        }
        rows_read.clear()
        answers = [(await rig.ask(text))[1] for text in QUERIES]
        if turn in (1, 2, 3, 4):
            assert 0 < max(rows_read) <= 40
        whole = Table([expected[entity] for entity in sorted(expected)], lambda *_: None)
        for text, answer in zip(QUERIES, answers, strict=True):
            query = compiler.compile(text, {})
            evaluation = query.start(rig.clock())
            for sub in query.plan.subqueries:
                evaluation.select(sub, whole)
            assert answer == evaluation.results(), (turn, text)


def test_chunked_rows_are_indexed_and_sliced_as_a_list_is():
    rows = [{"id": n} for n in range(200)]
    original = ChunkedRows.of(rows)
    chunked = original.replacing([(0, {}), (64, {}), (199, {})])
    assert list(original) == rows
    rows[0] = rows[64] = rows[199] = {}
    ends = [None, -300, -1, 0, 1, 63, 64, 65, 128, 199, 200, 300]
    for start, stop, step in product(ends, ends, [None, 2, -1]):
        assert chunked[start:stop:step] == rows[start:stop:step]
    assert [chunked[at] for at in range(-200, 200)] == rows * 2
    with pytest.raises(IndexError):
        chunked[200]
