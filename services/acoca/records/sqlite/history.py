"""History's table. It has a file of its own, so that the ledger never waits for its write lock."""

from __future__ import annotations

import sqlite3

from acoca.interfaces.history import Instant
from acoca.records.history.store import BLOCK_SPAN_MS, Block
from acoca.records.sqlite.database import Database

MIGRATIONS = (
    """
    CREATE TABLE blocks (
        recorded_at REAL NOT NULL,
        type TEXT NOT NULL,
        shard INTEGER NOT NULL,
        first_ms INTEGER NOT NULL,
        last_ms INTEGER NOT NULL,
        digest INTEGER NOT NULL,
        body BLOB NOT NULL
    );
    CREATE UNIQUE INDEX blocks_by_time ON blocks (type, shard, first_ms, digest);
    CREATE INDEX blocks_by_age ON blocks (recorded_at);
    """,
)

_BLOCKS_PER_STATEMENT = 128  # Each statement has to win the GIL back, so there are few.
_KEPT_LOG_BYTES = 16 * 2**20


class SqliteHistory:
    """Implements `HistoryStore`."""

    def __init__(self, database: Database) -> None:
        self._writer = database.writer
        self._reader = database.reader

    async def add(self, blocks: list[Block], recorded_at: float) -> None:
        await self._writer.run(lambda db: _add(db, blocks, recorded_at))

    async def find(
        self, type_: str, shards: list[int], since_ms: Instant, until_ms: Instant, limit: int
    ) -> list[Block]:
        # A union is merged in the index's order and stops at the limit. `shard IN` would sort the period.
        of_shard = """
            SELECT type, shard, first_ms, last_ms, digest, body FROM blocks
            WHERE type = :type AND shard = :{}
                AND first_ms > :earliest AND last_ms >= :since AND first_ms < :until
        """
        named_shards = {f"shard{index}": shard for index, shard in enumerate(shards)}
        union = "UNION ALL".join(map(of_shard.format, named_shards))
        statement = f"{union} ORDER BY first_ms, digest LIMIT :limit"
        period = {"earliest": since_ms - BLOCK_SPAN_MS, "since": since_ms, "until": until_ms}
        arguments = {"type": type_, "limit": limit, **period, **named_shards}
        return await self._reader.run(lambda db: [Block(*row) for row in db.execute(statement, arguments)])

    async def size_bytes(self) -> int:
        statement = """
            SELECT (page_count - freelist_count) * page_size
            FROM pragma_page_count, pragma_freelist_count, pragma_page_size
        """
        return await self._writer.run(lambda db: int(db.execute(statement).fetchall()[0][0]))

    async def remove_oldest(self, recorded_before: float, limit: int) -> int:
        statement = """
            DELETE FROM blocks
            WHERE rowid IN (SELECT rowid FROM blocks WHERE recorded_at < ? ORDER BY recorded_at LIMIT ?)
        """
        return await self._writer.run(lambda db: db.execute(statement, (recorded_before, limit)).rowcount)


def _add(db: sqlite3.Connection, blocks: list[Block], recorded_at: float) -> None:
    # A power cut may take the last readings. Syncing each would compete with the ledger for the disk.
    db.executescript(f"PRAGMA synchronous = NORMAL; PRAGMA journal_size_limit = {_KEPT_LOG_BYTES};")
    for start in range(0, len(blocks), _BLOCKS_PER_STATEMENT):
        some = blocks[start : start + _BLOCKS_PER_STATEMENT]
        db.execute(
            f"INSERT OR IGNORE INTO blocks VALUES {', '.join(['(?, ?, ?, ?, ?, ?, ?)'] * len(some))}",
            [field for block in some for field in (recorded_at, *block)],
        )
