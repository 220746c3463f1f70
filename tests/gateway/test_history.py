import pytest

from acoca.domain.context import Snapshot, Source
from acoca.records.history.factory import open_history, open_recorder
from tests.support.providers import listing

URL = "http://127.0.0.1/feed"
PROVIDERS = {
    "parks": listing({"free": "1m", "open": "1m", "name": "static"}, "Park", url=URL),
    "shops": listing({"open": "1m"}, "Shop", url=URL),
}
ENTITY = 'Süd & "1"/+'
VALUES = [b"9007199254740993", b"1.0", b"null", b'"007"', b"true", b'{"a":[1e-7]}']


@pytest.fixture
async def read(rig, tmp_path):
    rig.configure(providers=PROVIDERS)
    source = Source("parks", rig.config.current.providers["parks"].revision)
    async with open_recorder(rig.config, tmp_path, lambda: rig.now) as recorder:
        for second, value in enumerate(VALUES):
            at = 1_772_366_400.123 + second
            recorder.record(Snapshot(source, at, at, at, ("free",), [ENTITY], [b'{"free":%b}' % value]))

    async def get(key="ann-key", **parameters):
        asked = {
            name: value for name, value in ({"id": ENTITY, "attribute": "free"} | parameters).items() if value
        }
        return await rig.call("GET", "/v1/history", key, params=asked)

    async with open_history(rig.config.current, tmp_path) as history:
        rig.points, rig.buckets = history.points, history.buckets
        yield get


async def test_values_come_back_unchanged_page_by_page_and_unbilled(rig, read):
    first = await read(limit=4)
    second = await read(limit=4, cursor=first.json()["next"])
    assert [len(page.json()["points"]) for page in (first, second)] == [4, 2]
    assert second.json()["next"] is None
    assert all(b'"value":%b,' % value in first.content + second.content for value in VALUES)
    assert rig.charges == []


async def test_the_id_may_be_given_as_entity(read):
    page = (await read(id=None, entity=ENTITY)).json()
    assert (page["id"], len(page["points"])) == (ENTITY, len(VALUES))


async def test_a_period_includes_its_start_and_not_its_end(read):
    reply = await read(since="2026-03-01T12:00:01.123Z", until="2026-03-01T13:00:02.123+01:00")
    assert reply.json()["points"] == [{"at": "2026-03-01T12:00:01.123Z", "value": 1, "provider": "parks"}]
    assert (await read(id="unheard of")).json()["points"] == []


async def test_buckets_sum_up_numbers_only(read):
    assert [list(bucket.values()) for bucket in (await read(bucket="3s")).json()["buckets"]] == [
        ["2026-03-01T12:00:00Z", 3, 1, 9007199254740993, pytest.approx(2**52), None],
        ["2026-03-01T12:00:03Z", 3, None, None, None, {"a": [1e-7]}],
    ]


async def test_refusals_name_their_cause(rig, read):
    for parameters, refusal in [
        ({"key": None}, "401 A key is needed"),
        ({"id": None}, "400 The parameter 'id' is required"),
        ({"attribute": None}, "400 The parameter 'attribute' is required. Ask for /v1/history?type="),
        ({"entity": "other"}, "400 'id' and 'entity' name different entities"),
        ({"type": "park"}, "400 Unknown type 'park'. Did you mean 'Park'?"),
        ({"attribute": "fre"}, "400 Unknown attribute 'fre'. Did you mean 'free'?"),
        ({"attribute": "open"}, "400 Several types have 'open'. Give 'type' as one of: Park, Shop."),
        ({"attribute": "name"}, "400 'name' is static"),
        ({"limit": "10001"}, "400 'limit' must be"),
        ({"cursor": "9" * 30}, "400 'cursor' is not"),
        ({"since": "2", "until": "1"}, "400 'since' is later"),
    ]:
        assert rig.refusal(await read(**parameters)).startswith(refusal)
    rig.configure(history={"enabled": False})
    assert rig.refusal(await read()).startswith("404 History is switched off")


async def test_both_routes_are_documented(rig):
    document = (await rig.call("GET", "/openapi.json")).json()
    assert "cursor" in [each["name"] for each in document["paths"]["/v1/history"]["get"]["parameters"]]
    assert "text/csv" in document["paths"]["/v1/ledger"]["get"]["responses"]["200"]["content"]
    assert {"HistoryBucket", "LedgerRow"} <= document["components"]["schemas"].keys()
