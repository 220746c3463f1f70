"""The MongoDB collections, and their migrations.

Whatever must be unique is an `_id`, so indexes decide speed and expiry, never correctness.
"""

from __future__ import annotations

from collections.abc import Awaitable, Callable
from typing import Any

from pymongo.asynchronous.database import AsyncDatabase

from acoca.domain.errors import ConfigError

Row = dict[str, Any]

# The prefix keeps them apart from those of any other program in the same database.
FORMAT = "acoca_format"
LEDGER = "acoca_ledger"
LEDGER_SHARDS = "acoca_ledger_lanes"
LEDGER_HORIZONS = "acoca_ledger_horizons"
DOCUMENTS = "acoca_documents"
NOTIFICATIONS = "acoca_notifications"
NOTIFICATION_PARTS = "acoca_notification_parts"
HISTORY = "acoca_history"
READINGS = "acoca_readings"
READING_FLOORS = "acoca_reading_floors"
STATISTICS = "acoca_statistics"


async def _create_indexes(db: AsyncDatabase[Row]) -> None:
    await db[LEDGER].create_index(["_id.span_s", "_id.second"])
    await db[DOCUMENTS].create_index("_id.kind")
    await db[NOTIFICATIONS].create_index(["subscription", "sequence", "start_bytes", "end_bytes"])
    await db[NOTIFICATION_PARTS].create_index(["subscription", "sequence"])
    await db[HISTORY].create_index(["type", "shard", "first_ms", "digest"])
    await db[HISTORY].create_index("recorded_at")
    await db[STATISTICS].create_index(["_id.span_s", "_id.start"])
    await db[STATISTICS].create_index("expires_at", expireAfterSeconds=0)


async def _allow_caused_charges(db: AsyncDatabase[Row]) -> None:
    """Rows stay as they are. The version keeps out a reader that cannot apply a batch with the new kinds."""


# Step N takes format N to N + 1. A released step never changes: a new format is a new step.
# A step may be cut short and run again, and by several processes at once.
MIGRATIONS: tuple[Callable[[AsyncDatabase[Row]], Awaitable[None]], ...] = (
    _create_indexes,
    _allow_caused_charges,
)


async def prepare(db: AsyncDatabase[Row]) -> None:
    """Create or migrate the database. Raises `ConfigError`, having changed nothing, if it is too new."""
    stored = await db[FORMAT].find_one({"_id": "records"})
    version = stored.get("version") if stored else 0
    if not isinstance(version, int) or version > len(MIGRATIONS):
        raise ConfigError(
            f"The MongoDB database {db.name!r} has records format {version}, and this acoca reads up to "
            f"{len(MIGRATIONS)}; upgrade acoca or name another database in records.url"
        )
    for reached, step in enumerate(MIGRATIONS[version:], version + 1):
        await step(db)
        await db[FORMAT].update_one({"_id": "records"}, {"$max": {"version": reached}}, upsert=True)
