"""Opens history, for the process that records it and for those that read it."""

from __future__ import annotations

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path

from acoca.config import Config, LiveConfig
from acoca.domain.clock import Clock
from acoca.interfaces.history import History
from acoca.records.history.reader import StoredHistory
from acoca.records.history.recorder import HistoryRecorder
from acoca.records.history.store import HistoryStore
from acoca.records.sqlite.database import Database
from acoca.records.sqlite.history import MIGRATIONS, SqliteHistory
from acoca.write_health import WriteHealth


@asynccontextmanager
async def open_history(config: Config, data_dir: Path) -> AsyncIterator[History]:
    """`data_dir` must exist. Raises `ConfigError` if the store cannot be used."""
    async with _open_store(config, data_dir) as store:
        yield StoredHistory(store)


@asynccontextmanager
async def open_recorder(
    config: LiveConfig, data_dir: Path, clock: Clock, health: WriteHealth | None = None
) -> AsyncIterator[HistoryRecorder]:
    """As `open_history`. What is still queued is written on leaving."""
    async with _open_store(config.current, data_dir) as store:
        recorder = HistoryRecorder(config, store, clock, health)
        writing = asyncio.create_task(recorder.run(), name="history recorder")
        try:
            yield recorder
        finally:
            recorder.stop()
            await writing


@asynccontextmanager
async def _open_store(config: Config, data_dir: Path) -> AsyncIterator[HistoryStore]:
    if url := config.records.url:
        from acoca.records.mongo.database import open_database
        from acoca.records.mongo.history import MongoHistory

        async with open_database(url) as mongo:
            yield MongoHistory(mongo)
        return
    database = await asyncio.to_thread(Database, data_dir / "history.sqlite", MIGRATIONS)
    try:
        yield SqliteHistory(database)
    finally:
        await database.close()
