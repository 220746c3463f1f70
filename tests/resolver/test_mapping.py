import asyncio
import json
import random

import pytest

from acoca.config import Provider
from acoca.domain.context import Source
from acoca.domain.errors import ProvidersFailed
from acoca.domain.freshness import UNKNOWN_TIME
from acoca.resolver.formats.json import parse_json
from acoca.resolver.mapper import Mapper
from acoca.resolver.mapping_warnings import MAX_WARNINGS
from acoca.resolver.rows import Rows
from tests.support.resolver import NOW, many, one, rows_of


async def mapped(provider, document, content_type=""):
    body = document if isinstance(document, bytes) else json.dumps(document).encode()
    rows = Rows(Mapper(Provider.model_validate({"url": "http://127.0.0.1/", **provider})), Source("p", "r"))
    await rows.add_page(await parse_json(body, content_type))
    return await rows.snapshot(NOW - 1, 0, 0, lambda: NOW)


def typed(**kinds):
    return {name: {"type": kind, "lifetime": 60} for name, kind in kinds.items()}


async def test_untyped_values_pass_through_under_literal_names():
    item = {"tiny": 1.222e-11, "big": 9007199254740993, "huge": 10**30, "pm2.5": {"a": [None, "é"]}}
    assert rows_of(await mapped(one(attributes=typed(**dict.fromkeys(item))), item)) == {"a": item}


async def test_a_bad_row_or_value_costs_only_itself():
    rows = [
        {"id": 2, "free": "x"},
        {"id": "1", "free": "4"},
        {"id": 1.0, "free": 5},
        {"id": ""},
        None,
        {"id": 3},
    ]
    snapshot = await mapped(many(attributes=typed(free="integer")), {"rows": rows})
    assert list(rows_of(snapshot).items()) == [
        ("1", {"free": 4}),
        ("2", {"free": None}),
        ("3", {"free": None}),
    ]
    assert snapshot.warnings == (
        "`free`: not a number (entity '2')",
        "`id`: repeated, so one row is kept (entity '1')",
        "`id`: absent or unusable, so the row is left out (2 times)",
    )


async def test_json_that_bends_the_rules_spoils_one_value():
    body = b'{"rows": [{"id": 1, "free": NaN}, {"id": 2, "free": "\\ud83d"}, {"id": 3, "free": "a\nb"}]}'
    assert [row["free"] for row in rows_of(await mapped(many(), body)).values()] == [None, None, "a\nb"]


async def test_warnings_are_bounded():
    names = [f"a{n}" for n in range(30)]
    rows = [{"id": n, **dict.fromkeys(names, "x")} for n in range(50)]
    snapshot = await mapped(many(attributes=typed(**dict.fromkeys(names, "number"))), {"rows": rows})
    assert len(snapshot.warnings) == MAX_WARNINGS
    assert snapshot.warnings[0] == "`a0`: not a number (entity '0' and 49 more)"


@pytest.mark.parametrize(
    ("provider", "document", "reason"),
    [
        (many(), b"<!doctype html><h1>Back soon</h1>", "HTML"),
        (many(), b"", "empty"),
        (many(), b'{"rows": [{"id": 1}', "cut off"),
        (many(), b"[" * 100_000, "malformed"),
        (many(), {"message": "quota"}, "`items`"),
        (many(), {"rows": None}, "`items`"),
        (many(), {"rows": [], "error": "quota"}, "error object"),
        (many(), {"rows": [{"message": "quota"}]}, "`id`"),
        (many(items="@"), {"message": "quota"}, "`id`"),
        (one(), {"error": "quota"}, "none of the attributes"),
        (one(), None, "none of the attributes"),
        (one(attributes={"at": {"path": "{lat: y, lon: x}", "lifetime": 1}}), {"e": 1}, "none of the"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
async def test_an_unexpected_document_is_a_failure(provider, document, reason):
    with pytest.raises(ProvidersFailed, match=reason):
        await mapped(provider, document)


async def test_an_empty_list_and_a_null_reading_are_answers():
    assert (await mapped(many(), {"rows": [], "error": None})).ids == []
    assert rows_of(await mapped(one(), {"free": None})) == {"a": {"free": None}}


@pytest.mark.parametrize(
    ("text", "encoding", "declared"),
    [
        ("Süd €", "utf-8-sig", "text/html; charset=koi8-r"),
        ("Süd €", "utf-16", ""),
        ("Süd €", "utf-16-be", "application/json"),
        ("Süd €", "cp1252", ""),
        ("Süd €", "iso-8859-15", 'text/plain; Charset="ISO-8859-15"'),
        ("Süd €", "utf-8", "text/html; charset=ISO-8859-1"),
        ("Süd €", "utf-8", "application/json; charset=nonsense"),
        ("駐車場", "shift_jis", "application/json;charset=Shift_JIS"),
    ],
)
async def test_charsets(text, encoding, declared):
    body = f'{{"free": "{text}"}}'.encode(encoding)
    assert rows_of(await mapped(one(), body, declared)) == {"a": {"free": text}}


TIMED = [{"id": "a", "t": NOW - 50}, {"id": "b", "t": "soon"}, {"id": "c", "t": NOW - 10}]
OWN, BOTH = {"observed_at": "t"}, {"observed_at": "t", "published_at": "p"}


@pytest.mark.parametrize(
    ("provider", "document", "observed_at", "row_times"),
    [
        (one(), {"free": 1}, NOW - 1, []),
        (one(**OWN), {"free": 1, "t": NOW - 50}, NOW - 50, []),
        (one(**OWN), {"free": 1, "t": NOW + 50}, NOW, []),
        (one(**OWN), {"free": 1}, UNKNOWN_TIME, []),
        (one(**BOTH), {"free": 1, "t": NOW - 50, "p": NOW - 5}, NOW - 50, []),
        (one(**BOTH), {"free": 1, "p": NOW - 5}, NOW - 5, []),
        (many(published_at="p"), {"rows": TIMED, "p": NOW - 30}, NOW - 30, []),
        (many(published_at="p"), {"rows": TIMED}, UNKNOWN_TIME, []),
        (many(**OWN), {"rows": TIMED}, NOW - 1, [NOW - 50, UNKNOWN_TIME, NOW - 10]),
        (many(**BOTH), {"rows": TIMED, "p": NOW - 30}, NOW - 10, [NOW - 50, NOW - 30, NOW - 10]),
        (many(**OWN), {"rows": [{"id": 1}], "t": NOW - 30}, NOW - 30, []),
        (many(**OWN), {"rows": [{"id": 1}]}, NOW - 1, [UNKNOWN_TIME]),
        (many(**OWN), {"rows": [{"id": 1, "t": NOW + 9}]}, NOW - 1, [NOW]),
        (many(**OWN), {"rows": [{"id": 1, "t": NOW - 9}, {"id": 1, "t": NOW - 3}]}, NOW - 1, [NOW - 3]),
    ],
)
async def test_when_readings_were_taken(provider, document, observed_at, row_times):
    snapshot = await mapped(provider, document)
    assert (snapshot.observed_at, snapshot.row_times) == (observed_at, row_times)
    assert any("age is unknown" in w for w in snapshot.warnings) == (
        UNKNOWN_TIME in [observed_at, *row_times]
    )


async def test_a_long_list_is_mapped_in_many_short_turns():
    numbers = random.Random(1).sample(range(10**6), 20_000)
    document = {"data": {"rows": [{"id": n, "free": n} for n in numbers]}}
    mapping, turns = asyncio.create_task(mapped(many(items="data.rows"), document)), 0
    while not mapping.done():
        turns += 1
        await asyncio.sleep(0)
    assert turns > 80
    assert list(rows_of(mapping.result()).items()) == sorted((str(n), {"free": n}) for n in numbers)


ATOMS = [
    None,
    True,
    0,
    -1,
    1.5,
    1e308,
    10**400,
    float("nan"),
    "",
    "7",
    "1e999",
    "\ud800",
    "\0",
    "1,2",
    "[1,2]",
]
ATOMS += ["Point", "Feature", "2023-11-14T22:13", "9999-12-31T23:59-23:00", "1 Jan 99999999999 1:1 GMT", NOW]
KEYS = ["id", "t", "v", "lat", "lon", "type", "coordinates", "geometry"]


def anything(rng, depth=2):
    shape = rng.random() if depth else 1
    if shape < 0.2:
        return [anything(rng, depth - 1) for _ in range(rng.randrange(4))]
    if shape < 0.4:
        return {key: anything(rng, depth - 1) for key in rng.sample(KEYS, 4)}
    return rng.choice(ATOMS)


async def test_any_reply_gives_a_sound_snapshot_or_a_clear_failure():
    rng = random.Random(7)
    kinds = [None, "number", "integer", "boolean", "text", "time", "point"]
    paths = ["v", "v.lat", "v[0]", "abs(v)", "ceil(v)", "avg(v)", "to_number(v)", "v[?@ > `1`]", "sort(v)"]
    snapshots = 0
    for _ in range(800):
        attributes = {
            str(kind): {"type": kind, "path": rng.choice(paths), "lifetime": 1, "missing": [-1]}
            for kind in kinds
        }
        rows = [{key: anything(rng) for key in ("id", "t", "v")} for _ in range(4)]
        body = bytearray(json.dumps({"rows": rows, "p": anything(rng)}).encode())
        if rng.random() < 0.2:
            body[rng.randrange(len(body))] = rng.randrange(256)
        try:
            snapshot = await mapped(many(attributes=attributes, timezone="Asia/Tokyo", **BOTH), bytes(body))
        except ProvidersFailed:
            continue
        snapshots += 1
        assert snapshot.ids == sorted(set(snapshot.ids))
        assert all(tuple(row) == snapshot.attributes for row in rows_of(snapshot).values())
        assert len(snapshot.row_times) in (0, len(snapshot.ids))
        assert max([snapshot.observed_at, *snapshot.row_times]) <= snapshot.received_at
        "".join([*snapshot.ids, *snapshot.warnings]).encode()
    assert snapshots > 400
