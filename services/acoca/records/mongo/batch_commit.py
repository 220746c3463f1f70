"""Idempotent commits of ledger batches, using only single-document writes.

A segment belongs to one of a few shards. A shard is a document that holds its segments' positions, a serial
that only grows, and at most one pending batch.

1. Commit: one write, if the serial is still the one that was read, stores the batch as pending and moves the
   position and the serial on. From then on the batch counts, whoever dies.
2. Apply: each row takes its share, unless it has seen this serial of this shard, or a later one.
3. Clear: the pending batch is dropped, if the serial is still its own.

Whoever finds a batch pending, reader or writer, does steps 2 and 3 before anything else. So a shard's batches
are applied in order, and any write may be repeated, or land however late, without effect.
"""

from __future__ import annotations

import asyncio
import time
import zlib
from collections.abc import Mapping
from hashlib import blake2b

import msgspec
from pymongo import UpdateOne
from pymongo.errors import DuplicateKeyError

from acoca.domain.errors import Unavailable
from acoca.records.entries import Charge
from acoca.records.ledger_store import Batch
from acoca.records.mongo.database import BULK_TIMEOUT_S, MongoDatabase
from acoca.records.mongo.schema import LEDGER, LEDGER_SHARDS, Row

_SHARDS = 16  # Part of the format: a segment must never change shards. Stored names call them lanes.
_ROWS_PER_WRITE = 500
_MAX_ATTEMPTS = 50

_Share = tuple[int, Charge, int]
"""A span, a charge and how many of it."""

_decode_shares = msgspec.json.Decoder(list[_Share]).decode


class CommitShards:
    """The shard documents through which batches are committed."""

    def __init__(self, database: MongoDatabase) -> None:
        self._database = database

    async def position(self, segment: str) -> int:
        return _position(await self._settled(_shard_of(segment)), segment)

    async def add(self, batch: Batch) -> None:
        pending = await asyncio.to_thread(_pack, batch.counts)
        for _attempt in range(_MAX_ATTEMPTS):
            shard = await self._settled(_shard_of(batch.segment))
            if _position(shard, batch.segment) != batch.start:
                return
            if serial := await self._commit(shard, batch, pending):
                await self._finish(shard["_id"], serial, pending)
                return
        raise Unavailable("Too many others are adding to the ledger at once.")

    async def forget(self, segment: str) -> None:
        async with self._database.reach() as db:
            await db[LEDGER_SHARDS].update_one(
                {"_id": _shard_of(segment)}, {"$unset": {f"positions.{_field_of(segment)}": ""}}
            )

    async def settle(self) -> None:
        """On return, the rows hold all of every batch that was committed before the call."""
        async with self._database.reach() as db:
            unsettled = await db[LEDGER_SHARDS].find({"pending": {"$exists": True}}, ["_id"]).to_list()
        for shard in unsettled:
            await self._settled(shard["_id"])

    async def _settled(self, name: str) -> Row:
        """The shard as of a commit that is durable, and wholly applied."""
        async with self._database.reach() as db:
            shard = await db[LEDGER_SHARDS].find_one({"_id": name})
            if shard and "pending" in shard:
                # A read can show a commit that a crash would still undo. What a write returns is durable.
                shard = await db[LEDGER_SHARDS].find_one_and_update({"_id": name}, {"$inc": {"helped": 1}})
        if shard and "pending" in shard:
            await self._finish(name, shard["serial"], shard["pending"])
        return shard or {"_id": name, "serial": 0, "positions": {}}

    async def _commit(self, shard: Row, batch: Batch, pending: bytes) -> int | None:
        """The batch's serial, or None if another batch came first."""
        # Following the clock keeps it ahead of the rows, even if a restore brings back an older shard.
        serial: int = max(shard["serial"] + 1, time.time_ns() // 1000)
        change = {"serial": serial, "pending": pending, f"positions.{_field_of(batch.segment)}": batch.end}
        async with self._database.reach() as db:
            try:
                await db[LEDGER_SHARDS].update_one(
                    {"_id": shard["_id"], "serial": shard["serial"]}, {"$set": change}, upsert=True
                )
            except DuplicateKeyError:  # The shard is there, with another serial.
                return None
        return serial

    async def _finish(self, name: str, serial: int, pending: bytes) -> None:
        shares = _decode_shares(zlib.decompress(pending))
        for start in range(0, len(shares), _ROWS_PER_WRITE):
            updates = [_update(name, serial, share) for share in shares[start : start + _ROWS_PER_WRITE]]
            async with self._database.reach(BULK_TIMEOUT_S) as db:
                await db[LEDGER].bulk_write(updates, ordered=False)
        async with self._database.reach() as db:
            await db[LEDGER_SHARDS].update_one({"_id": name, "serial": serial}, {"$unset": {"pending": ""}})


def _shard_of(segment: str) -> str:
    return f"lane{zlib.crc32(segment.encode()) % _SHARDS}"


def _field_of(segment: str) -> str:
    """A file's name may hold what a field's name may not."""
    return blake2b(segment.encode(), digest_size=16).hexdigest()


def _position(shard: Row, segment: str) -> int:
    return int(shard["positions"].get(_field_of(segment), 0))


def _pack(counts: Mapping[int, Mapping[Charge, int]]) -> bytes:
    """Even uncompressed, a whole segment's shares take well under the 16 MiB of a document."""
    shares = [(span_s, *counted) for span_s, charges in counts.items() for counted in charges.items()]
    return zlib.compress(msgspec.json.encode(shares), 1)


def _update(shard: str, serial: int, share: _Share) -> UpdateOne:
    """Names appear only in the filter, where text is never read as an expression."""
    span_s, charge, count = share
    seen = {"$ifNull": [f"$seen.{shard}", 0]}
    change = {
        "count": {"$add": [{"$ifNull": ["$count", 0]}, {"$cond": [{"$lt": [seen, serial]}, count, 0]}]},
        f"seen.{shard}": {"$max": [seen, serial]},
    }
    return UpdateOne({"_id": {"span_s": span_s, **charge._asdict()}}, [{"$set": change}], upsert=True)
