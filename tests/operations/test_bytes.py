"""The cache's bound in bytes."""

import asyncio
import random

import pytest
from msgspec.structs import replace

from acoca.interfaces.agent import CacheDecision
from acoca.memory import layout
from tests.support.operations import configuration, on_virtual_time, running, source
from tests.support.snapshots import snapshot


async def offer(bench, key, size_bytes, provider="parks", **will):
    bare = bench.snapshot(key, provider=provider)
    value = b"x" * (size_bytes - len(key) - len(bare.ids[0]))
    if will:
        bench.wills[bare.source] = CacheDecision(bare.source, cache=True, **will)
    admitted = await bench.service.offer(replace(bare, values=[value]))
    await asyncio.sleep(0.01)
    return admitted


@pytest.mark.parametrize(
    ("cache", "max_bytes"),
    [({}, 128 * 2**20), ({"capacity": 2**22}, 2**32), ({"capacity": 2**22, "max_size": "1MB"}, 10**6)],
)
def test_the_default_follows_a_large_capacity(cache, max_bytes):
    assert configuration(**cache).cache.max_bytes == max_bytes


@on_virtual_time
async def test_large_values_are_evicted_long_before_the_entities_run_out():
    async with running(max_size=1000) as bench:
        for key in "abc":
            await offer(bench, key, 300)
        await bench.read("a")
        await offer(bench, "d", 600)
        report = await bench.report()
        assert (await bench.held(), report.size_bytes, report.max_bytes) == ("ad", 900, 1000)


@on_virtual_time
async def test_a_value_larger_than_the_cache_is_refused_and_evicts_nothing(caplog):
    async with running(max_size=1000) as bench:
        await offer(bench, "a", 300)
        assert not await offer(bench, "b", 1001)
        assert await bench.held() == "a"
    assert "gave 1001 bytes" in caplog.text
    assert "raise cache.max_size" in caplog.text


@on_virtual_time
async def test_a_large_value_must_save_more_than_all_that_it_displaces():
    async with running(max_size=1000, eviction="savings") as bench:
        for key in "ab":
            await offer(bench, key, 500, saving_per_s=2)
        assert not await offer(bench, "c", 900, saving_per_s=3)
        assert await offer(bench, "d", 900, saving_per_s=5)
        assert await bench.held() == "d"


@on_virtual_time
async def test_in_a_divided_cache_the_service_with_the_most_bytes_gives_way():
    async with running(max_size=1000, allocator="static") as bench:
        await offer(bench, "a", 100, "cars")
        for key in "bcde":
            await offer(bench, key, 400)
        assert await bench.held() == "ade"


@on_virtual_time
async def test_the_bound_holds_across_a_restart_and_when_it_is_lowered():
    async with running(max_size=1000) as first:
        for key in "abc":
            await offer(first, key, 300)
    async with running(first.memory, max_size=700) as bench:
        assert (len(await bench.held()), (await bench.report()).size_bytes) == (2, 600)
        bench.config.replace(configuration(max_size=300))
        assert (len(await bench.held()), (await bench.report()).size_bytes) == (1, 300)


@pytest.mark.parametrize("cache", [{}, {"allocator": "static"}, {"scaling": {"unit": 2}}])
@on_virtual_time
async def test_the_count_is_what_memory_holds_as_values_grow_and_shrink(cache):
    rng = random.Random(1)
    async with running(max_size=2000, capacity=6, **cache) as bench:
        for _ in range(200):
            await offer(bench, rng.choice("abcdefghij"), rng.randrange(10, 900))
            held = [await bench.memory.read(source(key), 0) for key in await bench.held()]
            assert (await bench.report()).size_bytes == sum(each.count_bytes() for each in held) <= 2000


def test_redis_keeps_the_count_beside_the_rows():
    written = snapshot(rows=3)
    assert layout.decode_head(layout.encode_head(written, 1)).size_bytes == 3 * (6 + len(written.values[0]))
