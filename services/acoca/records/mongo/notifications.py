"""The notifications' collections.

Each notification names the `first` that is retained once it is stored, so one insert both appends and trims,
and the removal of the older ones may be late. `start_bytes` and `end_bytes` place its body among all that the
subscription was sent. A body too large for one document goes on in parts, which are written before it.
"""

from __future__ import annotations

import secrets
from collections.abc import Collection

from pymongo.asynchronous.database import AsyncDatabase
from pymongo.errors import DuplicateKeyError

from acoca.domain.errors import Unavailable
from acoca.interfaces.notifications import Notification, Span
from acoca.records.mongo.database import BULK_TIMEOUT_S, MongoDatabase
from acoca.records.mongo.schema import NOTIFICATION_PARTS, NOTIFICATIONS, Row

_PART_BYTES = 8 * 2**20
_NONE_YET: Row = {"sequence": 0, "first": 1, "end_bytes": 0}


class MongoNotifications:
    """Implements `Notifications`."""

    def __init__(self, database: MongoDatabase) -> None:
        self._database = database

    async def append(
        self, subscription: str, notification: Notification, maximum: int, max_bytes: int
    ) -> bool:
        sequence = notification.sequence
        async with self._database.reach() as db:
            newest = await _newest(db, subscription)
            if sequence != newest["sequence"] + 1:
                return False
            start_bytes, end_bytes = newest["end_bytes"], newest["end_bytes"] + len(notification.body)
            least = max(newest["first"], sequence - maximum + 1)
            kept = await _oldest(db, subscription, least, start_bytes={"$gte": end_bytes - max_bytes})
        first = kept["sequence"] if kept else sequence
        place = {"first": first, "start_bytes": start_bytes, "end_bytes": end_bytes}
        async with self._database.reach(BULK_TIMEOUT_S) as db:
            if not await _insert(db, subscription, notification, place):
                return False
            # The number may have been free only because a rival's was stored and let go meanwhile.
            first = (await _newest(db, subscription))["first"]
            if first > newest["first"]:
                await _remove(db, {"subscription": subscription, "sequence": {"$lt": first}})
        return bool(first <= sequence)

    async def after(self, subscription: str, sequence: int, max_bytes: int) -> list[Notification]:
        async with self._database.reach() as db:
            newest = await _newest(db, subscription)
            if sequence >= newest["sequence"]:
                return []
            oldest = await _oldest(db, subscription, max(sequence + 1, newest["first"]))
        if oldest is None:
            return []
        page = {
            "subscription": subscription,
            "sequence": {"$gte": oldest["sequence"]},
            "end_bytes": {"$lte": max(oldest["end_bytes"], oldest["start_bytes"] + max_bytes)},
        }
        async with self._database.reach(BULK_TIMEOUT_S) as db:
            rows = await db[NOTIFICATIONS].find(page).sort("sequence").to_list()
            return [Notification(int(row["sequence"]), row["at"], await _body(db, row)) for row in rows]

    async def spans(self, subscriptions: Collection[str]) -> dict[str, Span]:
        ends = {"_id": "$subscription", "first": {"$first": "$first"}, "last": {"$first": "$sequence"}}
        pipeline: list[Row] = [
            {"$match": {"subscription": {"$in": list(subscriptions)}}},
            {"$sort": {"subscription": -1, "sequence": -1}},
            {"$group": ends},
        ]
        async with self._database.reach() as db:
            rows = await (await db[NOTIFICATIONS].aggregate(pipeline)).to_list()
        return {row["_id"]: Span(int(row["first"]), int(row["last"])) for row in rows}

    async def purge(self, subscription: str) -> None:
        async with self._database.reach(BULK_TIMEOUT_S) as db:
            await _remove(db, {"subscription": subscription})


async def _newest(db: AsyncDatabase[Row], subscription: str) -> Row:
    found = await db[NOTIFICATIONS].find_one(
        {"subscription": subscription}, {"body": False}, sort=[("sequence", -1)]
    )
    return found or _NONE_YET


async def _oldest(db: AsyncDatabase[Row], subscription: str, least: int, **where: Row) -> Row | None:
    return await db[NOTIFICATIONS].find_one(
        {"subscription": subscription, "sequence": {"$gte": least}, **where},
        {"body": False},
        sort=[("sequence", 1)],
    )


async def _insert(db: AsyncDatabase[Row], subscription: str, notification: Notification, place: Row) -> bool:
    """The parts of one that is not stored stay until its number is let go."""
    key = {"subscription": subscription, "sequence": notification.sequence}
    body, writer = notification.body, secrets.token_hex(12)
    for start in range(_PART_BYTES, len(body), _PART_BYTES):
        part = {"writer": writer, "start": start, "body": body[start : start + _PART_BYTES]}
        await db[NOTIFICATION_PARTS].insert_one(key | part)
    row = {"_id": key, **key, **place, "at": notification.at, "writer": writer, "body": body[:_PART_BYTES]}
    try:
        await db[NOTIFICATIONS].insert_one(row)
    except DuplicateKeyError:
        return False
    return True


async def _body(db: AsyncDatabase[Row], row: Row) -> bytes:
    body: bytes = row["body"]
    size_bytes = row["end_bytes"] - row["start_bytes"]
    if len(body) < size_bytes:
        parts = await db[NOTIFICATION_PARTS].find(row["_id"] | {"writer": row["writer"]}).to_list()
        body += b"".join(part["body"] for part in sorted(parts, key=lambda part: part["start"]))
    if len(body) < size_bytes:
        raise Unavailable("A notification was let go while it was being read.", retry_after_s=1)
    return body


async def _remove(db: AsyncDatabase[Row], where: Row) -> None:
    await db[NOTIFICATIONS].delete_many(where)
    await db[NOTIFICATION_PARTS].delete_many(where)
