import asyncio

import pytest

from acoca.domain.context import Source
from acoca.domain.errors import Unavailable
from acoca.interfaces.storage import CacheLookup
from tests.support.feeds import Gate
from tests.support.providers import listing, single
from tests.support.rig import until

FREE = "pull (p.free) define entity p is from Park"


def source_of(rig, name):
    return Source(name, rig.config.current.providers[name].revision)


async def unavailable(*_):
    raise Unavailable("unavailable")


async def test_a_hit_makes_no_hop(feeds, start):
    feeds.routes["a"] = {"free": 1}
    rig = await start({"a": single("a", {"free": "1m"})})
    await rig.ask(FREE)
    rig.storage.find = rig.resolver.resolve = unavailable
    assert (await rig.ask(FREE))[0].cache == "hit"


async def test_a_refresh_made_elsewhere_reaches_the_near_cache(feeds, start):
    feeds.routes["a"] = {"free": 1}
    rig = await start({"a": single("a", {"free": "1m"})})
    await rig.ask(FREE)
    feeds.routes["a"] = {"free": 2}
    rig.clock.now += 1
    cursor = (await rig.memory.changes("", 0)).cursor
    await rig.resolver.refresh(source_of(rig, "a"), rig.clock())
    await rig.memory.changes(cursor, 10)
    await rig.settle()
    assert (await rig.ask(FREE))[1]["p"][0]["free"] == 2


async def test_the_near_cache_lets_go_of_what_was_evicted(feeds, start):
    feeds.routes["a"] = {"free": 1}
    rig = await start({"a": single("a", {"free": "1m"})})
    await rig.ask(FREE)
    await rig.memory.evict(source_of(rig, "a"), ())
    await rig.settle()
    assert rig.query._near.get(source_of(rig, "a")) is None


async def test_a_read_overtaken_by_an_eviction_does_not_bring_the_source_back(feeds, start):
    feeds.routes["a"] = {"free": 1}
    rig = await start({"a": single("a", {"free": "1m"})})
    await rig.ask(FREE)
    source, find = source_of(rig, "a"), rig.storage.find
    rig.query._near.forget(source)

    async def overtaken(lookups):
        found = await find(lookups)
        await rig.memory.evict(source, ())
        await rig.settle()
        return found

    rig.storage.find = overtaken
    await rig.ask(FREE)
    assert rig.query._near.get(source) is None


@pytest.mark.parametrize("passes", range(-2, 5))
async def test_a_gap_at_any_moment_of_a_read_is_not_paid_for(feeds, start, passes):
    """The gap comes that many passes of the event loop after the reply of storage, or before it."""
    feeds.routes["a"] = {"free": 1}
    rig = await start({"a": single("a", {"free": "1m"})})
    await rig.ask(FREE)
    near, find, replied = rig.query._near, rig.storage.find, asyncio.Event()
    near.forget(source_of(rig, "a"))
    rig.resolver.resolve = unavailable

    async def pass_by(count):
        for _ in range(count):
            await asyncio.sleep(0)

    async def find_and_tell(lookups):
        found = await find(lookups)
        replied.set()
        await pass_by(-passes)
        return found

    async def gap():
        await replied.wait()
        await pass_by(passes)
        near._clear_after_gap()

    rig.storage.find = find_and_tell
    (answer, _), _ = await asyncio.gather(rig.ask(FREE), gap())
    assert answer.cache == "hit"


async def test_a_query_that_joins_a_read_from_before_a_gap_reads_again(feeds, start):
    feeds.routes["a"] = {"free": 1}
    rig = await start({"a": single("a", {"free": "1m"})})
    await rig.ask(FREE)
    near, source = rig.query._near, source_of(rig, "a")
    near.forget(source)
    near._start_loading([CacheLookup(source, (), 0.0)])
    near._clear_after_gap()
    await near.load([CacheLookup(source, (), 0.0)])
    assert near.get(source).rows == [{"id": "a", "free": 1}]


async def test_a_list_larger_than_the_cache_is_served_but_not_kept(feeds, start):
    feeds.routes["parks"] = {"rows": [{"id": i, "free": i} for i in range(2500)]}
    rig = await start({"parks": listing({"free": "1m"})}, cache={"capacity": 2499})
    for calls in (1, 2):
        answer, results = await rig.ask(FREE)
        assert (answer.cache, len(results["p"]), len(feeds.calls["parks"])) == ("miss", 2500, calls)


async def test_the_redirector_caches_and_shares_nothing(feeds, start):
    feeds.routes["a"] = gate = Gate({"free": 1})
    rig = await start({"a": single("a", {"free": "1m"})}, cache={"agent": "redirector"})
    asking = asyncio.gather(rig.ask(FREE), rig.ask(FREE))
    await gate.holding(2)
    gate.release()
    assert [answer.cache for answer, _ in await asking] == ["miss", "miss"]
    assert (await rig.memory.inventory("")).holdings == []


async def test_a_retrieval_outlives_the_query_that_began_it(feeds, start):
    feeds.routes["a"] = gate = Gate({"free": 1})
    rig = await start({"a": single("a", {"free": "1m"})})
    first = asyncio.create_task(rig.ask(FREE))
    await gate.holding()
    second = asyncio.create_task(rig.ask(FREE))
    await rig.settle()
    first.cancel()
    await until(first.done)
    gate.release()
    assert ((await second)[1]["p"][0]["free"], len(feeds.calls["a"])) == (1, 1)


async def test_demand_reaches_the_agent_in_batches(feeds, start):
    feeds.routes["a"] = {"free": 1}
    rig = await start({"a": single("a", {"free": "1m"})}, cache={"window": "20ms"})
    seen = []

    async def observe(demand):
        seen.extend(demand)

    rig.agent.observe = observe
    for _ in range(5):
        await rig.ask(FREE)
    await until(lambda: sum(queries.count for queries in seen) == 5)
    assert sum(queries.count for queries in seen if queries.reads[0].hit) == 4
    assert {(q.sla, q.reads[0].attributes, q.reads[0].lifetime_s) for q in seen} == {("half", ("free",), 60)}


async def test_what_was_retrieved_replaces_the_cache_only_during_an_outage(feeds, start):
    feeds.routes["a"] = {"free": 1}
    rig = await start({"a": single("a", {"free": "1m"})})
    find = rig.storage.find
    rig.storage.find = rig.operations.offer = unavailable
    assert [(await rig.ask(FREE))[0].cache for _ in range(2)] == ["miss", "hit"]
    rig.clock.now += 31
    assert (await rig.ask(FREE))[0].cache == "miss"
    rig.storage.find = find
    rig.clock.now += 31
    assert [(await rig.ask(FREE))[0].cache for _ in range(2)] == ["miss", "miss"]


async def test_the_near_cache_keeps_within_the_bytes_while_nothing_can_be_cached(feeds, start):
    feeds.routes |= {name: {"free": "x" * 400} for name in "abc"}
    providers = {name: single(name, {"free": "1m"}, kind=name.upper()) for name in "abc"}
    rig = await start(providers, cache={"agent": "cache-all", "max_size": 1000})
    rig.operations.offer = rig.operations.observe = rig.storage.find = unavailable
    for name in "ABC":
        await rig.ask(f"pull (p.free) define entity p is from {name}")
    assert [rig.query._near.get(source_of(rig, name)) is not None for name in "abc"] == [False, True, True]
