"""SQLite connections, each on a thread of its own."""

from __future__ import annotations

import asyncio
import sqlite3
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar

from acoca.domain.errors import Unavailable
from acoca.records.sqlite.schema import connect, prepare

_Result = TypeVar("_Result")

_MAX_WAITING = 256


class Database:
    """Reads have their own connection, so that a long sum does not hold up writes, nor the reverse."""

    def __init__(self, path: Path, migrations: tuple[str, ...] | None = None) -> None:
        """Blocks. Raises `ConfigError` if the file cannot be used. It holds the records by default."""
        prepare(path, migrations)
        self.writer = ConnectionThread(path)
        self.reader = ConnectionThread(path)

    async def close(self) -> None:
        await asyncio.to_thread(self.reader.close)
        await asyncio.to_thread(self.writer.close)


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
