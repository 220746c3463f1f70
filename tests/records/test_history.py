import json
import random
import sqlite3
import zlib
from contextlib import closing

import pytest

from acoca.config import Config, LiveConfig
from acoca.domain.context import Snapshot, Source
from acoca.domain.errors import BadRequest, ConfigError, Unavailable
from acoca.interfaces.history import Series
from acoca.records.history import reader, recorder
from acoca.records.history.blocks import shards_of
from acoca.records.history.factory import open_history, open_recorder
from tests.support.providers import listing

PROVIDER = listing({"free": "1m", "name": "static"}, url="http://127.0.0.1/parks")
END_MS = 10**15


def configured(**history):
    return Config.model_validate({"providers": {"parks": PROVIDER, "spare": PROVIDER}, "history": history})


def snapshot(at, free, *, times=(), provider="parks", sent_at=None):
    """`free` is by entity."""
    source = Source(provider, configured().providers[provider].revision)
    values = [json.dumps({"free": value, "name": "Never changes"}).encode() for value in free.values()]
    sent_at = sent_at or at
    return Snapshot(source, sent_at, sent_at, at, ("free", "name"), list(free), values, list(times))


class Rig:
    def __init__(self, store):
        self.now = 1e6
        self.store = store
        self.config = LiveConfig(configured())
        self.history = reader.StoredHistory(store)
        self.restart()

    def restart(self):
        self.recorder = recorder.HistoryRecorder(self.config, self.store, lambda: self.now)

    async def record(self, *snapshots):
        for each in snapshots:
            self.recorder.record(each)
        await self.recorder.flush()

    async def pages(self, read, entity, limit, *more):
        since_ms, found = 0, []
        while since_ms is not None:
            page, since_ms = await read(Series("Park", entity, "free"), since_ms, END_MS, limit, *more)
            found += page
        return found

    async def points(self, entity="a", limit=1000):
        points = await self.pages(self.history.points, entity, limit)
        return [(point.at_ms / 1000, json.loads(bytes(point.value))) for point in points]

    async def stored(self, entity="a"):
        blocks = await self.store.find("Park", shards_of(entity), 0, END_MS, 1000)
        return [zlib.decompress(block.body) for block in blocks]


@pytest.fixture
def rig(history_store):
    return Rig(history_store)


async def test_a_repeated_reading_is_stored_once_and_static_values_never(rig):
    await rig.record(snapshot(10, {"a": 1}), snapshot(10, {"a": 1}, sent_at=15))
    await rig.record(snapshot(10.4, {"a": 1}, sent_at=17.4))  # An upstream Age, in whole seconds.
    rig.restart()
    await rig.record(snapshot(10, {"a": 1}), snapshot(10.5, {"a": 1}))
    assert await rig.points() == [(10, 1), (10.5, 1)]
    assert [b"Never changes" in body for body in await rig.stored()] == [False, False]


async def test_rows_are_dated_by_their_own_times(rig):
    await rig.record(snapshot(50, {"a": 1, "b": 2, "undated": 3}, times=[10, 20, 0]))
    await rig.record(snapshot(60, {"a": 1, "b": 4, "undated": 3}, times=[10, 30, 0]))
    assert [await rig.points(each) for each in ("a", "b", "undated")] == [[(10, 1)], [(20, 2), (30, 4)], []]
    assert len(await rig.stored()) == 1


async def test_a_page_never_splits_the_points_of_one_instant(rig):
    await rig.record(
        *(snapshot(at, {"a": at}, provider=name) for at in (1, 2) for name in ("parks", "spare"))
    )
    assert await rig.points(limit=1) == [(1, 1), (1, 1), (2, 2), (2, 2)]


@pytest.mark.parametrize("limit", [1, 7, 1000])
async def test_pages_and_buckets_agree_with_what_was_recorded(rig, monkeypatch, limit):
    monkeypatch.setattr(reader, "_BLOCKS_PER_STEP", 3)
    monkeypatch.setattr(reader, "MAX_SCANNED_BLOCKS", 24)
    rng, expected = random.Random(limit), {}
    for turn in range(50):
        free = {str(number): rng.randrange(99) for number in range(rng.choice([1, 20, 300, 1100]))}
        times = [1 + turn * 10 + rng.randrange(40) for _ in free]
        free["0"] = expected.setdefault(times[0], free["0"])
        if turn % 9 == 0:
            rig.restart()
        await rig.record(snapshot(999, free, times=times))
    assert await rig.points("0", limit) == sorted(expected.items())
    buckets = await rig.pages(rig.history.buckets, "0", limit, 30_000)
    assert sum(bucket.count for bucket in buckets) == len(expected)
    for bucket in buckets:
        values = [expected[at] for at in sorted(expected) if at // 30 * 30_000 == bucket.start_ms]
        assert (bucket.count, bucket.min, bucket.max) == (len(values), min(values), max(values))
        assert (bucket.mean, bytes(bucket.last)) == (sum(values) / len(values), b"%d" % values[-1])
    with pytest.raises(BadRequest, match="shorter 'bucket'"):
        await rig.pages(rig.history.buckets, "0", limit, 10**9)


async def test_old_readings_go_by_age_and_by_size(rig):
    rig.config.replace(configured(retention="1h", max_size="1MiB"))
    await rig.record(snapshot(1, {"a": 1}))
    rig.now += 3601
    await rig.record(snapshot(2, {"a": 2}))
    assert await rig.points() == [(2, 2)]
    rng = random.Random(1)
    for at in range(3, 403, 100):
        rig.now += 1
        await rig.record(*(snapshot(at + n, {"a": rng.randbytes(4000).hex()}) for n in range(100)))
    kept = [at for at, _ in await rig.points()]
    assert 2 < kept[0] < kept[-1] == 402
    assert await rig.store.size_bytes() <= 2**20


async def test_large_readings_whose_ids_hash_alike_are_all_stored(rig):
    ids = [name for name in map(str, range(100_000)) if zlib.crc32(name.encode()) % 1024 == 0][:80]
    await rig.record(snapshot(1, dict.fromkeys(ids, "x" * 200_000)))
    assert max(map(len, await rig.stored(ids[0]))) < 3 * 2**20
    assert [len(await rig.points(name)) for name in (ids[0], ids[-1])] == [1, 1]


async def test_what_cannot_be_written_is_dropped_and_counted(rig, monkeypatch, caplog):
    async def unavailable(*_):
        raise Unavailable("The store is unavailable.")

    with monkeypatch.context() as patch:
        patch.setattr(rig.store, "add", unavailable)
        await rig.record(snapshot(1, {"a": 1, "b": 1}))
    assert "2 so far. The store is unavailable." in caplog.text
    await rig.record(snapshot(1, {"a": 1, "huge": "x" * 2**18}))
    monkeypatch.setattr(recorder, "MAX_QUEUED_BYTES", 1)
    await rig.record(snapshot(2, {"a": 2}), snapshot(3, {"a": 3}))
    assert (await rig.points(), rig.recorder.dropped.total()) == ([(1, 1), (2, 2)], 4)


async def test_nothing_is_recorded_while_it_is_off(rig):
    rig.config.replace(configured(enabled=False))
    await rig.record(snapshot(1, {"a": 1}))
    assert await rig.points() == []


async def test_the_queue_is_written_on_leaving_and_a_newer_file_is_refused(tmp_path):
    async with open_recorder(LiveConfig(configured()), tmp_path, lambda: 5.0) as opened:
        opened.record(snapshot(1, {"a": 1}))
    async with open_history(configured(), tmp_path) as history:
        points, _ = await history.points(Series("Park", "a", "free"), 0, END_MS, 9)
    assert [point.at_ms for point in points] == [1000]
    with closing(sqlite3.connect(tmp_path / "history.sqlite")) as db:
        db.execute("PRAGMA user_version = 99")
    with pytest.raises(ConfigError, match="format 99"):
        await open_history(configured(), tmp_path).__aenter__()
