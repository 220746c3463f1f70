import json
import re

import pytest
from fastapi.openapi.models import OpenAPI

from acoca.domain.errors import Unavailable
from acoca.interfaces.records import LedgerFilter, Totals


async def test_money_is_written_exactly(rig):
    rig.sums = Totals(31, 30, 10**22 + 3_000_000, 2_000_000, 1, 299_999, 1)
    assert (await rig.call("GET", "/v1/ledger", "admin-key")).text == (
        '{"queries":31,"valid":30,"earnings":10000000000000003,"penalties":2,"retrievals":1,'
        '"retrieval_cost":0.299999,"cache_cost":0.000001,"return":10000000000000000.7,'
        '"caused_retrievals":0,"caused_cost":0}'
    )


@pytest.mark.parametrize(
    ("settings", "key", "asked", "expected"),
    [
        ({}, "admin-key", "", LedgerFilter()),
        ({}, "admin-key", "consumer=b%C3%B6b&provider=p", LedgerFilter("böb", "p")),
        ({}, "ann-key", "", LedgerFilter("ann")),
        ({}, "ann-key", "consumer=ann&until=5", LedgerFilter("ann", until=5)),
        ({}, "ann-key", "consumer=bob", 403),
        ({}, "ann-key", "provider=p", 403),
        ({}, None, "", 401),
        ({"admin_key": None}, None, "", 401),
        ({"admin_key": None}, "ann-key", "", LedgerFilter("ann")),
        ({"consumers": {}}, None, "", 401),
        ({"consumers": {}, "admin_key": None}, None, "provider=p", LedgerFilter(provider="p")),
    ],
)
async def test_who_sees_what(rig, settings, key, asked, expected):
    rig.configure(**settings)
    reply = await rig.call("GET", f"/v1/ledger?{asked}", key)
    assert (rig.filters[0] if rig.filters else reply.status_code) == expected


async def test_times(rig):
    for written in (
        "86400",
        "86400.0",
        "1970-01-02",
        "1970-01-02t00:00:00z",
        "1970-01-02%2000:00:00Z",
        "1970-01-02T01:00:00%2B01:00",
        "1970-01-02T01:00:00.000+01:00",
    ):
        await rig.call("GET", f"/v1/ledger?since={written}", "admin-key")
        assert rig.filters.pop().since == 86400, written


async def test_bad_filters(rig):
    for asked, expected in [
        ("since=nan", "not a time"),
        ("since=1772366400000", "not milliseconds"),
        ("until=2026-02-30", "not a time"),
        ("until=2026-03-01T12:00:00", "no time zone"),
        ("since=2&until=1", "later than"),
        ("sinse=1", "Did you mean 'since'?"),
        ("consumer=", "empty"),
        ("consumer=%ff", "UTF-8"),
    ]:
        refusal = rig.refusal(await rig.call("GET", f"/v1/ledger?{asked}", "admin-key"))
        assert refusal.startswith("400") and expected in refusal


async def test_probes(rig):
    assert [(await rig.call(method, "/readyz")).status_code for method in ("GET", "HEAD")] == [200, 200]
    rig.not_ready = "the query service is not ready"
    assert rig.refusal(await rig.call("GET", "/readyz")) == (
        "503 Not ready: the query service is not ready "
        "(degraded: cache, agent, operations, records, resolver)"
    )
    assert (await rig.call("GET", "/healthz")).json() == {"status": "ok"}


async def test_the_frameworks_errors_are_problems_too(rig):
    assert rig.refusal(await rig.call("GET", "/v1/leger")).endswith("Did you mean '/v1/ledger'?")
    assert rig.refusal(await rig.call("GET", "/v1/query")) == (
        "405 /v1/query takes POST, not GET. Send a query as the body of POST /v1/query."
    )
    rig.ledger_error = Unavailable("Unavailable.")
    assert rig.refusal(await rig.call("GET", "/v1/ledger", "admin-key")) == "503 Unavailable."
    rig.ledger_error = KeyError("secret")
    refusal = rig.refusal(await rig.call("GET", "/v1/ledger", "admin-key"))
    assert refusal.startswith("500") and "secret" not in refusal


async def test_the_openapi_document_matches_the_replies(rig):
    document = (await rig.call("GET", "/openapi.json")).json()
    OpenAPI.model_validate(document)
    schemas, query = document["components"]["schemas"], document["paths"]["/v1/query"]["post"]
    assert set(re.findall(r'"#/components/schemas/(\w+)"', json.dumps(document))) == set(schemas)
    assert query["security"][0].keys() == document["components"]["securitySchemes"].keys()
    reply = await rig.ask(None, json=query["requestBody"]["content"]["application/json"]["example"])
    assert list(reply.json()["meta"]) == schemas["AnswerMeta"]["required"]
    ledger = await rig.call("GET", "/v1/ledger", "admin-key")
    assert list(ledger.json()) == schemas["LedgerTotals"]["required"]
