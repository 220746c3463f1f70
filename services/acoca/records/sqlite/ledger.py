"""The ledger's tables."""

from __future__ import annotations

import sqlite3
from contextlib import closing
from itertools import islice

from acoca.records.ledger_store import Batch, Grouping, Subtotal, TimeRange
from acoca.records.sqlite.database import Database


class SqliteLedger:
    """Implements `LedgerStore`."""

    def __init__(self, database: Database) -> None:
        self._writer = database.writer
        self._reader = database.reader

    async def shipped(self, segment: str) -> int:
        return await self._writer.run(lambda db: _position(db, segment))

    async def add(self, batch: Batch) -> None:
        await self._writer.run(lambda db: _add(db, batch))

    async def forget(self, segment: str) -> None:
        await self._writer.run(
            lambda db: db.execute("DELETE FROM shipped WHERE segment = ?", (segment,)).close()
        )

    async def subtotals(
        self, time_ranges: list[TimeRange], parties: list[str] | None, grouping: Grouping, limit: int | None
    ) -> list[Subtotal]:
        return await self._reader.run(lambda db: _subtotals(db, time_ranges, parties, grouping, limit))

    async def horizons(self) -> dict[int, int]:
        return await self._reader.run(lambda db: dict(db.execute("SELECT * FROM ledger_horizons").fetchall()))

    async def prune(self, span_s: int, horizon: int, limit: int) -> int:
        return await self._writer.run(lambda db: _prune(db, span_s, horizon, limit))


def _position(db: sqlite3.Connection, segment: str) -> int:
    rows = db.execute("SELECT position FROM shipped WHERE segment = ?", (segment,)).fetchall()
    return int(rows[0][0]) if rows else 0


def _add(db: sqlite3.Connection, batch: Batch) -> None:
    with db:
        db.execute("BEGIN IMMEDIATE")
        if _position(db, batch.segment) != batch.start:
            return
        db.executemany(
            """
            INSERT INTO ledger VALUES (?, ?, ?, ?, ?, ?, ?)
            ON CONFLICT (span_s, second, kind, party, sla, amount_micros)
            DO UPDATE SET count = count + excluded.count
            """,
            (
                (span_s, *charge, count)
                for span_s, counts in batch.counts.items()
                for charge, count in counts.items()
            ),
        )
        db.execute("INSERT OR REPLACE INTO shipped VALUES (?, ?)", (batch.segment, batch.end))


def _prune(db: sqlite3.Connection, span_s: int, horizon: int, limit: int) -> int:
    key = "span_s, second, kind, party, sla, amount_micros"
    with db:
        db.execute("BEGIN IMMEDIATE")
        db.execute(
            """
            INSERT INTO ledger_horizons VALUES (?, ?)
            ON CONFLICT (span_s) DO UPDATE SET second = max(second, excluded.second)
            """,
            (span_s, horizon),
        )
        old = f"SELECT {key} FROM ledger WHERE span_s = ? AND second < ? LIMIT ?"
        return db.execute(f"DELETE FROM ledger WHERE ({key}) IN ({old})", (span_s, horizon, limit)).rowcount


def _subtotals(
    db: sqlite3.Connection,
    time_ranges: list[TimeRange],
    parties: list[str] | None,
    grouping: Grouping,
    limit: int | None,
) -> list[Subtotal]:
    of_parties = "" if parties is None else f"AND party IN ({', '.join('?' * len(parties))})"
    party, sla = "party" if grouping.party else "NULL", "sla" if grouping.sla else "NULL"
    statement = f"""
        SELECT second - second % ?, kind, {party}, {sla}, amount_micros, sum(count) FROM ledger
        WHERE span_s = ? AND second >= ? AND second < ? {of_parties}
        GROUP BY 1, 2, 3, 4, 5
    """
    with db:
        db.execute("BEGIN")  # One view of the ledger for all the time ranges.
        found: list[Subtotal] = []
        for time_range in time_ranges:
            arguments = (
                grouping.bucket_s,
                time_range.span_s,
                time_range.since,
                time_range.until,
                *(parties or ()),
            )
            with closing(db.execute(statement, arguments)) as rows:
                found += (Subtotal(*row) for row in islice(rows, limit and limit - len(found)))
        return found
