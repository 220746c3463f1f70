import csv
import io
import json
from decimal import Decimal

import pytest

from acoca.gateway.csv_export import to_csv
from acoca.records.entries import Charge
from acoca.records.ledger import StoredLedger, by_span
from acoca.records.ledger_store import Batch
from acoca.records.sqlite.database import Database
from acoca.records.sqlite.ledger import SqliteLedger

CHARGES = {
    Charge(10, "valid", "ann", "gold", 100_000): 3,
    Charge(70, "invalid", "ann", "silver", 2_000_000): 1,
    Charge(70, "valid", '=Süd,"1"', "gold", 1): 1,
    Charge(71, "retrieval", "ann", "", 300_000): 4,
    Charge(71, "caused_retrieval", "ann", "", 0): 3,
    Charge(71, "caused_cost", "ann", "", 1): 900_001,
    Charge(72, "cache", "", "", 5): 3,
}


@pytest.fixture
async def read(rig, tmp_path):
    database = Database(tmp_path / "records.sqlite")
    store = SqliteLedger(database)
    await store.add(Batch("s", 0, 9, by_span(CHARGES)))
    ledger = StoredLedger(store)
    rig.totals, rig.rows = ledger.totals, ledger.rows
    yield lambda query, key="admin-key", **headers: rig.call("GET", f"/v1/ledger?{query}", key, headers)
    await database.close()


async def test_rows_sum_to_the_totals_in_json_and_in_csv(read):
    totals = json.loads((await read("")).text, parse_float=Decimal)
    assert totals["return"] == Decimal("-2.900014")
    for query in ("by=sla", "by=provider, consumer", "bucket=1m", "by=consumer,provider,sla&bucket=7"):
        body = json.loads((await read(query)).text, parse_float=Decimal)
        lines = list(csv.DictReader(io.StringIO((await read(f"{query}&format=csv")).text)))
        for rows in (body.pop("rows"), lines):
            assert {name: sum(Decimal(row[name]) for row in rows) for name in totals} == totals == body


async def test_the_export(read):
    reply = await read("", accept="application/json;q=0.5, text/csv")
    assert reply.headers["content-type"] == "text/csv; charset=utf-8"
    assert reply.headers["content-disposition"] == 'attachment; filename="acoca-ledger.csv"'
    assert reply.text.split("\r\n") == [
        "consumer,provider,sla,queries,valid,earnings,penalties,retrievals,retrieval_cost,cache_cost,return,"
        "caused_retrievals,caused_cost",
        '"\'=Süd,""1""","","gold",1,1,0.000001,0,0,0,0,0.000001,0,0',
        '"ann","","gold",3,3,0.3,0,0,0,0,0.3,0,0',
        '"ann","","silver",1,0,0,2,0,0,0,-2,0,0',
        '"ann","","",0,0,0,0,0,0,0,0,3,0.900001',
        '"","ann","",0,0,0,0,4,1.2,0,-1.2,0,0',
        '"","","",0,0,0,0,0,0,0.000015,-0.000015,0,0',
        "",
    ]
    assert (await read("format=json", accept="text/csv")).json()["queries"] == 5


async def test_a_consumer_gets_only_its_own_rows(read):
    rows = (await read("by=consumer,provider&bucket=1m", "ann-key")).json()["rows"]
    assert [(row["start"], row["consumer"], row["provider"], row["return"]) for row in rows] == [
        ("1970-01-01T00:00:00Z", "ann", None, 0.3),
        ("1970-01-01T00:01:00Z", "ann", None, -2),
    ]
    assert (await read("by=sla", "bob-key")).json()["rows"] == []
    assert (await read("format=csv&consumer=ann", "bob-key")).status_code == 403


async def test_refusals_name_their_cause(rig, read):
    for query, cause in {
        "by=consumers": "Did you mean 'consumer'?",
        "bucket=1500ms": "whole seconds",
        "bucket=0": "must be from",
        f"bucket={'9' * 400}d": "must be from",
        "bucket=week": "not a duration",
        "format=xlsx": "json or csv",
    }.items():
        assert cause in rig.refusal(await read(query))


def test_text_never_becomes_a_formula():
    signs = ["=", "+", "-", "@", "\t", "\r", "\uff1d", "\uff0b", "\uff0d", "\uff20", "'"]
    risky = [f"{blank}{sign}1" for blank in ("", "  ", "\u3000", "\u200b\xa0") for sign in signs]
    plain = ["a=1", " a", "1-1", "a;=1", "a\n=1"]
    _, row = csv.reader(io.StringIO(to_csv(["h"], [risky + plain]).decode(), newline=""))
    assert row == [f"'{text}" for text in risky] + plain
