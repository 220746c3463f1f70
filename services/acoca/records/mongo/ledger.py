"""The ledger's collections. How a batch gets into the rows is in `batch_commit`."""

from __future__ import annotations

from acoca.records.ledger_store import Batch, Grouping, Subtotal, TimeRange
from acoca.records.mongo.batch_commit import CommitShards
from acoca.records.mongo.database import BULK_TIMEOUT_S, MongoDatabase, remove_some
from acoca.records.mongo.schema import LEDGER, LEDGER_HORIZONS, Row


class MongoLedger:
    """Implements `LedgerStore`. A sum may hold part of a batch that is committed while it is being taken."""

    def __init__(self, database: MongoDatabase) -> None:
        self._database = database
        self._shards = CommitShards(database)

    async def shipped(self, segment: str) -> int:
        return await self._shards.position(segment)

    async def add(self, batch: Batch) -> None:
        await self._shards.add(batch)

    async def forget(self, segment: str) -> None:
        await self._shards.forget(segment)

    async def subtotals(
        self, time_ranges: list[TimeRange], parties: list[str] | None, grouping: Grouping, limit: int | None
    ) -> list[Subtotal]:
        await self._shards.settle()
        found: list[Subtotal] = []
        async with self._database.reach(BULK_TIMEOUT_S) as db:
            for time_range in time_ranges:
                pipeline = _summing(time_range, parties, grouping)
                if limit is not None:
                    if len(found) >= limit:
                        break
                    pipeline.append({"$limit": limit - len(found)})
                async with await db[LEDGER].aggregate(pipeline, allowDiskUse=True, batchSize=2_000) as rows:
                    found += [_subtotal(row) async for row in rows]
        return found

    async def horizons(self) -> dict[int, int]:
        async with self._database.reach() as db:
            return {row["_id"]: int(row["second"]) for row in await db[LEDGER_HORIZONS].find().to_list()}

    async def prune(self, span_s: int, horizon: int, limit: int) -> int:
        # Not left to a TTL index, which could remove a row before its horizon had moved.
        async with self._database.reach(BULK_TIMEOUT_S) as db:
            await db[LEDGER_HORIZONS].update_one({"_id": span_s}, {"$max": {"second": horizon}}, upsert=True)
            old = {"_id.span_s": span_s, "_id.second": {"$lt": horizon}}
            return await remove_some(db[LEDGER], old, "_id.second", limit)


def _summing(time_range: TimeRange, parties: list[str] | None, grouping: Grouping) -> list[Row]:
    within: Row = {
        "_id.span_s": time_range.span_s,
        "_id.second": {"$gte": time_range.since, "$lt": time_range.until},
    }
    if parties is not None:
        within["_id.party"] = {"$in": parties}
    key: Row = {"kind": "$_id.kind", "amount_micros": "$_id.amount_micros"}
    if grouping.bucket_s:
        key["start"] = {"$subtract": ["$_id.second", {"$mod": ["$_id.second", grouping.bucket_s]}]}
    if grouping.party:
        key["party"] = "$_id.party"
    if grouping.sla:
        key["sla"] = "$_id.sla"
    return [{"$match": within}, {"$group": {"_id": key, "count": {"$sum": "$count"}}}]


def _subtotal(row: Row) -> Subtotal:
    """The driver's 64-bit integers are a subclass, which encoders refuse."""
    key = row["_id"]
    start = int(key["start"]) if "start" in key else None
    amount_micros, count = int(key["amount_micros"]), int(row["count"])
    return Subtotal(start, key["kind"], key.get("party"), key.get("sla"), amount_micros, count)
