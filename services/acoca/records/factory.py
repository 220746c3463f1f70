"""Opens a process's records: its journal, the store, and the shipper between them."""

from __future__ import annotations

import asyncio
import errno
import os
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass
from pathlib import Path

from acoca.config import Config
from acoca.domain.errors import ConfigError
from acoca.interfaces.notifications import Notifications
from acoca.interfaces.records import Documents, Journal
from acoca.records.encrypted_documents import EncryptedDocuments
from acoca.records.journal import SegmentJournal
from acoca.records.keyring import Keyring
from acoca.records.ledger import StoredLedger
from acoca.records.ledger_store import LedgerStore
from acoca.records.permissions import make_private
from acoca.records.segments import SegmentFolder
from acoca.records.shipper import Shipper
from acoca.records.sqlite.database import Database
from acoca.records.sqlite.documents import SqliteDocuments
from acoca.records.sqlite.ledger import SqliteLedger
from acoca.records.sqlite.notifications import SqliteNotifications
from acoca.records.watched_documents import WatchedDocuments
from acoca.write_health import WriteHealth

_Vacuum = Callable[[], Awaitable[None]]
_Stores = tuple[LedgerStore, Documents, Notifications, _Vacuum | None]


@dataclass(frozen=True, slots=True)
class Records:
    journal: Journal
    ledger: StoredLedger
    documents: EncryptedDocuments
    notifications: Notifications
    health: WriteHealth


@asynccontextmanager
async def open_records(config: Config, data_dir: Path, role: str) -> AsyncIterator[Records]:
    """Any number of processes may have one `data_dir` open. `role` only labels this one's files.

    The journal is shipped in the background, and once more on leaving. Raises `ConfigError` if the
    directory, the database or the encryption key cannot be used. A MongoDB that is merely unavailable is
    no obstacle.
    """
    keyring = Keyring(os.environ)
    folder = await asyncio.to_thread(_open_folder, data_dir, role)
    url = config.records.url
    async with _on_mongo(url) if url else _on_sqlite(data_dir) as (store, stored, notifications, vacuum):
        await asyncio.to_thread(make_private, data_dir)
        journal = SegmentJournal(folder)
        stop, health = asyncio.Event(), WriteHealth()
        documents = EncryptedDocuments(WatchedDocuments(stored, health), keyring, vacuum)
        shipping = asyncio.create_task(
            Shipper(journal, folder, store, health).run(stop), name="journal shipper"
        )
        try:
            yield Records(journal, StoredLedger(store), documents, notifications, health)
        finally:
            stop.set()
            await shipping


@asynccontextmanager
async def _on_sqlite(data_dir: Path) -> AsyncIterator[_Stores]:
    database = await asyncio.to_thread(Database, data_dir / "records.sqlite")
    try:
        yield (
            SqliteLedger(database),
            SqliteDocuments(database),
            SqliteNotifications(database),
            database.vacuum,
        )
    finally:
        await database.close()


@asynccontextmanager
async def _on_mongo(url: str) -> AsyncIterator[_Stores]:
    from acoca.records.mongo.database import open_database
    from acoca.records.mongo.documents import MongoDocuments
    from acoca.records.mongo.ledger import MongoLedger
    from acoca.records.mongo.notifications import MongoNotifications

    async with open_database(url) as database:
        await database.check()
        yield MongoLedger(database), MongoDocuments(database), MongoNotifications(database), None


def _open_folder(data_dir: Path, role: str) -> SegmentFolder:
    journal_dir = data_dir / "journal"
    folder = SegmentFolder(journal_dir, role)
    try:
        for path in (data_dir, journal_dir):
            if path.exists() and not path.is_dir():
                raise OSError(errno.ENOTDIR, f"{path} is a file")
            path.mkdir(0o700, parents=True, exist_ok=True)
            if not os.access(path, os.R_OK | os.W_OK | os.X_OK):
                raise OSError(errno.EACCES, f"{path} is not writable")
        folder.check_formats()
        return folder
    except OSError as error:
        raise ConfigError(
            f"The data directory {data_dir} cannot be used: {error.strerror}; choose another with --data-dir"
        ) from error
