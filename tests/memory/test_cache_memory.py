"""What every cache memory must do."""

import asyncio
import json
import math

import pytest
from msgspec.structs import replace

from acoca.domain.context import Source
from acoca.interfaces.memory import Change, EntryMetadata
from acoca.memory.multi_site import MultiSiteMemory
from acoca.memory.redis_memory import RedisMemory
from acoca.sim.memory import DictMemory
from tests.support.cluster import empty_cluster
from tests.support.sites import NAMES, sites_at
from tests.support.snapshots import SOURCE, snapshot
from tests.support.valkey import valkey_url as valkey_url

KEPT = 5


@pytest.fixture(
    params=["dict", "redis", "sites", pytest.param("cluster", marks=pytest.mark.xdist_group("cluster"))]
)
async def memory(request, valkey_url):
    if request.param == "dict":
        yield DictMemory(changes_kept=KEPT)
    elif request.param == "sites":
        urls = {name: f"{valkey_url}?db={number}" for number, name in enumerate(NAMES)}
        async with MultiSiteMemory(sites_at(urls), changes_kept=KEPT) as memory:
            yield memory
    else:
        url = empty_cluster().url if request.param == "cluster" else valkey_url
        async with RedisMemory(url, changes_kept=KEPT) as memory:
            yield memory


@pytest.mark.parametrize("rows", [0, 1, 1000, 1001, 2500])
async def test_a_snapshot_comes_back_as_written(memory, rows):
    times = [number / 7 for number in range(rows)]
    written = replace(
        snapshot(1766193651.1234567, rows=rows), row_times=times, warnings=("w",), cost_micros=7
    )
    assert await memory.read(SOURCE, -math.inf) is None
    assert await memory.write(written)
    assert await memory.read(SOURCE, -math.inf) == written


async def test_any_text_serves_as_an_id_or_a_bound_value(memory):
    sources = [Source("p", "r", bound) for bound in [("a", "b"), ("a,b",), ("}{*",), ("",), ()]]
    written = [replace(snapshot(rows=4, source=s), ids=["", "\0", "head", "ÿ🚗"]) for s in sources]
    for each in written:
        await memory.write(each)
    assert [await memory.read(source, 0) for source in sources] == written


async def test_a_read_wants_strictly_later_to_the_last_bit(memory):
    at = 1766193651.1234567
    await memory.write(snapshot(at))
    assert await memory.read(SOURCE, at) is None
    assert await memory.read(SOURCE, math.inf) is None
    assert await memory.read(SOURCE, math.nextafter(at, 0)) == snapshot(at)


@pytest.mark.parametrize("rows", [1, 1500])
async def test_writes_are_ordered_by_observation_and_then_by_sending(memory, rows):
    at = 1766193651.1234567
    assert await memory.write(snapshot(at, observed_at=50.0))
    assert not await memory.write(snapshot(at + 9, observed_at=49.0, rows=rows))
    assert not await memory.write(snapshot(math.nextafter(at, 0), observed_at=50.0, rows=rows))
    assert await memory.read(SOURCE, 0) == snapshot(at, observed_at=50.0)
    assert await memory.write(snapshot(at, observed_at=50.0))
    assert await memory.write(snapshot(at - 9, observed_at=51.0, rows=rows))
    assert await memory.read(SOURCE, 0) == snapshot(at - 9, observed_at=51.0, rows=rows)


async def test_racing_writes_leave_the_newest_whole(memory):
    await asyncio.gather(
        *(memory.write(snapshot(at, rows=3000 - int(at) * 500)) for at in (3.0, 5.0, 1.0, 4.0))
    )
    assert await memory.read(SOURCE, 0) == snapshot(5.0, rows=500)


async def test_eviction_forgets_the_values_and_the_stamp(memory):
    await memory.write(snapshot(9.0))
    await memory.evict(SOURCE, ())
    assert await memory.read(SOURCE, 0) is None
    assert await memory.write(snapshot(1.0))


@pytest.mark.parametrize("rows", [2, 1500])
async def test_selective_evictions_add_up_and_keep_the_stamp(memory, rows):
    await memory.write(snapshot(9.0, rows=rows))
    await asyncio.gather(memory.evict(SOURCE, ("name", "unknown")), memory.evict(SOURCE, ("open",)))
    held = await memory.read(SOURCE, 0)
    assert (held.attributes, held.stamp) == (("free",), (9.0, 9.0))
    assert [json.loads(value) for value in held.values] == [{"free": 9.0}] * rows


async def test_selective_eviction_leaves_other_values_byte_for_byte(memory):
    kept = b'"free":123456789012345678901234567890.10'
    await memory.write(replace(snapshot(rows=1), values=[b'{%b,"name":1}' % kept]))
    await memory.evict(SOURCE, ("name",))
    assert (await memory.read(SOURCE, 0)).values == [b"{%b}" % kept]


async def test_the_inventory_lists_every_entry(memory):
    sources = [Source("cars", "r", (str(number),)) for number in range(400)]
    for number, source in enumerate(sources):
        await memory.write(snapshot(7.0, rows=number % 3, source=source))
    page = await memory.inventory("")
    holdings = set(page.holdings)
    while page.cursor:
        page = await memory.inventory(page.cursor)
        holdings.update(page.holdings)
    names = ("free", "name", "open")
    row_bytes = len('000000{"free":7.0,"name":"Süd","open":true}'.encode())
    assert holdings == {
        EntryMetadata(s, max(1, n % 3), names, 7.0, 7.5, 7.0, n % 3 * row_bytes + len(s.bound[0]))
        for n, s in enumerate(sources)
    }


async def test_the_stream_tells_of_writes_and_evictions_in_order(memory):
    start = await memory.changes("", 600)
    assert (start.complete, start.changes) == (False, [])
    await memory.write(snapshot(2.0, observed_at=1.5))
    await memory.write(snapshot(1.0))
    await memory.evict(SOURCE, ("name",))
    await memory.evict(SOURCE, ())
    seen = await memory.changes(start.cursor, 600)
    assert seen.complete
    assert seen.changes == [Change(SOURCE, False, 1.5, 2.0), Change(SOURCE, True), Change(SOURCE, True)]
    for wait_s in (0, 0.0001):
        assert await memory.changes(seen.cursor, wait_s) == replace(seen, changes=[])


async def test_waiting_followers_are_woken(memory):
    start = await memory.changes("", 0)
    followers = [asyncio.create_task(memory.changes(start.cursor, 600)) for _ in range(3)]
    assert not (await asyncio.wait(followers, timeout=0.02))[0]
    await memory.write(snapshot(2.0))
    assert [len(seen.changes) for seen in await asyncio.gather(*followers)] == [1, 1, 1]


@pytest.mark.parametrize(("writes", "complete"), [(KEPT, True), (KEPT + 1, False)])
async def test_a_follower_that_fell_behind_is_told(memory, writes, complete):
    start = await memory.changes("", 0)
    for at in range(writes):
        await memory.write(snapshot(float(at)))
    seen = await memory.changes(start.cursor, 0)
    assert (seen.complete, len(seen.changes)) == (complete, KEPT if complete else 0)
    assert (await memory.changes(seen.cursor, 0)).complete


@pytest.mark.parametrize("cursor", ["nonsense", "99", "1-1/ab"])
async def test_a_cursor_from_elsewhere_is_incomplete(memory, cursor):
    assert not (await memory.changes(cursor, 600)).complete
