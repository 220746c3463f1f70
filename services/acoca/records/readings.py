"""Opens the logs of pushed readings, in SQLite or MongoDB."""

from __future__ import annotations

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path

from acoca.config import Config
from acoca.interfaces.ingest import ReadingLog
from acoca.records.sqlite.readings import SqliteReadingLog


@asynccontextmanager
async def open_reading_log(config: Config, data_dir: Path) -> AsyncIterator[ReadingLog]:
    """`data_dir` must exist. Raises `ConfigError` if the store cannot be used."""
    if url := config.records.url:
        from acoca.records.mongo.database import open_database
        from acoca.records.mongo.readings import MongoReadingLog

        async with open_database(url) as mongo:
            yield MongoReadingLog(mongo)
        return
    log = SqliteReadingLog(path := data_dir / "readings.sqlite")
    if path.exists():  # so that a fault in it stops the start
        await log.open()
    try:
        yield log
    finally:
        await log.close()
