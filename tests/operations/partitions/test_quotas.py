"""Quotas govern eviction."""

import asyncio
import random

import pytest

from tests.support.operations import PROVIDERS, configuration, on_virtual_time, running
from tests.support.providers import template

DIVIDED = {"allocator": "static", "eviction": "fifo"}
BUSES = template("http://127.0.0.1/{key}", {"free": "60s"}, kind="Buses")


async def offer(bench, provider, keys, **more):
    return [await bench.offer(key, provider=provider, **more) for key in keys]


async def standing(bench):
    return {each.name: (each.quota, each.entities) for each in (await bench.report()).services}


@on_virtual_time
async def test_fifo_heeds_neither_reads_nor_refreshes():
    async with running(eviction="fifo", capacity=3) as bench:
        await offer(bench, "parks", "abca")
        await bench.read("a", 100)
        await bench.offer("d")
        assert await bench.held() == "bcd"
        assert await standing(bench) == {"Cars": (None, 0), "Parks": (None, 3)}


@on_virtual_time
async def test_unused_room_is_borrowed_and_taken_back_first():
    async with running(**DIVIDED, capacity=4) as bench:
        await offer(bench, "parks", "a")
        await offer(bench, "cars", "stuv")
        assert await bench.held() == "atuv"
        await offer(bench, "parks", "b")
        assert await bench.held() == "abuv"
        await offer(bench, "parks", "c")
        await offer(bench, "cars", "wxyz")
        assert await bench.held() == "bcyz"


@pytest.mark.parametrize("eviction", ["savings", "tah"])
@on_virtual_time
async def test_no_policy_lets_a_borrower_stay_but_it_still_judges_within_a_service(eviction):
    async with running(allocator="static", eviction=eviction, capacity=2) as bench:
        await offer(bench, "cars", "xy", saving_per_s=9, keep_until=bench.now() + 99)
        assert await offer(bench, "parks", "a", saving_per_s=1) == [True]
        assert await offer(bench, "cars", "z", saving_per_s=1) == [False]


@on_virtual_time
async def test_a_list_larger_than_its_quota_stays_only_on_borrowed_room():
    async with running(**DIVIDED, capacity=10) as bench:
        assert await bench.offer("L", rows=7)
        await offer(bench, "cars", "uvw")
        assert await bench.held() == "Luvw"
        await offer(bench, "cars", "x")
        await offer(bench, "parks", "a")
        assert not await bench.offer("L", rows=7)
        assert await bench.held() == "auvwx"


@on_virtual_time
async def test_such_a_list_displaces_a_larger_borrower():
    async with running(**DIVIDED, capacity=9) as bench:
        bench.config.replace(configuration(PROVIDERS | {"buses": BUSES}, **DIVIDED, capacity=9))
        await offer(bench, "cars", "rstuvwxyz")
        assert not await bench.offer("M", rows=5)
        assert await bench.offer("L", rows=4)
        assert await bench.held() == "Lvwxyz"


@on_virtual_time
async def test_a_lowered_quota_evicts_only_when_the_room_is_wanted():
    async with running(**DIVIDED, capacity=4) as bench:
        await offer(bench, "parks", "ab")
        await offer(bench, "cars", "xy")
        bench.config.replace(configuration(**DIVIDED, capacity=4, services={"Cars": {"share": 0.25}}))
        assert await standing(bench) == {"Cars": (1, 2), "Parks": (3, 2)}
        assert [each.slots_moved for each in (await bench.report()).services] == [1, 1]
        await offer(bench, "parks", "c")
        assert await bench.held() == "abcy"


@on_virtual_time
async def test_a_lowered_capacity_is_taken_from_borrowers():
    async with running(**DIVIDED, capacity=6) as bench:
        await offer(bench, "parks", "a")
        await offer(bench, "cars", "vwxyz")
        bench.config.replace(configuration(**DIVIDED, capacity=2))
        assert await bench.held() == "az"


@on_virtual_time
async def test_services_come_and_go_and_a_provider_takes_its_entities_along():
    async with running(eviction="fifo", capacity=6) as bench:
        await offer(bench, "parks", "ab")
        await offer(bench, "cars", "x")
        bench.config.replace(configuration(PROVIDERS | {"buses": BUSES}, **DIVIDED, capacity=6))
        assert await standing(bench) == {"Buses": (2, 0), "Cars": (2, 1), "Parks": (2, 2)}
        merged = {name: provider | {"service": "town"} for name, provider in PROVIDERS.items()}
        bench.config.replace(configuration(merged, **DIVIDED, capacity=6))
        assert await standing(bench) == {"town": (6, 3)}
        assert await bench.held() == "abx"


@on_virtual_time
async def test_a_service_that_has_no_provider_is_named_once(caplog):
    async with running(services={"Prks": {"target": 0.5}}) as bench:
        bench.config.replace(bench.config.current)
    assert [record.getMessage() for record in caplog.records] == [
        "cache.services names 'Prks', which is no provider's service. Did you mean 'Parks'?"
    ]


@pytest.mark.parametrize("eviction", ["savings", "random", "lfu", "lvf", "tah", "fifo"])
@on_virtual_time
async def test_capacity_holds_and_no_service_within_its_quota_loses_to_another(eviction):
    rng = random.Random(1)
    async with running(allocator="static", eviction=eviction, capacity=18) as bench:
        for _ in range(300):
            provider, other = rng.choice([("parks", "Cars"), ("cars", "Parks")])
            quota, before = (await standing(bench))[other]
            await bench.offer(
                f"{provider}{rng.randrange(12)}", rng.choice([1, 1, 2, 5, 11]), provider=provider
            )
            await asyncio.sleep(0.6)  # a ghost's time
            after = await standing(bench)
            assert before > quota or after[other][1] == before
            assert sum(entities for _, entities in after.values()) == bench.memory.taken()
        assert bench.memory.most_entities in (18, 18 + 1)  # with a ghost
