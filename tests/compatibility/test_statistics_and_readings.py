"""Statistics at format 2, and a log of pushed readings. When one fails, fix the code, not the specimen."""

from pathlib import Path

import pytest
from bson import json_util
from pymongo import MongoClient

from acoca.interfaces.statistics import COUNTERS
from tests.compatibility.stored_3 import ARCHIVE, COUNTED_AT, SENSORS, statistics_in
from tests.compatibility.test_promises import as_of, unpack
from tests.support.feeds import Feeds
from tests.support.ingest import running_ingest
from tests.support.mongo import mongo_url  # noqa: F401


@pytest.fixture
def seen(tmp_path):
    return unpack(tmp_path, Path(__file__).with_name(ARCHIVE))


@pytest.fixture(params=["sqlite", pytest.param("mongo", marks=pytest.mark.slow)])
def url(request, seen, tmp_path):
    """That of the records, with the specimen in them."""
    if request.param == "sqlite":
        return None
    url = request.getfixturevalue("mongo_url")
    with MongoClient(url) as client:
        for name, rows in json_util.loads((tmp_path / "mongo.json").read_text()).items():
            for row in rows:
                row.pop("expires_at", None)  # or the server would remove it, by its own clock
            client.get_default_database()[name].insert_many(rows)
    return url


async def test_every_counter_reads_as_it_did(seen, url, tmp_path):
    async with statistics_in(tmp_path / "data", url) as statistics:
        summary = await statistics.summary(COUNTED_AT - 600, COUNTED_AT + 600, "ann", ["sla"], None)
    ((group, counts),) = summary.rows.items()
    assert group.sla == "gold"
    assert as_of(seen["counts"], dict(zip(COUNTERS, counts, strict=True))) == seen["counts"]


async def test_the_readings_are_served_and_the_log_goes_on(url, tmp_path):
    async with Feeds() as feeds, running_ingest(feeds, tmp_path / "data", SENSORS, url) as rig:
        north, west = {"id": "nörd", "free": 3, "open": True}, {"id": "west", "free": 0, "open": None}
        assert await rig.rows() == [north, west]
        rig.clock.now += 2
        assert (await rig.send({"id": "west", "open": False})).accepted == 1
        assert await rig.rows() == [north, west | {"open": False}]
