"""The notifications' table. `start_bytes` is the size of all that the subscription was sent before."""

from __future__ import annotations

import sqlite3
from collections.abc import Collection
from contextlib import closing

from acoca.interfaces.notifications import Notification, Span
from acoca.records.sqlite.database import Database

_NEWEST = """
    SELECT sequence, start_bytes + length(body) FROM notifications
    WHERE subscription = ? ORDER BY sequence DESC LIMIT 1
"""
_TRIM = """
    DELETE FROM notifications WHERE subscription = :subscription AND sequence < (
        SELECT sequence FROM notifications
        WHERE subscription = :subscription AND sequence >= :least_sequence AND start_bytes >= :least_bytes
        ORDER BY sequence LIMIT 1
    )
"""
_AFTER = """
    SELECT sequence, at, body FROM notifications WHERE subscription = ? AND sequence > ? ORDER BY sequence
"""
# Apart, each is one step into the index. Together they would scan it.
_SPAN = """
    SELECT (SELECT min(sequence) FROM notifications WHERE subscription = :subscription),
           (SELECT max(sequence) FROM notifications WHERE subscription = :subscription)
"""


class SqliteNotifications:
    """Implements `Notifications`."""

    def __init__(self, database: Database) -> None:
        self._database = database

    async def append(
        self, subscription: str, notification: Notification, maximum: int, max_bytes: int
    ) -> bool:
        sequence, body = notification.sequence, notification.body

        def write(db: sqlite3.Connection) -> bool:
            with db:
                db.execute("BEGIN IMMEDIATE")
                last, start_bytes = db.execute(_NEWEST, (subscription,)).fetchone() or (0, 0)
                if sequence != last + 1:
                    return False
                row = subscription, sequence, notification.at, start_bytes, body
                db.execute("INSERT INTO notifications VALUES (?, ?, ?, ?, ?)", row)
                bounds = {
                    "subscription": subscription,
                    "least_sequence": sequence - maximum + 1,
                    "least_bytes": start_bytes - max(0, max_bytes - len(body)),
                }
                db.execute(_TRIM, bounds)
                return True

        return await self._database.writer.run(write)

    async def after(self, subscription: str, sequence: int, max_bytes: int) -> list[Notification]:
        def read(db: sqlite3.Connection) -> list[Notification]:
            found: list[Notification] = []
            size_bytes = 0
            with closing(db.execute(_AFTER, (subscription, sequence))) as rows:
                for row in rows:
                    notification = Notification(*row)
                    size_bytes += len(notification.body)
                    if found and size_bytes > max_bytes:
                        break
                    found.append(notification)
            return found

        return await self._database.reader.run(read)

    async def spans(self, subscriptions: Collection[str]) -> dict[str, Span]:
        names = list(subscriptions)

        def read(db: sqlite3.Connection) -> dict[str, Span]:
            ends = {name: db.execute(_SPAN, {"subscription": name}).fetchone() for name in names}
            return {name: Span(first, last) for name, (first, last) in ends.items() if last}

        return await self._database.reader.run(read)

    async def purge(self, subscription: str) -> None:
        statement = "DELETE FROM notifications WHERE subscription = ?"
        await self._database.writer.run(lambda db: db.execute(statement, (subscription,)).close())
