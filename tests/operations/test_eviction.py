import random
from asyncio import sleep

import pytest

from acoca.interfaces.agent import CacheDecision
from acoca.operations.entry import CacheEntry
from acoca.operations.eviction import create_evictor
from acoca.operations.eviction.sampling import ReadCounts
from tests.support.operations import on_virtual_time, running, source


@pytest.mark.parametrize(
    ("agent", "name"), [("planner", "savings"), ("statistical", "lfu"), ("database", "none")]
)
@on_virtual_time
async def test_the_default_policy_depends_on_the_agent(agent, name):
    async with running(agent=agent) as bench:
        assert (await bench.report()).eviction == name


@on_virtual_time
async def test_lfu_counts_only_the_last_window():
    async with running(capacity=2) as bench:
        await bench.offer("a")
        await bench.offer("b")
        await bench.read("a", 100)
        await sleep(6)
        await bench.read("b", 3)
        await bench.offer("c")
        assert await bench.held() == "bc"
        await bench.read("c", 2)
        await bench.offer("d")
        assert await bench.held() == "bd"
        report = await bench.report()
        assert (report.entity_evictions, report.attribute_evictions) == (2, 6)
        assert bench.told == [["a"], ["c"]]


def test_a_tally_slides():
    tally = ReadCounts()
    tally.add(8, 9.0, 5.0)
    tally.add(2, 11.0, 5.0)
    assert [tally.reads(at, 5.0) for at in (12.5, 15.0, 16.0, 3.0)] == [6, 2, 0, 0]


@on_virtual_time
async def test_random_can_pick_anyone():
    async with running(capacity=3, eviction="random") as bench:
        evicted = set()
        for _ in range(20):
            for key in "abc":
                await bench.offer(key)
            before = set(await bench.held())
            await bench.offer("x", cache=True)
            evicted |= before - set(await bench.held())
            await bench.offer("x", cache=False)
        assert evicted == set("abc")


@pytest.mark.parametrize("lacks", ["reads", "lifetime", "latency"])
@on_virtual_time
async def test_lvf_weighs_popularity_lifetime_and_latency(lacks):
    async with running(capacity=2, eviction="lvf") as bench:
        await bench.offer("a", latency_s=1, keep_until=bench.now() + 100)
        await bench.offer(
            "b",
            latency_s=0.1 if lacks == "latency" else 1,
            keep_until=bench.now() + (2 if lacks == "lifetime" else 101),
        )
        await sleep(1)
        await bench.read("a", 10)
        await bench.read("b", 2 if lacks == "reads" else 10)
        await bench.offer("c")
        assert await bench.held() == "ac"


@pytest.mark.parametrize(("weight", "held"), [("kappa", "abd"), ("mu", "acd"), ("nu", "bcd")])
@on_virtual_time
async def test_each_weight_of_a_value_is_a_setting(weight, held):
    async with running(capacity=3, eviction="lvf", heuristics={weight: 10}) as bench:
        await bench.offer("a", latency_s=0.5, keep_until=bench.now() + 100)
        await bench.offer("b", latency_s=1, keep_until=bench.now() + 2)
        await bench.offer("c", latency_s=1, keep_until=bench.now() + 100)
        await sleep(1)
        for key, count in ("a", 10), ("b", 10), ("c", 5):
            await bench.read(key, count)
        await bench.offer("d")
        assert await bench.held() == held


@pytest.mark.parametrize(("eta", "held"), [(1, "ab"), (4, "b")])
@on_virtual_time
async def test_scalable_memory_grows_only_to_keep_what_reaches_eta(eta, held):
    async with running(scaling={"unit": 1}, heuristics={"eta": eta}) as bench:
        await bench.offer("a")
        await bench.read("a", 3)
        await bench.offer("b")
        assert await bench.held() == held


@on_virtual_time
async def test_tah_keeps_a_source_for_its_cached_lifetime():
    async with running(capacity=2, eviction="tah") as bench:
        await bench.offer("a", latency_s=0.01, keep_until=bench.now() + 11)
        await bench.offer("b", latency_s=1, keep_until=bench.now() + 5)
        assert not await bench.offer("c")
        await sleep(10)
        await bench.read("b", 50)
        assert await bench.offer("c")
        assert await bench.held() == "ac"


@pytest.mark.parametrize("eviction", ["lfu", "lvf", "tah"])
@on_virtual_time
async def test_selective_eviction_takes_the_unread_attributes_of_a_source_that_stays(eviction):
    async with running(capacity=3, eviction=eviction) as bench:
        await bench.offer("a", keep_until=bench.now() + 1)
        await bench.offer("b", rows=2, keep_until=bench.now() + 1)
        await sleep(6)
        await bench.read("b", 5, ("free",))
        await bench.offer("c")
        assert await bench.held() == "bc"
        report = await bench.report()
        assert (await bench.memory.read(source("b"), 0)).attributes == report.page[0].attributes == ("free",)
        assert (report.entity_evictions, report.attribute_evictions) == (1, 3 + 2 * 2)
        await bench.offer("b", rows=2)
        assert len((await bench.memory.read(source("b"), 0)).attributes) == 3


@on_virtual_time
async def test_a_newcomer_must_save_more_than_its_victims_together():
    async with running(agent="planner", capacity=3) as bench:
        for key, saving in (("a", 2), ("b", 3), ("c", 9)):
            await bench.offer(key, saving_per_s=saving)
        assert not await bench.offer("d", rows=2, saving_per_s=5)
        assert await bench.held() == "abc"
        assert ((await bench.report()).refusals, bench.told) == (1, [["d"]])
        assert await bench.offer("d", rows=2, saving_per_s=5.1)
        assert await bench.held() == "cd"
        assert bench.told[1:] == [["a", "b"]]


@on_virtual_time
async def test_savings_ranks_per_entity_and_spares_whom_it_can():
    async with running(agent="planner", capacity=6) as bench:
        for key, rows, saving in (("a", 1, 1), ("b", 4, 8), ("c", 1, 3)):
            await bench.offer(key, rows, saving_per_s=saving)
        assert await bench.offer("d", rows=2, saving_per_s=8.5)
        assert await bench.held() == "acd"


@on_virtual_time
async def test_a_saving_follows_decisions_and_lapses():
    async with running(agent="planner", capacity=2) as bench:
        await bench.offer("a", saving_per_s=1)
        await bench.offer("b", saving_per_s=5, keep_until=bench.now() + 3)
        await bench.service.direct([CacheDecision(source("a"), True, saving_per_s=4)])
        assert not await bench.offer("c", saving_per_s=2)
        await sleep(4)
        assert await bench.offer("c")
        assert await bench.held() == "ac"


@on_virtual_time
async def test_without_savings_it_is_lru():
    async with running(eviction="savings", capacity=3) as bench:
        for key in "abc":
            await bench.offer(key)
        await bench.read("a")
        await bench.offer("d")
        assert await bench.held() == "acd"


@on_virtual_time
async def test_database_never_evicts_and_stops_at_its_hard_bound(monkeypatch):
    monkeypatch.setattr("acoca.config.platform.DATABASE_ENTITIES", 4)
    async with running(agent="database", capacity=1) as bench:
        assert [await bench.offer(key) for key in "abcde"] == [True] * 4 + [False]
        assert await bench.held() == "abcd"


@pytest.mark.parametrize("name", ["savings", "random", "lfu", "lvf", "tah"])
def test_every_policy_yields_each_entry_once_after_churn(name):
    rng = random.Random(3)
    evictor, entries = create_evictor(name, 5.0, rng), []
    for number in range(600):
        entries.append(CacheEntry(source(number), 0.0, 0.0, size=1))
        for entry in (entries[-1], rng.choice(entries)):
            entry.saving_per_s = rng.random()
            evictor.update(entry, 0.0)
        if number % 3 == 0:
            evictor.remove(entries.pop(rng.randrange(len(entries))))
    order, by_saving = list(evictor.eviction_order(1.0)), lambda entry: entry.saving_per_s
    assert (order if name == "savings" else sorted(order, key=by_saving)) == sorted(entries, key=by_saving)
