import asyncio
import itertools
import json
import sqlite3
from contextlib import closing

import pytest

from acoca.domain.errors import ConfigError, Unavailable
from acoca.records.encrypted_documents import EncryptedDocuments
from acoca.records.keyring import KEY_VARIABLE, Keyring
from acoca.records.sqlite.database import Database
from acoca.records.sqlite.documents import SqliteDocuments

OLD, NEW = "o" * 32, "n" * 32
SECRETS = {
    ("registry", "overlay"): b"provider-secret " * 900,
    ("subscription", "a"): b"webhook-secret-a",
    ("subscription", "b"): b"webhook-secret-b",
}


def under(stored, *keys, vacuum=None):
    return EncryptedDocuments(stored, Keyring({KEY_VARIABLE: ",".join(keys)}), vacuum)


async def fill(documents):
    for address, body in SECRETS.items():
        assert await documents.swap(*address, None, body)


async def bodies(documents):
    return {address: (await documents.get(*address)).body for address in SECRETS}


def in_clear(folder):
    return [path.name for path in folder.iterdir() if b"-secret" in path.read_bytes()]


class Failing:
    """Documents whose writes fail once `writes` are spent."""

    def __init__(self, stored, writes):
        self._stored, self.writes = stored, writes
        self.get, self.versions = stored.get, stored.versions

    def spend(self):
        self.writes -= 1
        if self.writes < 0:
            raise Unavailable("The records are out of reach.")

    async def swap(self, *arguments):
        self.spend()
        return await self._stored.swap(*arguments)

    async def delete(self, *arguments):
        self.spend()
        return await self._stored.delete(*arguments)


async def test_without_a_key_nothing_changes(documents):
    await fill(under(documents))
    await under(documents).start(migrates=True)
    assert await bodies(documents) == SECRETS
    assert await documents.versions("encryption") == {}


async def test_secrets_are_encrypted_and_other_documents_are_not(documents):
    encrypted = under(documents, NEW)
    await fill(encrypted)
    await encrypted.swap("limits", "a", None, b"plain")
    assert await bodies(encrypted) == SECRETS
    assert (await documents.get("limits", "a")).body == b"plain"
    for body in (await bodies(documents)).values():
        assert b"secret" not in body
        assert json.loads(body)["format"] == 2


async def test_a_body_that_is_altered_or_moved_reads_as_damaged_and_stays(documents, caplog):
    await fill(under(documents, OLD))
    a, b = [await documents.get("subscription", name) for name in "ab"]
    await documents.swap("subscription", "b", b.version, a.body)
    await documents.swap("subscription", "a", a.version, a.body[:-9])
    rotated = under(documents, NEW, OLD)
    await rotated.start(migrates=True)
    assert list((await bodies(rotated)).values()) == [SECRETS["registry", "overlay"], b"", b""]
    assert (await documents.get("subscription", "b")).body == a.body
    assert "subscription b is damaged" in caplog.text


@pytest.mark.parametrize(("keys", "cause"), [((), "is not set"), ((NEW,), "a key that is not in")])
async def test_a_missing_key_is_refused_before_anything_is_rewritten(documents, keys, cause):
    await fill(documents)
    await under(documents, OLD).swap("subscription", "z", None, b"late")
    with pytest.raises(ConfigError, match=cause):
        await under(documents, *keys).start(migrates=True)
    assert await bodies(documents) == SECRETS
    with pytest.raises(Unavailable, match=cause):
        await under(documents, *keys).get("subscription", "z")


async def test_a_role_that_does_not_migrate_still_needs_the_registrys_key(documents):
    await fill(under(documents, OLD))
    await under(documents, NEW, OLD).start(migrates=False)
    with pytest.raises(ConfigError, match=KEY_VARIABLE):
        await under(documents, NEW).start(migrates=False)


async def test_replicas_rotate_at_once_and_lose_no_write(documents):
    writer = under(documents, NEW, OLD)
    await fill(under(documents, OLD))
    await under(documents, OLD).swap("subscription", "count", None, b"")

    async def append():
        for _ in range(20):
            while True:
                seen = await writer.get("subscription", "count")
                if await writer.swap("subscription", "count", seen.version, seen.body + b"x"):
                    break

    await asyncio.gather(append(), *(under(documents, NEW, OLD).start(migrates=True) for _ in range(4)))
    assert await bodies(under(documents, NEW)) == SECRETS
    assert (await under(documents, NEW).get("subscription", "count")).body == b"x" * 20


async def test_a_migration_cut_short_at_any_step_is_finished_by_the_next_start(tmp_path):
    for writes in itertools.count():
        (folder := tmp_path / str(writes)).mkdir()
        database = Database(folder / "records.sqlite")
        await database.writer.run(lambda db: db.execute("PRAGMA secure_delete = OFF").fetchall())
        stored = SqliteDocuments(database)
        await fill(stored)
        await stored.delete(
            "subscription", "c", await stored.swap("subscription", "c", None, b"-secret" * 9000)
        )
        failing = Failing(stored, writes)

        async def vacuum(failing=failing, database=database):
            failing.spend()
            await database.vacuum()

        await under(failing, NEW, vacuum=vacuum).start(migrates=True)
        assert await bodies(under(stored, NEW)) == SECRETS
        await under(stored, NEW, vacuum=database.vacuum).start(migrates=True)
        assert in_clear(folder) == []
        await under(stored, NEW, vacuum=pytest.fail).start(migrates=True)
        await database.close()
        if failing.writes >= 0:
            break
    assert writes == len(SECRETS) + 2


async def test_a_migration_that_an_outage_put_off_is_finished_later(documents, monkeypatch, caplog):
    monkeypatch.setattr("acoca.records.encrypted_documents._FIRST_RETRY_S", 0)
    await fill(documents)
    failing = Failing(documents, 0)
    encrypted = under(failing, NEW)
    await encrypted.start(migrates=True)
    assert "put off" in caplog.text
    failing.writes = 99
    await encrypted.finish_migration()
    assert not any(b"secret" in body for body in (await bodies(documents)).values())


async def test_a_vacuum_does_not_pass_for_done_while_a_reader_holds_the_log(tmp_path):
    database = Database(tmp_path / "records.sqlite")
    await database.writer.run(lambda db: db.execute("PRAGMA busy_timeout = 0").fetchall())
    await fill(SqliteDocuments(database))
    with closing(sqlite3.connect(tmp_path / "records.sqlite")) as backup:
        backup.execute("BEGIN")
        backup.execute("SELECT * FROM documents").fetchall()
        with pytest.raises(Unavailable, match="in use"):
            await database.vacuum()
    await database.close()


@pytest.mark.parametrize("written", ["hunter2", f"{NEW},", f"{NEW} {OLD}", ",".join([NEW] * 9)])
def test_a_bad_key_is_refused_and_not_quoted(written):
    with pytest.raises(ConfigError, match=KEY_VARIABLE) as refusal:
        Keyring({KEY_VARIABLE: written})
    assert written[:7] not in str(refusal.value)


def test_space_around_keys_is_ignored():
    assert Keyring({KEY_VARIABLE: f" {NEW}, {OLD}\n"}).key_id == Keyring({KEY_VARIABLE: NEW}).key_id
