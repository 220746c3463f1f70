"""SQLite connections, each on a thread of its own."""

from __future__ import annotations

import asyncio
import sqlite3
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar

from acoca.domain.errors import Unavailable
from acoca.records.sqlite.schema import connect, prepare

_Result = TypeVar("_Result")

_MAX_WAITING = 256
_CHECKPOINT_ATTEMPTS = 2
_CHECKPOINT_PAUSE_S = 0.1


class Database:
    """Reads have their own connection, so that a long sum does not hold up writes, nor the reverse."""

    def __init__(self, path: Path, migrations: tuple[str, ...] | None = None) -> None:
        """Blocks. Raises `ConfigError` if the file cannot be used. It holds the records by default."""
        prepare(path, migrations)
        self.writer = ConnectionThread(path)
        self.reader = ConnectionThread(path)

    async def vacuum(self) -> None:
        """Erase what was overwritten or deleted, in the file and its log. Raises `Unavailable`."""
        await self.writer.run(_vacuum)

    async def close(self) -> None:
        await asyncio.to_thread(self.reader.close)
        await asyncio.to_thread(self.writer.close)


def _vacuum(connection: sqlite3.Connection) -> None:
    connection.execute("VACUUM")
    # While another process checkpoints, SQLite gives up at once, whatever the busy time-out.
    for _attempt in range(_CHECKPOINT_ATTEMPTS):
        is_busy, _, _ = connection.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()
        if not is_busy:
            return
        time.sleep(_CHECKPOINT_PAUSE_S)
    raise sqlite3.OperationalError("the write-ahead log is in use")


class ConnectionThread:
    """A connection, and the one thread that uses it."""

    def __init__(self, path: Path) -> None:
        self._connection = connect(path)
        self._thread = ThreadPoolExecutor(1, "acoca-sqlite")
        self._waiting = 0

    async def run(self, work: Callable[[sqlite3.Connection], _Result]) -> _Result:
        if self._waiting >= _MAX_WAITING:
            raise Unavailable("The records are overloaded.")
        self._waiting += 1
        try:
            return await asyncio.get_running_loop().run_in_executor(self._thread, work, self._connection)
        except sqlite3.Error as error:
            raise Unavailable(f"The records are out of reach: {error}.") from error
        finally:
            self._waiting -= 1

    def close(self) -> None:
        self._thread.shutdown()
        self._connection.close()
