"""The logs of pushed readings. They have a file of their own, so that the ledger never waits for them."""

from __future__ import annotations

import asyncio
import sqlite3
from collections.abc import Collection
from contextlib import closing, suppress
from pathlib import Path

from acoca.domain.errors import ConfigError, Unavailable
from acoca.interfaces.ingest import LogPage
from acoca.records.sqlite.database import Database

MIGRATIONS = (
    """
    CREATE TABLE entries (
        provider TEXT NOT NULL,
        sequence INTEGER NOT NULL,
        body BLOB NOT NULL,
        PRIMARY KEY (provider, sequence)
    );
    """,
)

_HEAD = "SELECT coalesce(max(sequence), 0) FROM entries WHERE provider = :provider"
_APPEND = f"INSERT INTO entries SELECT :provider, :sequence, :body WHERE ({_HEAD}) = :sequence - 1"
_FLOOR = "SELECT coalesce(min(sequence), 1) - 1 FROM entries WHERE provider = :provider"
# One statement, so that it sees one state of the log. It has a row even if there is no entry.
_READ = f"""
    SELECT floor, head, body FROM (SELECT ({_FLOOR}) AS floor, ({_HEAD}) AS head)
    LEFT JOIN entries ON provider = :provider AND sequence > :after ORDER BY sequence
"""


class SqliteReadingLog:
    """Implements `ReadingLog`. The file is made when it is first used."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._opening: asyncio.Task[Database] | None = None

    async def open(self) -> Database:
        """Raises `ConfigError` if the file cannot be used. The next call tries again."""
        if self._opening is None or (self._opening.done() and self._opening.exception()):
            self._opening = asyncio.create_task(asyncio.to_thread(Database, self._path, MIGRATIONS))
        return await asyncio.shield(self._opening)

    async def close(self) -> None:
        if self._opening:
            with suppress(ConfigError):
                await (await self._opening).close()

    async def _database(self) -> Database:
        try:
            return await self.open()
        except ConfigError as error:
            raise Unavailable(f"The records are out of reach: {self._path.name} cannot be made.") from error

    async def append(self, provider: str, sequence: int, entry: bytes) -> bool:
        row = {"provider": provider, "sequence": sequence, "body": entry}
        return await (await self._database()).writer.run(lambda db: db.execute(_APPEND, row).rowcount == 1)

    async def read(self, provider: str, after: int, max_bytes: int) -> LogPage:
        def read(db: sqlite3.Connection) -> LogPage:
            entries: list[bytes] = []
            floor = head = size_bytes = 0
            with closing(db.execute(_READ, {"provider": provider, "after": after})) as rows:
                for row in rows:
                    floor, head, body = row
                    if body is not None:
                        entries.append(body)
                        if (size_bytes := size_bytes + len(body)) >= max_bytes:
                            break
            return LogPage(max(after, floor) + 1, entries, floor, head)

        return await (await self._database()).reader.run(read)

    async def heads(self, providers: Collection[str]) -> dict[str, int]:
        names = list(providers)

        def read(db: sqlite3.Connection) -> dict[str, int]:
            heads = {name: db.execute(_HEAD, {"provider": name}).fetchall()[0][0] for name in names}
            return {name: head for name, head in heads.items() if head}

        return await (await self._database()).reader.run(read)

    async def trim(self, provider: str, through: int) -> None:
        statement = "DELETE FROM entries WHERE provider = ? AND sequence <= ?"
        await (await self._database()).writer.run(
            lambda db: db.execute(statement, (provider, through)).close()
        )
