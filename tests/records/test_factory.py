import asyncio
import sqlite3
from contextlib import closing

import pytest

from acoca.config import Config
from acoca.domain.errors import ConfigError
from acoca.interfaces.records import LedgerFilter, Totals
from acoca.records import open_records
from acoca.records.sqlite import schema

CONFIG = Config(providers={})


async def use(data_dir):
    async with open_records(CONFIG, data_dir, "test") as records:
        records.journal.answer(1.0, "ann", "gold", False, 2)
        records.journal.retrieval(1.0, "parks", 3)
        records.journal.cache(1.0, 5)


async def totals(data_dir):
    async with open_records(CONFIG, data_dir, "test") as records:
        return await records.ledger.totals(LedgerFilter())


def execute(path, statement):
    with closing(sqlite3.connect(path)) as db:
        return db.execute(statement).fetchall()


def files(data_dir):
    return {path: path.read_bytes() for path in data_dir.rglob("*") if path.is_file()}


async def test_openers_that_start_together_share_one_ledger(tmp_path):
    data_dir = tmp_path / "not yet" / "there?"
    await asyncio.gather(*(use(data_dir) for _ in range(4)))
    assert await totals(data_dir) == Totals(4, 0, 0, 8, 4, 12, 20)
    assert list((data_dir / "journal").iterdir()) == []


async def test_an_older_format_is_migrated(tmp_path, monkeypatch):
    await use(tmp_path)
    monkeypatch.setattr(schema, "MIGRATIONS", (*schema.MIGRATIONS, "CREATE TABLE later (x);"))
    assert (await totals(tmp_path)).queries == 1
    assert execute(tmp_path / "records.sqlite", "SELECT count(*) FROM later") == [(0,)]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda db: execute(db, "PRAGMA user_version = 99"), "records format 99"),
        (lambda db: execute(db, "PRAGMA application_id = 0"), "another program"),
        (lambda db: db.write_bytes(b"not a database" * 99), "not a database"),
        (lambda db: db.write_bytes(db.read_bytes()[:4096] + b"x" * 8192), "records.sqlite cannot be used"),
        (lambda db: (db.parent / "journal/a.journal").write_bytes(b"acoca journal 9\n"), "journal format 9"),
        (lambda db: (db.parent / "journal/a.journal").write_bytes(b"what?"), "not a journal segment"),
    ],
)
async def test_unusable_data_is_refused_untouched(tmp_path, spoil, message):
    await use(tmp_path)
    spoil(tmp_path / "records.sqlite")
    before = files(tmp_path)
    with pytest.raises(ConfigError, match=message):
        await use(tmp_path)
    assert files(tmp_path) == before


@pytest.mark.parametrize("name", ["file", "file/below"])
async def test_a_data_directory_that_cannot_be_made(tmp_path, name):
    (tmp_path / "file").touch()
    with pytest.raises(ConfigError, match=r"The data directory .* cannot be used"):
        await use(tmp_path / name)
