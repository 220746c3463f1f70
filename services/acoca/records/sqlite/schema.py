"""The SQLite schema, its migrations, and the opening of the database."""

from __future__ import annotations

import fcntl
import os
import sqlite3
from contextlib import closing, suppress
from pathlib import Path

from acoca.domain.errors import ConfigError

# Step N takes format N to N + 1. A released step never changes: a new format is a new step.
MIGRATIONS = (
    """
    CREATE TABLE ledger (
        span_s INTEGER NOT NULL,
        second INTEGER NOT NULL,
        kind TEXT NOT NULL,
        party TEXT NOT NULL,
        sla TEXT NOT NULL,
        amount_micros INTEGER NOT NULL,
        count INTEGER NOT NULL,
        PRIMARY KEY (span_s, second, kind, party, sla, amount_micros)
    ) WITHOUT ROWID;
    CREATE TABLE ledger_horizons (span_s INTEGER PRIMARY KEY, second INTEGER NOT NULL);
    CREATE TABLE shipped (segment TEXT PRIMARY KEY, position INTEGER NOT NULL) WITHOUT ROWID;
    CREATE TABLE documents (
        kind TEXT NOT NULL,
        name TEXT NOT NULL,
        version TEXT NOT NULL,
        body BLOB NOT NULL,
        PRIMARY KEY (kind, name)
    );
    CREATE TABLE notifications (
        subscription TEXT NOT NULL,
        sequence INTEGER NOT NULL,
        at REAL NOT NULL,
        start_bytes INTEGER NOT NULL,
        body BLOB NOT NULL,
        PRIMARY KEY (subscription, sequence)
    );
    """,
    # Format 2 has two more kinds of ledger row, for what consumers caused. The tables stay as they are.
    "",
)

_APPLICATION_ID = int.from_bytes(b"acoc")
_BUSY_TIMEOUT_S = 5.0
_LARGEST_CHECKED_BYTES = 64 * 2**20


def connect(path: Path) -> sqlite3.Connection:
    connection = sqlite3.connect(path, timeout=_BUSY_TIMEOUT_S, isolation_level=None, check_same_thread=False)
    try:
        # A segment is removed right after its commit, so the commit must be on the disk.
        connection.execute("PRAGMA synchronous = FULL")
    except sqlite3.Error:
        connection.close()
        raise
    return connection


def prepare(path: Path, migrations: tuple[str, ...] | None) -> None:
    """Create or migrate the database. Raises `ConfigError`, having changed nothing, if it cannot be used."""
    migrations = migrations or MIGRATIONS
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        # Processes start together, and SQLite does not wait its turn when it changes the journal mode.
        fcntl.flock(folder, fcntl.LOCK_EX)
        _create_private(path)
        with closing(connect(path)) as connection:
            version = _checked_version(connection, path, len(migrations))
            connection.execute("PRAGMA journal_mode = WAL")
            if version == len(migrations):
                return  # With nothing to write, a full disk or a locked file does not prevent a start.
            connection.executescript(
                f"""
                BEGIN IMMEDIATE;
                {"".join(migrations[version:])}
                PRAGMA application_id = {_APPLICATION_ID};
                PRAGMA user_version = {len(migrations)};
                COMMIT;
                """
            )
    except sqlite3.Error as error:
        raise ConfigError(
            f"{path} cannot be used: {error}; repair or restore it, or use another data directory"
        ) from error
    finally:
        os.close(folder)


def _create_private(path: Path) -> None:
    """SQLite would make it readable by all. Its -wal and -shm files take this mode."""
    # An existing file is not opened: a close would release this process's locks on it.
    with suppress(OSError):  # For any other cause, SQLite fails next.
        os.close(os.open(os.path.realpath(path), os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600))


def _checked_version(connection: sqlite3.Connection, path: Path, newest: int) -> int:
    version: int = connection.execute("PRAGMA user_version").fetchone()[0]
    is_ours = connection.execute("PRAGMA application_id").fetchone()[0] == _APPLICATION_ID
    if not is_ours and (version or connection.execute("SELECT 1 FROM sqlite_master").fetchone()):
        raise ConfigError(f"{path} is another program's database; use another data directory")
    if version > newest:
        raise ConfigError(
            f"{path} has records format {version}, and this acoca reads up to {newest}; "
            "upgrade acoca or use another data directory"
        )
    # The check reads every page, which would make a large database slow to start.
    is_small = path.stat().st_size <= _LARGEST_CHECKED_BYTES
    if is_small and connection.execute("PRAGMA quick_check(1)").fetchone()[0] != "ok":
        raise sqlite3.DatabaseError("it is damaged")
    return version
