"""A ledger of format 1 keeps its charges, and goes on to record who caused the new ones.

`mongo-format-1.json` is a dump of what the first release wrote to MongoDB: one answer and one retrieval, and
two more retrievals in a batch that was committed and never applied.
"""

import sqlite3
from contextlib import closing
from pathlib import Path

from bson import json_util
from msgspec import structs
from pymongo import MongoClient

from acoca.config import Config
from acoca.interfaces.records import LedgerFilter, Totals
from acoca.records.factory import open_records
from tests.compatibility.test_promises import unpack
from tests.support.mongo import mongo_url  # noqa: F401

AT = 1_800_000_000


async def totals_after(data_dir, url, *retrievals):
    config = Config.model_validate({"providers": {}, "records": {"url": url} if url else {}})
    async with open_records(config, data_dir, "test") as records:
        for retrieval in retrievals:
            records.journal.retrieval(AT, "park", *retrieval)
    async with open_records(config, data_dir, "test") as records:
        return [await records.ledger.totals(LedgerFilter(name)) for name in (None, "ann", "ferries")]


async def check_a_shared_retrieval_is_added(data_dir, url, before):
    whole, ann, ferries = before
    shares = ("ann", 300_001), ("ferries", 99_999)
    assert await totals_after(data_dir, url, (400_000, shares)) == [
        structs.replace(
            whole,
            retrievals=whole.retrievals + 1,
            retrieval_cost_micros=whole.retrieval_cost_micros + 400_000,
            caused_retrievals=1,
            caused_cost_micros=400_000,
        ),
        structs.replace(ann, caused_retrievals=1, caused_cost_micros=300_001),
        structs.replace(ferries, caused_cost_micros=99_999),
    ]


async def test_sqlite_and_its_journal(tmp_path):
    unpack(tmp_path)
    before = whole, ann, ferries = await totals_after(tmp_path / "data", None)
    assert (ann.earnings_micros, ferries.queries, whole.caused_cost_micros) == (3_600_003, 2, 0)
    await check_a_shared_retrieval_is_added(tmp_path / "data", None, before)
    with closing(sqlite3.connect(tmp_path / "data/records.sqlite")) as db:
        assert db.execute("PRAGMA user_version").fetchone() == (2,)


async def test_mongodb_with_a_batch_left_pending(mongo_url, tmp_path):  # noqa: F811
    dump = json_util.loads(Path(__file__).with_name("mongo-format-1.json").read_text())
    with MongoClient(mongo_url) as client:
        db = client.get_default_database()
        for name, rows in dump.items():
            db[name].insert_many(rows)
        before = await totals_after(tmp_path, mongo_url)
        assert before[0] == Totals(1, 1, 1_200_001, 0, 3, 1_200_000)
        await check_a_shared_retrieval_is_added(tmp_path, mongo_url, before)
        assert db["acoca_format"].find_one()["version"] == 2
