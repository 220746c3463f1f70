"""Cache memory while a real cluster's slots move."""

import asyncio
import itertools
import random

import pytest
from redis.crc import key_slot

from acoca.domain.context import Source
from acoca.domain.errors import Unavailable
from acoca.memory import layout
from acoca.memory.redis_memory import RedisMemory
from tests.support.cluster import empty_cluster
from tests.support.snapshots import SOURCE, snapshot

pytestmark = pytest.mark.xdist_group("cluster")

SOURCES = [Source("cars", "r", (str(number),)) for number in range(12)]
STREAM_SLOT = key_slot(layout.CHANGE_STREAM.encode())


def slot_of(source):
    return key_slot(layout.Keys.of(source).head.encode())


def version(source, at):
    return snapshot(float(at), source=source, rows=1_200 if SOURCES.index(source) % 3 == 0 else 3)


@pytest.fixture
def cluster():
    return empty_cluster()


@pytest.fixture
async def memory(cluster):
    async with RedisMemory(cluster.url, timeout_s=10) as memory:
        yield memory


async def test_a_reshard_under_load_gives_no_wrong_read_and_lets_no_stale_write_win(cluster, memory):
    newest, written, times = dict.fromkeys(SOURCES, 1), [], itertools.count(2)
    for source in SOURCES:
        await memory.write(version(source, 1))
    for node in cluster.nodes:
        assert node.redis.dbsize()
        node.redis.config_resetstat()
    start = await memory.changes("", 0)

    def reshard():
        for slot in [STREAM_SLOT, *map(slot_of, SOURCES)] * 2:
            cluster.move(slot)

    async def write(rng):
        while not resharding.done():
            source, at = rng.choice(SOURCES), next(times)
            if await memory.write(version(source, at)):
                written.append((source, at))
                newest[source] = max(newest[source], at)
            assert not await memory.write(version(source, newest[source] - 0.5))

    async def read(rng):
        while not resharding.done():
            source = rng.choice(SOURCES)
            floor = newest[source]
            held = await replica.read(source, 0)
            assert held == version(source, held.sent_at)
            assert held.sent_at >= floor

    async def follow(cursor):
        heard = []
        while not load.done() or len(heard) < len(written):
            news = await replica.changes(cursor, 0.05)
            assert news.complete
            cursor = news.cursor
            heard += [(change.source, change.sent_at) for change in news.changes]
        return heard

    async with RedisMemory(cluster.nodes[1].url, timeout_s=10) as replica:
        resharding = asyncio.create_task(asyncio.to_thread(reshard))
        load = asyncio.gather(*(work(random.Random(seed)) for seed, work in enumerate([write, read] * 3)))
        heard, *_ = await asyncio.gather(follow(start.cursor), load, resharding)
        assert sorted(heard) == sorted(written)
        assert [await replica.read(s, 0) for s in SOURCES] == [version(s, newest[s]) for s in SOURCES]
    refusals = {name for node in cluster.nodes for name in node.redis.info("errorstats")}
    assert "errorstat_MOVED" in refusals


async def test_a_source_whose_keys_are_parted_waits_until_they_are_together(cluster, memory):
    await memory.write(snapshot(2.0))
    move = slot_of(SOURCE), *cluster.begin_move(slot_of(SOURCE))
    try:
        cluster.move_key(*move)
        calls = asyncio.gather(memory.read(SOURCE, 0), memory.write(snapshot(1.0, rows=1_500)))
        async with RedisMemory(cluster.url, timeout_s=0.3) as hasty:
            with pytest.raises(Unavailable, match="still being moved"):
                await hasty.read(SOURCE, 0)
        assert not calls.done()
    finally:
        cluster.end_move(*move)
    assert await calls == [snapshot(2.0), False]


async def test_the_stream_is_followed_to_a_node_that_does_not_own_it_yet(cluster, memory):
    start = await memory.changes("", 0)
    move = STREAM_SLOT, *cluster.begin_move(STREAM_SLOT)
    try:
        cluster.move_key(*move)
        await memory.write(snapshot())
        news = await memory.changes(start.cursor, 0)
    finally:
        cluster.end_move(*move)
    assert (news.complete, len(news.changes)) == (True, 1)


async def test_an_inventory_that_a_move_overtakes_is_refused_rather_than_short(cluster, memory):
    async def rest(page):
        sources = {entry.source for entry in page.holdings}
        return sources | await rest(await memory.inventory(page.cursor)) if page.cursor else sources

    for source in SOURCES:
        await memory.write(snapshot(source=source))
    first = await memory.inventory("")
    cluster.move(slot_of(SOURCES[0]))
    with pytest.raises(Unavailable, match="slots are moving"):
        await rest(first)
    assert await rest(await memory.inventory("")) == set(SOURCES)


async def test_a_commit_that_finds_all_its_keys_on_a_moving_slot_is_not_stopped_half_way(cluster):
    source, moves = SOURCES[0], []
    async with RedisMemory(cluster.url, timeout_s=10) as memory:
        for at in (1, 2):  # the second leaves previous rows behind
            await memory.write(version(source, at))
        commit = memory._commit

        async def commit_during_a_move(*arguments):
            moves.append((slot_of(source), *cluster.begin_move(slot_of(source))))
            committing = asyncio.ensure_future(commit(*arguments))
            await asyncio.wait([committing], timeout=0.1)
            cluster.end_move(*moves[0])
            return await committing

        memory._commit = commit_during_a_move
        assert await memory.write(version(source, 3))
        assert await memory.read(source, 0) == version(source, 3)
