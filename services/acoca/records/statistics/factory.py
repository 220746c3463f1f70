"""Opens statistics for a gateway, which both writes and reads them."""

from __future__ import annotations

import asyncio
import contextlib
from collections.abc import AsyncIterator
from pathlib import Path

from acoca.config import Config
from acoca.domain.clock import Clock
from acoca.domain.errors import Unavailable
from acoca.interfaces.statistics import Statistics
from acoca.records.sqlite.database import Database
from acoca.records.sqlite.statistics import MIGRATIONS, SqliteStatistics
from acoca.records.statistics.reader import StoredStatistics
from acoca.records.statistics.store import StatisticsStore
from acoca.records.statistics.writer import StatisticsWriter, Take
from acoca.write_health import WriteHealth

_LAST_WRITE_S = 2.0


@contextlib.asynccontextmanager
async def open_statistics(
    config: Config, data_dir: Path, take: Take, clock: Clock, health: WriteHealth | None = None
) -> AsyncIterator[Statistics]:
    """`data_dir` must exist. The last counts are written on leaving. Raises `ConfigError`."""
    async with _open_store(config, data_dir) as store:
        writer = StatisticsWriter(store, take, clock, health)
        writing = asyncio.create_task(writer.run(), name="statistics writer")
        try:
            yield StoredStatistics(store, clock)
        finally:
            writing.cancel()
            await asyncio.wait([writing])
            writer.collect()
            with contextlib.suppress(Unavailable, TimeoutError):
                async with asyncio.timeout(_LAST_WRITE_S):
                    await writer.write()


@contextlib.asynccontextmanager
async def _open_store(config: Config, data_dir: Path) -> AsyncIterator[StatisticsStore]:
    if url := config.records.url:
        from acoca.records.mongo.database import open_database
        from acoca.records.mongo.statistics import MongoStatistics

        async with open_database(url) as mongo:
            yield MongoStatistics(mongo)
        return
    database = await asyncio.to_thread(Database, data_dir / "statistics.sqlite", MIGRATIONS)
    try:
        yield SqliteStatistics(database)
    finally:
        await database.close()
