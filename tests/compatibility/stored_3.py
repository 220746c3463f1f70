"""Makes the third specimen, by the real writers: python -m tests.compatibility.stored_3 FOLDER

It holds statistics at format 2 and a log of pushed readings, on SQLite and on MongoDB. Like the others, it
is never made again.
"""

import asyncio
import json
import sys
import tarfile
import tempfile
from pathlib import Path

from bson import json_util

from acoca.config import Config
from acoca.interfaces.statistics import COUNTERS
from acoca.records.statistics.factory import open_statistics
from tests.compatibility.stored import anonymous
from tests.support.feeds import Feeds
from tests.support.ingest import pushed, running_ingest
from tests.support.mongo import Mongod

ARCHIVE = "statistics-2-readings-1.tar.xz"
COUNTED_AT = 1_790_000_000
SENSORS = {"sensors": pushed("free", "open", ingest={"removed": "gone"})}


def statistics_in(data_dir, url, take=dict):
    """They expire by age, so the clock stands still."""
    config = Config.model_validate({"providers": {}, "records": {"url": url}})
    return open_statistics(config, data_dir, take, lambda: COUNTED_AT)


async def _store(data_dir, url, counts):
    untaken = [{("ann", "gold"): [counts[name] for name in COUNTERS]}]
    async with statistics_in(data_dir, url, lambda: untaken.pop() if untaken else {}):
        pass
    async with Feeds() as feeds, running_ingest(feeds, data_dir, SENSORS, url) as rig:
        await rig.send({"id": "nörd", "free": 4, "open": True}, {"id": "south", "free": 1})
        rig.clock.now += 1
        await rig.send({"id": "nörd", "free": 3}, {"id": "south", "gone": True}, {"id": "west", "free": 0})


def main(into):
    counts = {name: number for number, name in enumerate(COUNTERS, 1)}  # so that no two can be swapped
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for name in ("data", "mongo"):
            (folder / name).mkdir()
        asyncio.run(_store(folder / "data", None, counts))
        with Mongod(folder / "mongo") as mongod, mongod.client() as client:
            asyncio.run(_store(folder, mongod.url(), counts))
            db = client.get_default_database()
            dump = {
                name: rows for name in sorted(db.list_collection_names()) if (rows := list(db[name].find()))
            }
        (folder / "mongo.json").write_text(
            json_util.dumps(dump, json_options=json_util.CANONICAL_JSON_OPTIONS)
        )
        (folder / "seen.json").write_text(json.dumps({"counts": counts}))
        with tarfile.open(Path(into) / ARCHIVE, "x:xz") as archive:
            for name in ("data", "mongo.json", "seen.json"):
                archive.add(folder / name, name, filter=anonymous)


if __name__ == "__main__":
    main(sys.argv[1])
