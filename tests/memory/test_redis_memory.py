"""Races and faults that only a real server has."""

import asyncio
import os
import signal

import pytest
from msgspec.structs import replace
from redis import Redis
from redis.crc import key_slot

from acoca.domain.errors import ConfigError, Unavailable
from acoca.memory import layout
from acoca.memory.embedded import embedded_valkey
from acoca.memory.redis_memory import RedisMemory
from tests.support.snapshots import SOURCE, snapshot
from tests.support.valkey import server_pid
from tests.support.valkey import valkey_url as valkey_url

KEYS = layout.Keys.of(SOURCE)


@pytest.fixture
async def memory(valkey_url):
    async with RedisMemory(valkey_url, timeout_s=1.0) as memory:
        yield memory


@pytest.fixture
async def replica(valkey_url):
    async with RedisMemory(valkey_url) as memory:
        yield memory


@pytest.fixture
def redis(valkey_url):
    with Redis.from_url(valkey_url) as client:
        yield client


def before(memory, step, interruption):
    """Run `interruption` just before the next use of one of the memory's scripts."""
    script = getattr(memory, step)

    async def interrupted(*arguments):
        setattr(memory, step, script)
        await interruption()
        return await script(*arguments)

    setattr(memory, step, interrupted)


async def test_rows_lie_under_their_entity_ids_in_one_slot(memory, redis):
    for at in (1.0, 2.0):
        await memory.write(snapshot(at, rows=1500))
    assert redis.hget(KEYS.rows, "001499") == snapshot(2.0).values[0]
    assert {key.decode() for key in redis.keys("acoca:1:*")} == {*KEYS, layout.CHANGE_STREAM}
    assert len({key_slot(key.encode()) for key in (*KEYS, KEYS.staging(b"t"))}) == 1
    assert (redis.ttl(KEYS.rows), redis.ttl(KEYS.previous) > 0) == (-1, True)


async def test_a_large_snapshot_travels_in_pages(memory, redis):
    large = snapshot(rows=100_000)
    await memory.write(large)
    redis.config_resetstat()
    assert await memory.read(SOURCE, 0) == large
    calls = redis.info("commandstats")["cmdstat_evalsha"]
    assert calls["calls"] - calls["failed_calls"] == 100


def test_wide_rows_make_shorter_pages():
    values = [b"x" * layout.PAGE_BYTES * 2, *[b"x" * 4096] * 600]
    pages = [values[span] for span in layout.page_spans(values)]
    assert [value for page in pages for value in page] == values
    assert all(len(page) == 1 or sum(map(len, page)) <= layout.PAGE_BYTES for page in pages)


@pytest.mark.parametrize(("overtaken_by", "expected_at"), [([2.0], 1.0), ([2.0, 3.0], 3.0)])
async def test_a_read_that_writes_overtake_is_still_whole(memory, replica, overtaken_by, expected_at):
    async def overtake():
        for at in overtaken_by:
            await replica.write(snapshot(at, rows=1500))

    await memory.write(snapshot(1.0, rows=1500))
    before(memory, "_read_page", overtake)
    assert await memory.read(SOURCE, 0) == snapshot(expected_at, rows=1500)


async def test_selective_eviction_neither_clobbers_a_write_nor_undoes_an_eviction(memory, replica):
    await memory.write(snapshot(1.0))
    before(memory, "_commit", lambda: replica.write(snapshot(2.0)))
    await memory.evict(SOURCE, ("name",))
    assert await memory.read(SOURCE, 0) == snapshot(2.0)
    before(memory, "_commit", lambda: replica.evict(SOURCE, ()))
    await memory.evict(SOURCE, ("name",))
    assert await memory.read(SOURCE, 0) is None


async def test_staged_rows_expire_and_their_loss_fails_the_write(memory, redis):
    async def expire():
        (staging,) = redis.keys("*staging*")
        assert redis.ttl(staging) > 0
        redis.delete(staging)

    await memory.write(snapshot(1.0))
    before(memory, "_commit", expire)
    with pytest.raises(Unavailable, match="lost part of a write"):
        await memory.write(snapshot(2.0, rows=1500))
    assert await memory.read(SOURCE, 0) == snapshot(1.0)


@pytest.mark.parametrize(
    "damage",
    [
        ("DEL", KEYS.head),
        ("DEL", KEYS.rows),
        ("SET", KEYS.head, "x"),
        ("SET", KEYS.rows, "x"),
        ("HSET", KEYS.head, "head", "x"),
        ("HSET", KEYS.head, "sent_at", "x"),
        ("HDEL", KEYS.rows, "000001"),
        ("HSET", KEYS.rows, "001400", '{"free":0}'),
    ],
)
async def test_damaged_keys_are_absent(memory, redis, damage):
    await memory.write(snapshot(9.0, rows=1500))
    redis.execute_command(*damage)
    assert await memory.read(SOURCE, 0) is None
    assert (await memory.inventory("")).holdings == []
    assert await memory.write(snapshot(1.0))
    assert await memory.read(SOURCE, 0) == snapshot(1.0)


async def test_a_flush_shows_to_a_waiting_follower(memory, redis):
    start = await memory.changes("", 0)
    follower = asyncio.create_task(memory.changes(start.cursor, 600))
    while not redis.info("clients")["blocked_clients"]:
        await asyncio.sleep(0.001)
    redis.flushall()
    assert not (await follower).complete


async def test_an_entry_id_that_comes_round_again_is_not_the_same_entry(memory, redis):
    start = await memory.changes("", 0)
    redis.flushall()
    redis.xadd(layout.CHANGE_STREAM, {"mark": "00", "change": ""}, id=start.cursor.partition("/")[0])
    assert not (await memory.changes(start.cursor, 0)).complete


@pytest.mark.parametrize(
    "damage", [("SET", layout.CHANGE_STREAM, "x"), ("XADD", layout.CHANGE_STREAM, "*", "a", "b")]
)
async def test_a_damaged_stream_is_incomplete_and_recovers(memory, redis, damage):
    start = await memory.changes("", 0)
    redis.execute_command(*damage)
    seen = await memory.changes(start.cursor, 0)
    assert not seen.complete
    await memory.write(snapshot())
    assert len((await memory.changes(seen.cursor, 0)).changes) == 1


async def test_every_method_is_unavailable_without_a_server(tmp_path):
    async with RedisMemory(f"unix://:hunter2@{tmp_path}/none") as memory:
        for call in (
            memory.read(SOURCE, 0),
            memory.write(snapshot()),
            memory.evict(SOURCE, ()),
            memory.inventory(""),
            memory.changes("", 0),
        ):
            with pytest.raises(Unavailable) as raised:
                await call
            assert "hunter2" not in str(raised.value)


@pytest.mark.parametrize("url", ["redis://:hunter2/x@localhost", "unix:///none?hunter2=1"])
def test_a_bad_url_is_not_quoted(url):
    with pytest.raises(ConfigError) as raised:
        RedisMemory(url)
    assert "hunter2" not in str(raised.value)


async def test_a_frozen_or_full_server_is_unavailable_and_loses_nothing():
    async with (
        embedded_valkey() as url,
        RedisMemory(url) as memory,
        RedisMemory(url, timeout_s=0.05) as hasty,
    ):
        await memory.write(snapshot(1.0))
        pid = server_pid(url)
        os.kill(pid, signal.SIGSTOP)
        with pytest.raises(Unavailable):
            await hasty.read(SOURCE, 0)
        os.kill(pid, signal.SIGCONT)
        with Redis.from_url(url) as redis:
            redis.config_set("maxmemory", 1)
        with pytest.raises(Unavailable, match="maxmemory"):
            await memory.write(replace(snapshot(2.0), warnings=("late",)))
        assert await memory.read(SOURCE, 0) == snapshot(1.0)


async def test_a_command_that_outlives_the_close_leaves_no_connection(valkey_url):
    async with RedisMemory(valkey_url) as memory:
        await memory.read(SOURCE, 0)
    await memory.read(SOURCE, 0)
    pool = memory._router.client("").connection_pool
    assert {connection.is_connected for connection in pool._available_connections} == {False}


async def test_a_cancellation_is_never_lost(valkey_url):
    async def keep_reading():
        while True:
            await memory.read(SOURCE, 0)

    async with RedisMemory(valkey_url) as memory:
        for turns in range(40):
            reader = asyncio.create_task(keep_reading())
            for _ in range(turns):
                await asyncio.sleep(0)
            reader.cancel()
            await asyncio.wait([reader], timeout=5)
            assert not reader.cancel(), f"it went on when cancelled after {turns} turns"
