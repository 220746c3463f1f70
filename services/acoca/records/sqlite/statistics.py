"""The statistics' table. It has a file of its own, so that the ledger never waits for its write lock."""

from __future__ import annotations

import sqlite3
from collections.abc import Collection, Mapping

from acoca.interfaces.statistics import BASELINE_COUNTERS, COUNTERS, FORMAT_1_COUNTERS, Counts, Group, Split
from acoca.records.sqlite.database import Database
from acoca.records.statistics.store import Slot, StatisticsFilter

_KEY = ", ".join(Slot._fields)

MIGRATIONS = (
    f"""
    CREATE TABLE statistics (
        span_s INTEGER NOT NULL,
        start INTEGER NOT NULL,
        writer TEXT NOT NULL,
        consumer TEXT NOT NULL,
        sla TEXT NOT NULL,
        {", ".join(f"{name} INTEGER NOT NULL" for name in FORMAT_1_COUNTERS)},
        PRIMARY KEY ({_KEY})
    ) WITHOUT ROWID;
    """,
    "".join(f"ALTER TABLE statistics ADD {name} INTEGER NOT NULL DEFAULT 0;" for name in BASELINE_COUNTERS),
)

_PUT = f"REPLACE INTO statistics VALUES ({', '.join('?' * (len(Slot._fields) + len(COUNTERS)))})"
# SQLite's sum() fails on overflow, so the halves are summed apart.
_HALVES = ", ".join(f"sum({name} >> 32), sum({name} & 0xFFFFFFFF)" for name in COUNTERS)


class SqliteStatistics:
    """Implements `StatisticsStore`."""

    def __init__(self, database: Database) -> None:
        self._writer = database.writer
        self._reader = database.reader

    async def put(self, rows: Mapping[Slot, Counts]) -> None:
        values = [(*slot, *counts) for slot, counts in rows.items()]

        def write(db: sqlite3.Connection) -> None:
            db.execute("PRAGMA synchronous = NORMAL")  # Syncing would compete with the ledger for the disk.
            with db:
                db.execute("BEGIN IMMEDIATE")
                db.executemany(_PUT, values)

        await self._writer.run(write)

    async def sums(
        self, rows: StatisticsFilter, by: Collection[Split], bucket_s: int | None, limit: int
    ) -> dict[Group, Counts]:
        splits = ", ".join(name if name in by else "NULL" for name in ("consumer", "sla"))
        statement = f"""
            SELECT start - start % :bucket_s, {splits}, {_HALVES} FROM statistics
            WHERE span_s = :span_s AND start >= :since AND start < :until
                AND (:consumer IS NULL OR consumer = :consumer)
            GROUP BY 1, 2, 3 LIMIT :limit
        """

        def read(db: sqlite3.Connection) -> dict[Group, Counts]:
            return {
                Group(*row[:3]): [(high << 32) + low for high, low in zip(row[3::2], row[4::2], strict=True)]
                for row in db.execute(statement, {**rows._asdict(), "bucket_s": bucket_s, "limit": limit})
            }

        return await self._reader.run(read)

    async def expire(self, span_s: int, before: int, limit: int) -> int:
        statement = f"""
            DELETE FROM statistics
            WHERE ({_KEY}) IN (SELECT {_KEY} FROM statistics WHERE span_s = ? AND start < ? LIMIT ?)
        """
        return await self._writer.run(lambda db: db.execute(statement, (span_s, before, limit)).rowcount)
