"""The statistics' collection."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from datetime import UTC, datetime, timedelta

from pymongo import UpdateOne

from acoca.interfaces.statistics import COUNTERS, Counts, Group, Split
from acoca.records.mongo.database import BULK_TIMEOUT_S, MongoDatabase, remove_some
from acoca.records.mongo.schema import STATISTICS, Row
from acoca.records.statistics.store import KEPT_S, Slot, StatisticsFilter


class MongoStatistics:
    """Implements `StatisticsStore`. A TTL index removes the old rows that no gateway is there to expire."""

    def __init__(self, database: MongoDatabase) -> None:
        self._database = database

    async def put(self, rows: Mapping[Slot, Counts]) -> None:
        if updates := [_update(slot, counts) for slot, counts in rows.items()]:
            async with self._database.reach(BULK_TIMEOUT_S) as db:
                await db[STATISTICS].bulk_write(updates, ordered=False)

    async def sums(
        self, rows: StatisticsFilter, by: Collection[Split], bucket_s: int | None, limit: int
    ) -> dict[Group, Counts]:
        within: Row = {"_id.span_s": rows.span_s, "_id.start": {"$gte": rows.since, "$lt": rows.until}}
        if rows.consumer is not None:
            within["_id.consumer"] = rows.consumer
        key: Row = {split: f"$_id.{split}" for split in by}
        if bucket_s:
            key["start"] = {"$subtract": ["$_id.start", {"$mod": ["$_id.start", bucket_s]}]}
        pipeline: list[Row] = [
            {"$match": within},
            {"$group": {"_id": key, **{name: {"$sum": f"${name}"} for name in COUNTERS}}},
            {"$limit": limit},
        ]
        async with self._database.reach(BULK_TIMEOUT_S) as db:
            cursor = await db[STATISTICS].aggregate(pipeline, allowDiskUse=True, batchSize=500)
            async with cursor:
                return {_group(row["_id"]): [int(row[name]) for name in COUNTERS] async for row in cursor}

    async def expire(self, span_s: int, before: int, limit: int) -> int:
        async with self._database.reach(BULK_TIMEOUT_S) as db:
            old = {"_id.span_s": span_s, "_id.start": {"$lt": before}}
            return await remove_some(db[STATISTICS], old, "_id.start", limit)


def _update(slot: Slot, counts: Counts) -> UpdateOne:
    """A row's totals only grow, so with `$max` a write that lands late undoes nothing."""
    expires_at = datetime.now(UTC) + timedelta(seconds=KEPT_S[slot.span_s] + slot.span_s)
    totals = {name: count for name, count in zip(COUNTERS, counts, strict=True) if count}
    return UpdateOne({"_id": slot._asdict()}, {"$max": {**totals, "expires_at": expires_at}}, upsert=True)


def _group(key: Row) -> Group:
    return Group(int(key["start"]) if "start" in key else None, key.get("consumer"), key.get("sla"))
