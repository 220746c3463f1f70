"""Each draft is read back as a configuration and run through the real mapper, by `probe` itself."""

import json
import math
import random
import time

import pytest
import yaml

from acoca.config import Config, Limits
from acoca.config.loader.document import parse_document
from acoca.diagnostics.probe_run import FurtherCalls, probe
from acoca.diagnostics.provider_call import CallCounter, retrieve
from acoca.domain.errors import ProvidersFailed
from acoca.interfaces.http import HttpReply
from acoca.probe.draft import ProbeRequest
from acoca.probe.secrets import Secrets
from tests.support.api_shapes import GEOJSON, NOON, NOON_S, PLACE, ROWS, SHAPES, URL


class StaticFile:
    def __init__(self, document, headers):
        self._reply = HttpReply(
            200, document if isinstance(document, bytes) else json.dumps(document).encode(), headers or {}
        )

    async def send(self, request, on_send):
        return self._reply


class Drafted:
    @classmethod
    async def of(cls, document, url=URL, reply_headers=None, environment=None, **options):
        self, http = cls(), StaticFile(document, reply_headers)
        self.text, self.report = await probe(
            ProbeRequest(url, **options), http, FurtherCalls(second_page=False)
        )
        (self.entry,) = yaml.safe_load(self.text)["providers"].values()
        config = parse_document(self.text, Config, name="draft", environment=environment or {})
        (self.provider,) = config.providers.values()
        one_page = self.provider.model_copy(update={"paging": None})
        snapshot = await retrieve(one_page, http, Limits(), CallCounter())
        self.rows = dict(zip(snapshot.ids, map(json.loads, snapshot.values), strict=True))
        return self


@pytest.mark.parametrize("shape", SHAPES)
async def test_well_known_shapes(shape):
    document, keys, (entity, values) = SHAPES[shape]
    drafted = await Drafted.of(document)
    assert {key: drafted.entry.get(key) for key in keys} == keys
    assert json.dumps({name: drafted.rows[entity][name] for name in values}) == json.dumps(values)


@pytest.mark.parametrize(
    ("name", "raw", "kind", "read"),
    [
        ("free", ["3", "", "-1", "N/A"], "integer", [3, None, None, None]),
        ("temperature", [3, -1, -999], "number", [3, -1, None]),
        ("price", [2] * 9, "number", [2] * 9),
        ("bay", ["12", "007"], "text", ["12", "007"]),
        ("bikes", [0, 1], "integer", [0, 1]),
        ("isOpen", ["0", "1"], "boolean", [False, True]),
        ("seen_at", [NOON_S, 0], "time", [NOON, None]),
        ("population", [NOON_S], "number", [NOON_S]),
        ("tags", [["a"], []], None, [["a"], []]),
        ("location", ["POINT(11.5 48.25)"], "point", [PLACE]),
        ("location", [[145.1, -37.8]], "point", [{"lat": -37.8, "lon": 145.1}]),
    ],
)
async def test_types(name, raw, kind, read):
    drafted = await Drafted.of([{"id": n, name: value} for n, value in enumerate(raw)])
    assert drafted.provider.attributes[name].type == kind
    assert json.dumps([row[name] for row in drafted.rows.values()]) == json.dumps(read)


async def test_a_pair_that_could_be_read_either_way_is_flagged():
    drafted = await Drafted.of([{"id": 1, "position": [48.25, 11.5]}])
    assert "# Unsure: nothing says which of the pair" in drafted.text


async def test_an_id_with_a_few_gaps_beats_a_name_without():
    ids = [None, "", 3, 3, *range(4, 16)]
    drafted = await Drafted.of([{"name": f"N{n}", "stop_id": each} for n, each in enumerate(ids)])
    assert (drafted.entry["id"], len(drafted.rows)) == ("stop_id", 13)


async def test_times_without_an_offset_wait_for_a_zone():
    document = [{"id": 1, "measured": "2024-05-01 14:00:00"}]
    without = await Drafted.of(document)
    assert without.provider.timezone is None and "--timezone" in without.text
    assert without.rows["1"]["measured"] == "2024-05-01 14:00:00"
    zoned = await Drafted.of(document, timezone="Europe/Berlin")
    assert (zoned.provider.observed_at, zoned.rows["1"]["measured"]) == ("measured", NOON)


async def test_a_last_change_is_not_a_reading():
    now = int(time.time())
    drafted = await Drafted.of([{"id": n, "updated_at": now - n * 86_400} for n in range(5)])
    assert drafted.provider.observed_at is None and "# observed_at: updated_at" in drafted.text


async def test_lifetimes_and_units():
    item = {"name": "A", "free": 1, "depth": {"value": 2, "unit": "cm"}, **PLACE}
    fixed = await Drafted.of(
        [{"id": 1, **item}], reply_headers={"cache-control": "public, max-age=15"}, type="CarPark"
    )
    lifetimes = {name: each.lifetime_s for name, each in fixed.provider.attributes.items()}
    assert lifetimes == {"location": math.inf, "name": math.inf, "free": 30, "depth": 30}
    assert fixed.provider.attributes["depth"].unit == "cm"
    moving = await Drafted.of({"ttl": 10, "data": {"bikes": [{"bike_id": 1, **item}]}})
    assert moving.provider.lifetime_s("location") == 20


@pytest.mark.parametrize(
    ("around", "headers", "paging"),
    [
        ({}, {"link": '</things?page=2>; rel="next"'}, {"header": "Link"}),
        ({"next": "https://elsewhere.example/2"}, {}, None),
        ({"next": "/api/v2/things?page=2"}, {}, None),
        ({"next": "page2.json"}, {}, {"next": "next"}),
        ({"total": 100_000, "offset": 0}, {}, None),
        ({"total": 2, "offset": 0}, {}, None),
        ({"total": 3, "skip": 0}, {}, {"offset": "skip"}),
    ],
)
async def test_paging_is_in_force_only_where_it_can_work(around, headers, paging):
    assert (await Drafted.of({"items": ROWS, **around}, reply_headers=headers)).entry.get("paging") == paging


async def test_secrets_become_variables_and_are_never_shown():
    environment = {
        "LOTS_LOGIN": "me:pa55word",
        "LOTS_KEY": "a1" * 16,
        "LOTS_API_KEY": "s3cr%2Bet",
        "LOTS_TOKEN": "t0ken-one",
        "LOTS_CLIENT_SECRET": "in-the-body",
    }
    url = f"https://me:pa55word@feeds.example/lots/{'a1' * 16}?city=x&apiKey=s3cr%2Bet"
    headers = {"Authorization": "Bearer t0ken-one", "Accept": "a/${b}"}
    body = '{"client_secret": "in-the-body", "q": "${HOME}"}'
    document = [{"id": 1, "free": 1, "self": "/x?apiKey=s3cr+et", "t0ken-one": 2}]
    drafted = await Drafted.of(document, url, None, environment, method="POST", headers=headers, body=body)
    assert (drafted.provider.url, drafted.provider.headers, drafted.provider.body) == (url, headers, body)
    assert drafted.rows == {"1": {"free": 1}}
    shown = drafted.text + "\n".join(drafted.report)
    assert not [part for part in ("pa55word", "a1a1", "s3cr", "t0ken", "in-the-body") if part in shown]
    assert all(f"Export {name}:" in drafted.text for name in environment)


def test_ordinary_parameters_are_not_secrets():
    url = f"{URL}?resource_id=0a1b2c3d-1111-2222-3333-444455556666&keyword=x&pageToken=abcd&current=a,b"
    assert Secrets("x").url(url) == url


AWKWARD = [
    "",
    "a b",
    "1st",
    "null",
    "on",
    "a.b",
    'q"',
    "it's",
    "\\",
    "${HOME}",
    "$${X}",
    "{vin}",
    "x\ny: 1",
    "# c",
]
AWKWARD += ["\x1b[2J", "\u2028", "\x85", "\ud800", "温度", "é", "😀", "`", "<<", "a: b", "@", "_", "\u202e"]


async def test_any_key_keeps_its_value():
    drafted = await Drafted.of([{"id": "\x1b]0;x\x07", **{key: 10 + n for n, key in enumerate(AWKWARD)}}])
    (row,) = drafted.rows.values()
    assert list(row.values()) == list(range(10, 10 + len(AWKWARD)))
    assert all(name.isidentifier() for name in row)
    assert all(line.isprintable() for line in [*drafted.text.split("\n"), *drafted.report])


KEYS = [
    *AWKWARD,
    "id",
    "name",
    "lat",
    "lon",
    "x",
    "y",
    "type",
    "coordinates",
    "value",
    "unit",
    "items",
    "current",
]
KEYS += [
    "time",
    "timezone",
    "utc_offset_seconds",
    "ttl",
    "next",
    "next_cursor",
    "total",
    "links",
    "geometry",
] * 2
SCALARS = [
    *AWKWARD,
    None,
    True,
    0,
    1,
    -1,
    2.5,
    1e308,
    math.nan,
    10**400,
    3600.0,
    NOON,
    NOON_S,
    "2024-05-01T12:00",
]
SCALARS += [
    "Point",
    "UTC",
    "N/A",
    "12",
    "48.25, 11.50",
    "http://[",
    "/2",
    "0001-01-01T00:00:00Z",
    [1.5, 2.5],
    GEOJSON,
]


def random_json(rng, depth):
    shape = rng.random()
    if depth == 0 or shape < 0.3:
        return rng.choice(SCALARS)
    keys = rng.sample(KEYS, rng.randrange(6))
    if shape < 0.6:
        return {key: random_json(rng, depth - 1) for key in keys}
    if shape < 0.7:
        return [random_json(rng, depth - 1) for _ in keys]
    rows = [{key: random_json(rng, max(0, depth - 2)) for key in keys} for _ in range(rng.randrange(4))]
    return rows if shape < 0.9 else {rng.choice(KEYS): row for row in rows}


@pytest.mark.slow
async def test_random_documents_give_a_working_draft_or_one_line():
    drafts = 0
    for seed in range(300):
        try:
            drafted = await Drafted.of(random_json(random.Random(seed), 4))
        except ProvidersFailed as error:
            assert error.detail.startswith("Cannot draft") and error.detail.isprintable(), seed
            continue
        drafts += 1
        assert drafted.rows and drafted.provider.url == URL, seed
        assert all(line.isprintable() for line in [*drafted.text.split("\n"), *drafted.report]), seed
    assert drafts > 120
