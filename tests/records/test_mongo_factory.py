import asyncio
import contextlib
import subprocess
import sys

import pytest
from pymongo import MongoClient

from acoca.config import Config
from acoca.domain.errors import ConfigError, Unavailable
from acoca.interfaces.records import LedgerFilter
from acoca.records import open_records
from acoca.records.mongo import database, schema
from acoca.records.mongo.history import MongoHistory
from acoca.runtime.config_file import parse_config
from tests.support.mongo import Mongod
from tests.support.platform import wait_until

FILE = """
records:
  url: ${URL:-}
providers:
  sky: {type: Weather, entity: sky, static: {height: 1}}
"""


def opened(url, data_dir):
    return open_records(Config.model_validate({"providers": {}, "records": {"url": url}}), data_dir, "test")


async def refusal(url, data_dir):
    with pytest.raises(ConfigError) as raised:
        await opened(url, data_dir).__aenter__()
    assert "s3cret" not in raised.value.detail
    return raised.value.detail


def answer(records, count):
    for _ in range(count):
        records.journal.answer(1.0, "ann", "gold", True, 7)


async def counted(records, queries):
    """The total, once it has reached `queries`."""
    async with asyncio.timeout(60):
        while True:
            with contextlib.suppress(Unavailable):
                if (found := (await records.ledger.totals(LedgerFilter())).queries) >= queries:
                    return found
            await asyncio.sleep(0.05)


def test_an_empty_url_means_sqlite_and_pymongo_stays_unloaded():
    assert parse_config(FILE, "f", {}).records.url is None
    modules = "acoca.records, acoca.records.history.factory, acoca.records.statistics.factory"
    subprocess.run(
        [sys.executable, "-c", f"import sys, {modules}; exit('pymongo' in sys.modules)"], check=True
    )


@pytest.mark.parametrize(
    "url",
    ["mongodb://a:1,[::1]:2/?replicaSet=r", "mongodb+srv://u:p%40@db.example/my-db", "mongodb://%2Fa.sock"],
)
def test_the_forms_of_a_url(url):
    assert parse_config(FILE, "f", {"URL": url}).records.url == url


@pytest.mark.parametrize(
    ("url", "message"),
    [
        ("redis://u:s3cret@127.0.0.1", "must begin with mongodb://"),
        ("mongodb://u:s3cret/@127.0.0.1", "percent-encode"),
        ("mongodb://u:s3cret@@127.0.0.1", "percent-encode"),
        ("mongodb://u:s3cret?@127.0.0.1", "percent-encode"),
        ("mongodb://u:s3cret@/acoca", "names no server"),
        ("mongodb://u:s3cret@127.0.0.1/a.b", "no database name"),
    ],
)
def test_a_malformed_url(url, message):
    with pytest.raises(ConfigError, match=message) as raised:
        parse_config(FILE, "f", {"URL": url})
    assert "s3cret" not in raised.value.detail


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("tsl=true", "nearest known is 'tls'"),
        ("tls=s3cret", "not valid"),
        ("tlsCAFile=/no/such", "names a file"),
    ],
)
async def test_a_bad_option(mongo_url, tmp_path, option, message):
    assert message in await refusal(f"{mongo_url}?{option}", tmp_path)


async def test_an_older_format_is_migrated_and_a_newer_refused_untouched(mongo_url, tmp_path, monkeypatch):
    async def later(db):
        await db["later"].insert_one({})

    async with opened(mongo_url, tmp_path) as records:
        answer(records, 1)
    with monkeypatch.context() as patch:
        patch.setattr(schema, "MIGRATIONS", (*schema.MIGRATIONS, later))
        for _ in range(2):
            async with opened(mongo_url, tmp_path) as records:
                assert await counted(records, 1) == 1
    with MongoClient(mongo_url) as client:
        db = client.get_default_database()
        assert db["later"].count_documents({}) == 1
        assert db[schema.STATISTICS].index_information()["expires_at_1"]["expireAfterSeconds"] == 0
        before = db.command("dbHash")["md5"]
        newer = f"records format {len(schema.MIGRATIONS) + 1}"
        assert newer in await refusal(mongo_url, tmp_path)
        async with database.open_database(mongo_url) as unchecked:
            with pytest.raises(Unavailable, match=newer):
                await unchecked.reach().__aenter__()
        assert db.command("dbHash")["md5"] == before


@pytest.mark.slow
async def test_a_server_that_is_unavailable_frozen_or_killed_costs_no_charge(
    mongod, tmp_path, monkeypatch, caplog
):
    monkeypatch.setattr(database, "TIMEOUT_S", 0.5)
    mongod.kill()
    async with opened(mongod.url(""), tmp_path) as records:
        assert "MongoDB is out of reach" in caplog.text
        answer(records, 5)
        with pytest.raises(Unavailable, match="does not answer"):
            await records.documents.get("kind", "a")
        await asyncio.to_thread(mongod.start)
        assert await counted(records, 5) == 5
        mongod.freeze()
        answer(records, 5)
        with pytest.raises(Unavailable, match="does not answer"):
            await records.documents.swap("kind", "a", None, b"")
        mongod.thaw()
        assert await counted(records, 10) == 10

        for second in range(5_000):  # Enough rows for the server to be killed amid them.
            records.journal.answer(second, "ann", "gold", True, 7)
        with mongod.client() as client:
            rows = client["acoca"][schema.LEDGER]
            await asyncio.to_thread(wait_until, lambda: rows.count_documents({}) > 100)
        mongod.kill()
        await asyncio.to_thread(mongod.start)
        assert await counted(records, 5_010) == 5_010
        assert (await records.ledger.rows(LedgerFilter(since=1, until=2), (), 1)).popitem()[1].queries == 11
    assert list((tmp_path / "journal").iterdir()) == []


async def test_a_replica_set_that_asks_for_a_password(tmp_path):
    key = tmp_path / "key"
    key.touch(0o600)
    key.write_text("between+members")
    with Mongod(tmp_path / "mongod", ["--replSet", "set", "--keyFile", key]) as server:
        with server.client() as client:
            members = [{"_id": 0, "host": f"127.0.0.1:{server.port}"}]
            client.admin.command("replSetInitiate", {"_id": "set", "members": members})
            wait_until(lambda: client.admin.command("hello")["isWritablePrimary"])
            client.admin.command("createUser", "root", pwd="root", roles=["root"])
        with MongoClient(server.url("admin"), username="root", password="root") as client:
            client["acoca"].command("createUser", "u", pwd="s3cret/", roles=["readWrite"])
        url = f"mongodb://u:s3cret%2F@127.0.0.1:{server.port}/acoca?replicaSet=set&w=0"
        assert "user name or password" in await refusal(url.replace("%2F", ""), tmp_path)
        assert "readWrite role" in await refusal(server.url(), tmp_path)
        async with opened(url, tmp_path) as records:
            answer(records, 3)
            assert await counted(records, 3) == 3
            assert await records.documents.swap("kind", "a", None, b"")
            assert not await records.documents.swap("kind", "a", None, b"")
        async with database.open_database(url) as mongo:
            assert await MongoHistory(mongo).size_bytes() == 0
