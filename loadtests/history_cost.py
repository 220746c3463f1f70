"""What recording a large feed costs: processor time, disk space, and delay to the event loop."""

import asyncio
import random
import statistics
import tempfile
import time
from pathlib import Path

import msgspec
import uvloop

from acoca.config import Config, LiveConfig
from acoca.domain.context import Snapshot, Source
from acoca.interfaces.history import Series
from acoca.records.history.reader import StoredHistory
from acoca.records.history.recorder import HistoryRecorder
from acoca.records.sqlite.database import Database
from acoca.records.sqlite.history import MIGRATIONS, SqliteHistory

ROWS = 100_000
REFRESHES = 20
TICK_S = 0.001
LIFETIMES = {"free": "1m", "temperature": "1m", "open": "1m", "name": "static"}
PROVIDER = {
    "type": "Park",
    "url": "http://127.0.0.1/parks",
    "items": "rows",
    "id": "id",
    "attributes": {name: {"lifetime": lifetime} for name, lifetime in LIFETIMES.items()},
}


async def note_delays(delays_s: list[float]) -> None:
    while True:
        began_at = time.perf_counter()
        await asyncio.sleep(TICK_S)
        delays_s.append(time.perf_counter() - began_at - TICK_S)


async def measure(store: SqliteHistory) -> None:
    config, rng = Config.model_validate({"providers": {"parks": PROVIDER}}), random.Random(1)
    source = Source("parks", config.providers["parks"].revision)
    ids = sorted(f"s{number}" for number in range(ROWS))
    rows = ((rng.randrange(500), rng.randrange(300) / 10, True, f"Station {entity}") for entity in ids)
    values = [msgspec.json.encode(dict(zip(LIFETIMES, row, strict=True))) for row in rows]
    recorder = HistoryRecorder(LiveConfig(config), store, time.time)
    delays_s: list[float] = []
    ticking = asyncio.create_task(note_delays(delays_s))
    began_s = time.process_time()
    for at in range(5, 5 * REFRESHES + 1, 5):
        recorder.record(Snapshot(source, at, at, at, tuple(LIFETIMES), ids, values))
        await recorder.flush()
    ticking.cancel()
    print(f"processor time a refresh: {(time.process_time() - began_s) / REFRESHES * 1000:.0f} ms")
    print(f"space a refresh: {await store.size_bytes() / REFRESHES / 1e6:.2f} MB")
    percentiles = statistics.quantiles(delays_s, n=100)
    print(f"event loop delay: median {percentiles[49] * 1000:.1f} ms, 99th {percentiles[98] * 1000:.1f} ms")
    began_s = time.process_time()
    points, _ = await StoredHistory(store).points(Series("Park", "s77", "free"), 0, 10**15, REFRESHES)
    print(f"reading a point: {(time.process_time() - began_s) / len(points) * 1000:.2f} ms")


async def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        database = Database(Path(folder) / "history.sqlite", MIGRATIONS)
        try:
            await measure(SqliteHistory(database))
        finally:
            await database.close()


if __name__ == "__main__":
    uvloop.run(main())
