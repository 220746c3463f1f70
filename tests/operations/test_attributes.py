"""Capacity counts the attributes that are held. An entity here is an id and three attributes."""

import asyncio
import json
import random
from asyncio import sleep

import pytest

from acoca.domain.attributes import room_for
from tests.support.feeds import Feeds
from tests.support.operations import ATTRIBUTES, on_virtual_time, running, source
from tests.support.rig import running_rig, until


async def held(bench):
    """Each key's attributes in memory, which must be those in the index and within the capacity."""
    keys, report = await bench.held(), await bench.report()
    snapshots = {key: await bench.memory.read(source(key), 0) for key in keys}
    assert {each.source.bound[0]: each.attributes for each in report.page} == {
        key: each.attributes for key, each in snapshots.items()
    }
    assert all(tuple(json.loads(each.values[0])) == each.attributes for each in snapshots.values())
    assert bench.memory.taken() == report.entities <= report.capacity
    assert sum(each.count_bytes() for each in snapshots.values()) == report.size_bytes
    return {key: len(each.attributes) for key, each in snapshots.items()}


async def crowd_a_list(bench, read=("free",)):
    """A list of 80 is the only source when another of 50 comes, in a cache of 100."""
    await bench.offer("a", rows=80, keep_until=bench.now() + 1)
    await sleep(6)
    await bench.read("a", 5, read)
    assert await bench.offer("b", rows=50)


@pytest.mark.parametrize(
    ("entities", "kept", "mapped", "room"), [(7, 9, 9, 7), (1_000, 1, 9, 200), (1, 0, 9, 1), (5, 1, 0, 5)]
)
def test_a_whole_entity_takes_one_and_a_part_its_share(entities, kept, mapped, room):
    assert room_for(entities, kept, mapped) == room


@pytest.mark.parametrize(
    "cache", [{}, {"eviction": "tah"}, {"allocator": "static"}, {"scaling": {"unit": 100}}]
)
@on_virtual_time
async def test_a_list_stays_without_its_unread_attributes(cache):
    async with running(capacity=100, **cache) as bench:
        await crowd_a_list(bench)
        assert await held(bench) == {"a": 1, "b": 3}
        report = await bench.report()
        assert (report.entities, report.entity_evictions, report.attribute_evictions) == (90, 0, 160)
    async with running(bench.memory, capacity=100, **cache) as restarted:
        assert await held(restarted) == {"a": 1, "b": 3}


@pytest.mark.parametrize(
    ("eviction", "read"), [("lfu", ("free", "name")), ("lfu", ()), ("savings", ("free",))]
)
@on_virtual_time
async def test_it_goes_whole_if_that_frees_too_little_or_leaves_nothing_or_the_policy_drops_none(
    eviction, read
):
    async with running(capacity=100, eviction=eviction) as bench:
        await crowd_a_list(bench, read)
        assert await held(bench) == {"b": 3}


@on_virtual_time
async def test_a_refresh_brings_back_what_was_missed_and_the_rest_only_into_free_room():
    async with running(capacity=110) as bench:
        await crowd_a_list(bench)
        assert await bench.offer("a", rows=80)
        assert await held(bench) == {"a": 1, "b": 3}
        await bench.read("a", 1, ("name",))
        await sleep(60)
        await bench.read("a", 1, ("free",))
        assert await bench.offer("a", rows=80)
        assert await held(bench) == {"a": 2, "b": 3}
        assert await bench.offer("b", rows=1)
        assert await bench.offer("a", rows=80)
        assert await held(bench) == {"a": 3, "b": 3}


@on_virtual_time
async def test_a_list_that_outgrows_the_capacity_is_refused_as_ever():
    async with running(capacity=100) as bench:
        await crowd_a_list(bench)
        assert not await bench.offer("a", rows=101)
        assert await held(bench) == {"b": 3}


@on_virtual_time
async def test_if_the_attributes_cannot_be_dropped_the_list_goes_before_the_newcomer_is_written():
    async with running(capacity=100) as bench:
        await bench.offer("a", rows=80)
        await sleep(6)
        await bench.read("a", 5, ("free",))
        failures = iter([True])
        bench.memory.fails = lambda: next(failures, False)
        assert await bench.offer("b", rows=50)
        assert (await held(bench), bench.memory.most_entities) == ({"b": 3}, 80)


@pytest.mark.parametrize("cache", [{}, {"eviction": "lvf"}, {"allocator": "static"}])
@on_virtual_time
async def test_the_count_is_what_memory_holds_after_concurrent_offers(cache):
    rng, shortened = random.Random(1), 0
    async with running(capacity=60, **cache) as bench:
        bench.memory.delay_s = lambda: rng.uniform(0, 0.01)
        for _ in range(120):
            keys = rng.choices("abcde", k=3)
            for key in rng.sample("abcde", 4):
                await bench.read(key, 1, ("free",) if rng.random() < 0.95 else tuple(ATTRIBUTES))
            await asyncio.gather(
                *(
                    bench.offer(key, rng.randrange(8, 24), rng.random(), keep_until=bench.now() + 1)
                    for key in keys
                )
            )
            await sleep(3)
            shortened += min((await held(bench)).values()) < 3
    assert shortened > 10 and bench.memory.most_entities <= 60 + 60 // 20  # with ghosts


@pytest.fixture
async def feeds():
    async with Feeds() as server:
        yield server


async def test_queries_hit_what_is_kept_and_retrieve_what_was_dropped(feeds):
    def rows(count):
        return [{"id": f"{n:02}", "free": n, "name": f"n{n}", "open": n % 2 == 0} for n in range(count)]

    feeds.routes |= {"parks": {"rows": rows(80)}, "cars": {"rows": rows(50)}}
    attributes = {name: {"lifetime": "1h"} for name in ATTRIBUTES}
    providers = {
        name: {"type": name.title(), "items": "rows", "id": "id", "attributes": attributes}
        for name in ("parks", "cars")
    }
    free = "pull (p.free) define entity p is from Parks"
    cars = "pull (c.free) define entity c is from Cars"
    async with running_rig(feeds, providers, cache={"capacity": 100, "window": "100ms"}) as rig:
        noted = []
        observe = rig.operations.observe

        async def noting(demand):
            await observe(demand)
            noted.append(rig.clock.now)

        rig.operations.observe = noting
        await rig.ask(free)
        later = rig.clock.now = rig.clock.now + 6
        await rig.ask(free)
        await until(lambda: noted and noted[-1] > later)
        for _ in range(3):
            await rig.ask(cars)
            assert [row["free"] for row in (await rig.ask(free))[1]["p"]] == list(range(80))
        assert [len(feeds.calls[name]) for name in providers] == [1, 1]
        assert (await rig.operations.report("", 0, 0)).entities == 90

        # The resolver has the whole reply for a moment more, and would answer from that.
        await until(lambda: not rig.resolver._pending_writes._pending)
        _, found = await rig.ask("pull (p.free) define entity p is from Parks where p.name = 'n7'")
        assert (found["p"], len(feeds.calls["parks"])) == ([{"id": "07", "free": 7}], 2)
        assert [row["open"] for row in (await rig.ask(free.replace("free", "open")))[1]["p"]] == [
            row["open"] for row in rows(80)
        ]
