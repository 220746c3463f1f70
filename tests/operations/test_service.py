import asyncio
import random
import time
from asyncio import sleep
from contextlib import suppress

import pytest
from msgspec.structs import replace
from redis import Redis

from acoca.domain.errors import Unavailable
from acoca.interfaces.agent import CacheDecision, Demand, Read
from acoca.memory.redis_memory import RedisMemory
from tests.support.operations import PROVIDERS, MoodyMemory, configuration, on_virtual_time, running, source
from tests.support.valkey import valkey_url  # noqa: F401


@on_virtual_time
async def test_a_list_that_grows_makes_room_and_one_too_large_is_logged_once(caplog):
    async with running(capacity=3) as bench:
        for key in "abc":
            await bench.offer(key)
        assert await bench.offer("a", rows=2)
        assert await bench.held() == "ac"
        assert not await bench.offer("a", rows=4)
        assert not await bench.offer("z", rows=4)
        assert await bench.held() == "c"
        assert bench.memory.most_entities == 3 + 1  # with a ghost
    assert [record.getMessage()[:43] for record in caplog.records] == [
        "parks gave 4 entities and the cache holds 3"
    ]


@on_virtual_time
async def test_an_old_reply_changes_nothing():
    async with running(capacity=3) as bench:
        await bench.offer("a")
        await bench.offer("b")
        assert await bench.offer("a", rows=3, ago_s=5)
        assert (await bench.held(), bench.memory.sizes()) == ("ab", {"a": 1, "b": 1})


@pytest.mark.parametrize(("ago_s", "rows"), [(-1, 3), (-100, 1)])
@on_virtual_time
async def test_an_unknown_later_snapshot_in_memory_stands_unless_it_is_from_the_future(ago_s, rows):
    async with running() as bench:
        await bench.memory.write(bench.snapshot("a", rows=3, ago_s=ago_s))
        assert await bench.offer("a")
        assert (await bench.held(), bench.memory.sizes()) == ("a", {"a": rows})


@on_virtual_time
async def test_after_the_clock_is_set_back_a_new_snapshot_replaces_the_held_one():
    async with running() as bench:
        await bench.offer("a", rows=2)
        bench.set_back_s = 3600
        assert await bench.offer("a")
        assert (await bench.held(), bench.memory.sizes()) == ("a", {"a": 1})


@on_virtual_time
async def test_the_agent_hears_of_the_newest_reading():
    async with running() as bench:
        times = [bench.now() - 9, bench.now() - 4]
        await bench.service.offer(replace(bench.snapshot("a", rows=2), row_times=times))
        await bench.offer("a")
        assert bench.offers[0].observed_at == times[1]
        assert [offer.held for offer in bench.offers] == [False, True]


@on_virtual_time
async def test_decisions_evict_what_is_held_and_skip_the_rest():
    async with running() as bench:
        for key in "abc":
            await bench.offer(key)
        assert not await bench.offer("a", cache=False)
        refreshing = {"refresh_every_s": 1, "refresh_until": bench.now() + 2.5}
        await bench.service.direct(
            [
                CacheDecision(source("b"), False),
                *(CacheDecision(source(key), True, **refreshing) for key in "cz"),
            ]
        )
        assert await bench.held() == "c"
        await sleep(10)
        assert bench.refreshed == ["c", "c"]


@pytest.mark.parametrize("trouble", [{"agent_unavailable": True}, {"agent_delay_s": 30}])
@on_virtual_time
async def test_without_the_agent_it_caches_and_tells_it_later(trouble):
    async with running(capacity=1) as bench:
        vars(bench).update(trouble)
        for key in "ab":
            assert await bench.offer(key, refresh_every_s=1, refresh_until=bench.now() + 99)
        bench.agent_unavailable = False
        await sleep(5)
        assert (await bench.held(), bench.refreshed, bench.told) == ("b", [], [["a"]])


@on_virtual_time
async def test_a_refresh_is_written_before_the_agent_answers():
    async with running() as bench:
        await bench.offer("a")
        bench.agent_delay_s = 0.4
        offering = asyncio.create_task(bench.offer("a", rows=2))
        await sleep(0.001)
        assert bench.memory.sizes() == {"a": 2}
        assert await offering


@on_virtual_time
async def test_a_ghost_is_readable_for_a_moment_and_is_not_refreshed():
    async with running(capacity=20) as bench:
        await bench.offer("a", refresh_every_s=0.2, refresh_until=bench.now() + 99)
        await bench.offer("b", rows=19)
        await bench.offer("c")
        await sleep(0.4)
        assert ((await bench.report()).ghosts, "a" in bench.memory.sizes()) == (1, True)
        await sleep(0.1)
        assert (await bench.held(), bench.refreshed) == ("bc", [])


@on_virtual_time
async def test_the_smallest_cache_has_a_ghost():
    async with running(capacity=1) as bench:
        for key in "abc":
            await bench.offer(key)
        await sleep(0.1)
        assert ((await bench.report()).ghosts, set(bench.memory.sizes())) == (1, {"b", "c"})


@on_virtual_time
async def test_a_readmitted_ghost_outlives_its_timer():
    async with running(capacity=20) as bench:
        for key, rows in (("a", 1), ("b", 19), ("c", 1), ("a", 1)):
            await bench.offer(key, rows)
        await sleep(2)
        assert await bench.held() == "ac"


@on_virtual_time
async def test_ghosts_are_few_and_never_stale():
    async with running(capacity=40) as bench:
        for key in range(41):
            await bench.offer(key, ago_s=31)
        assert (await bench.report()).ghosts == 0
        for key in range(100, 200):
            await bench.offer(key)
        assert ((await bench.report()).ghosts, bench.memory.most_entities) == (2, 42)


@on_virtual_time
async def test_a_failed_eviction_is_retried():
    async with running(capacity=1) as bench:
        await bench.offer("a")
        bench.memory.fails = lambda: True
        assert not await bench.offer("b")
        await sleep(3)
        bench.memory.fails = lambda: False
        await sleep(1)
        assert await bench.held() == ""


@on_virtual_time
async def test_a_restart_takes_on_what_fits_and_is_still_configured():
    memory = MoodyMemory()
    async with running(memory) as bench:
        future, old = bench.snapshot("f", ago_s=-99), bench.snapshot("o")
        await memory.write(future)
        for name in ("parks", "gone"):
            await memory.write(replace(old, source=replace(old.source, provider=name, revision="old")))
        for key in "abc":
            await bench.offer(key, rows=2)
    async with running(memory, capacity=5, scaling={"unit": 2}) as bench:
        assert (await bench.held(), (await bench.report()).units) == ("ab", 2)
    async with running(memory, agent="redirector") as bench:
        assert await bench.held() == ""


@on_virtual_time
async def test_a_live_change_drops_what_is_gone_and_what_no_longer_fits():
    async with running() as bench:
        await bench.offer("z", provider="cars")
        for key in "abc":
            await bench.offer(key)
        await bench.read("a")
        bench.config.replace(configuration({"parks": PROVIDERS["parks"]}, capacity=2, eviction="savings"))
        assert not await bench.offer("z", provider="cars")
        assert await bench.held() == "ac"


@pytest.mark.usefixtures("valkey_url")
async def test_a_flushed_valkey_is_noticed(request):
    url = request.getfixturevalue("valkey_url")
    async with RedisMemory(url, timeout_s=1) as memory, running(memory, time.time, capacity=2) as bench:
        for key in "abc":
            assert await bench.offer(key)
        async with asyncio.timeout(20):  # for the ghost of "a" to go
            while {each.source.bound[0] for each in (await memory.inventory("")).holdings} != {"b", "c"}:
                await sleep(0.01)
        with Redis.from_url(url) as client:
            client.flushall()
        await bench.offer("c")
        async with asyncio.timeout(20):
            while ["b"] not in bench.told:
                await sleep(0.01)
        assert [held.source for held in (await bench.report()).page] == [source("c")]


@on_virtual_time
async def test_the_report_counts_queries_and_pages():
    async with running() as bench:
        for key in "abc":
            await bench.offer(key)
        await bench.offer("z", provider="cars")
        hit, miss = (Read(source("a"), (), 60.0, outcome) for outcome in (True, False))
        kinds = {(hit,): 5, (hit, miss): 3, (miss,): 2}
        await bench.service.observe([Demand(reads, "s", count, 0, 0, 0) for reads, count in kinds.items()])
        report = await bench.service.report("parks", 1, 1)
        assert (report.hits, report.partial_hits, report.misses) == (5, 3, 2)
        assert (report.sources, report.matching, [held.source for held in report.page]) == (
            4,
            3,
            [source("b")],
        )


@pytest.mark.parametrize("eviction", ["savings", "random", "lfu", "lvf", "tah", "fifo"])
@pytest.mark.parametrize("capacity", [3, 20])
@on_virtual_time
async def test_racing_failing_and_cancelled_offers_never_overfill_or_leak(eviction, capacity):
    rng, memory = random.Random(f"{eviction}{capacity}"), MoodyMemory()
    async with running(memory, capacity=capacity, eviction=eviction, window="200ms") as bench:
        memory.delay_s, memory.fails = lambda: rng.random() * 0.01, lambda: rng.random() < 0.02
        offers = []
        for _ in range(600):
            key = rng.randrange(capacity + 2)
            will = {"cache": rng.random() < 0.95, "saving_per_s": rng.random()}
            offers.append(asyncio.create_task(bench.offer(key, rng.randint(1, 3), rng.random() / 10, **will)))
            with suppress(Unavailable):  # after a failed write
                await bench.read(key, 1, ("free",))
            await sleep(rng.random() * 0.01)
            if rng.random() < 0.05:
                rng.choice(offers[-3:]).cancel()
            if rng.random() < 0.01:
                memory._changes.clear()  # a gap in the stream sets off a reconciliation amid the offers
            assert (await bench.report()).entities <= capacity
        await asyncio.wait(offers)
        assert sum(offer.result() for offer in offers if not offer.cancelled()) > 50
        memory.fails = lambda: False
        await sleep(5)
        await bench.held()
        assert capacity <= memory.most_entities <= capacity + max(1, capacity // 20)
