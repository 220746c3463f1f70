"""The logs of pushed readings. An entry's `_id` sorts by provider and sequence, so no index is needed.

A log's floor is raised before its entries are deleted, and is read after each read or write of them. That
exposes an entry which a writer that was far behind has put in the place of a trimmed one.
"""

from __future__ import annotations

from collections.abc import Collection
from hashlib import sha256

from pymongo.asynchronous.database import AsyncDatabase
from pymongo.errors import DuplicateKeyError

from acoca.interfaces.ingest import LogPage
from acoca.records.mongo.database import BULK_TIMEOUT_S, MongoDatabase
from acoca.records.mongo.schema import READING_FLOORS, READINGS, Row

_LAST = 10**19 - 1
_ENTRIES_PER_BATCH = 256


class MongoReadingLog:
    """Implements `ReadingLog`."""

    def __init__(self, database: MongoDatabase) -> None:
        self._database = database

    async def append(self, provider: str, sequence: int, entry: bytes) -> bool:
        row = {"_id": _key(provider, sequence), "provider": provider, "sequence": sequence, "body": entry}
        async with self._database.reach(BULK_TIMEOUT_S) as db:
            if await _head(db, provider) != sequence - 1:
                return False
            try:
                await db[READINGS].insert_one(row)
            except DuplicateKeyError:
                return False
            return await _floor(db, provider) < sequence

    async def read(self, provider: str, after: int, max_bytes: int) -> LogPage:
        async with self._database.reach(BULK_TIMEOUT_S) as db:
            if (head := await _head(db, provider)) <= after:
                return LogPage(after + 1, [], 0, head)
            start = after
            while True:
                rows = await _rows(db, provider, start, max_bytes)
                if (floor := await _floor(db, provider)) <= start:
                    break
                start = floor
            if floor > after or not rows:
                head = await _head(db, provider)
        entries = [row["body"] for place, row in enumerate(rows, start + 1) if row["sequence"] == place]
        return LogPage(start + 1, entries, floor, max(head, start + len(entries)))

    async def heads(self, providers: Collection[str]) -> dict[str, int]:
        async with self._database.reach() as db:
            return {name: head for name in list(providers) if (head := await _head(db, name))}

    async def trim(self, provider: str, through: int) -> None:
        async with self._database.reach(BULK_TIMEOUT_S) as db:
            await db[READING_FLOORS].update_one({"_id": provider}, {"$max": {"floor": through}}, upsert=True)
            await db[READINGS].delete_many(_between(provider, 0, through))


def _key(provider: str, sequence: int) -> str:
    return f"{sha256(provider.encode()).hexdigest()[:24]}/{sequence:019}"


def _between(provider: str, after: int, through: int = _LAST) -> Row:
    return {"_id": {"$gt": _key(provider, after), "$lte": _key(provider, through)}}


async def _head(db: AsyncDatabase[Row], provider: str) -> int:
    row = await db[READINGS].find_one(_between(provider, 0), ["sequence"], sort=[("_id", -1)])
    return int(row["sequence"]) if row else 0


async def _floor(db: AsyncDatabase[Row], provider: str) -> int:
    row = await db[READING_FLOORS].find_one({"_id": provider})
    return int(row["floor"]) if row else 0


async def _rows(db: AsyncDatabase[Row], provider: str, after: int, max_bytes: int) -> list[Row]:
    rows: list[Row] = []
    size_bytes = 0
    async with (
        db[READINGS].find(_between(provider, after), batch_size=_ENTRIES_PER_BATCH).sort("_id") as found
    ):
        async for row in found:
            rows.append(row)
            size_bytes += len(row["body"])
            # What the server has sent already is kept, or it would be sent again for the next page.
            if size_bytes >= max_bytes and len(rows) == found.retrieved:
                break
    return rows
