import asyncio

import pytest
from msgspec import structs

from acoca.domain.errors import Unavailable
from acoca.resolver import fair_slots
from acoca.resolver.service import MAX_OVERLAPPING_FLIGHTS
from tests.support.feeds import Gate, Reply
from tests.support.resolver import NOW, one, rows_of, settle, template


@pytest.fixture
def gate(rig, feeds):
    feeds.routes["a"] = held = Gate({"free": 1})
    rig.configure(a=one())
    return held


async def test_concurrent_queries_share_one_retrieval_that_outlives_its_starter(rig, feeds, gate):
    starter = rig.start("a")
    await gate.holding()
    starter.cancel()
    await settle()
    crowd = [rig.start("a") for _ in range(50)]
    await settle()
    gate.release()
    resolutions = await asyncio.gather(*crowd)
    await settle()
    (offered,) = rig.offered
    assert all(resolution.snapshot is offered for resolution in resolutions)
    assert feeds.total_calls == len(rig.billed) == 1


@pytest.mark.parametrize("older_fails", [False, True])
async def test_a_miss_takes_the_first_success_of_overlapping_refreshes(rig, gate, older_fails):
    for count in (1, 2):
        rig.now += 1
        assert await rig.resolver.refresh(rig.source("a"), rig.now - 0.5) == rig.now
        await gate.holding(count)
    assert await rig.resolver.refresh(rig.source("a"), NOW + 1.5) == NOW + 2
    miss = rig.start("a")
    await settle()
    if older_fails:
        gate.release(0, Reply(500))
        while len(rig.resolver._flights.of(rig.source("a"))) == 2:
            await asyncio.sleep(0)
    gate.release(1, {"free": 2})
    assert rows_of((await miss).snapshot) == {"a": {"free": 2}}
    assert len(rig.billed) == 2


async def test_overlap_is_bounded(rig, gate):
    for _ in range(MAX_OVERLAPPING_FLIGHTS + 5):
        rig.now += 1
        latest = await rig.resolver.refresh(rig.source("a"), rig.now)
    assert latest == NOW + MAX_OVERLAPPING_FLIGHTS


@pytest.mark.parametrize("cached", [True, False])
async def test_a_query_that_just_missed_the_write_is_served_by_the_finished_retrieval(rig, feeds, cached):
    feeds.routes["a"] = {"free": 1}
    rig.configure(a=one())
    write = asyncio.get_running_loop().create_future()
    rig.on_offer = lambda _: write
    first = await rig.snapshot("a")  # answered though the write has not landed
    rig.now += 0.1
    arrived_earlier = structs.replace(rig.fetch_request("a"), arrived_at=NOW - 0.1)
    fresh_enough = structs.replace(rig.fetch_request("a"), sent_after=NOW - 1)
    for fetch_request in (arrived_earlier, fresh_enough):
        assert (await rig.resolver.resolve(fetch_request)).snapshot is first
    write.set_result(cached)
    await settle()
    assert ((await rig.resolver.resolve(fresh_enough)).snapshot is first) == cached
    assert (await rig.snapshot("a")) is not first


async def test_a_pending_write_is_held_only_briefly(rig, feeds):
    async def cache(_):
        return True

    feeds.routes["a"] = {"free": 1}
    rig.configure(a=one(), cache={"window": "50ms"})
    rig.on_offer = cache
    first, any_will_do = await rig.snapshot("a"), structs.replace(rig.fetch_request("a"), sent_after=0)
    while (await rig.resolver.resolve(any_will_do)).snapshot is first:
        await asyncio.sleep(0.005)
    assert feeds.total_calls == 2


async def test_absent_cache_operations_hurt_no_query(rig, feeds):
    async def unavailable(_):
        raise Unavailable("unavailable")

    feeds.routes["a"] = {"free": 1}
    rig.configure(a=one())
    rig.on_offer = unavailable
    assert [(await rig.snapshot("a")).ids for _ in range(3)] == [["a"]] * 3


async def test_the_redirector_shares_remembers_and_offers_nothing(rig, feeds, gate):
    rig.configure(a=one(), cache={"agent": "redirector"})
    queries = []
    for count in (1, 2):
        queries.append(rig.start("a"))
        await gate.holding(count)
    for index, query in enumerate(queries):
        gate.release(index, Reply(body={"free": index}, headers={"ETag": '"1"'}))
        assert rows_of((await query).snapshot) == {"a": {"free": index}}
    feeds.routes["a"] = {"free": 1}
    await rig.snapshot("a")
    assert await rig.resolver.refresh(rig.source("a"), NOW) == 0
    await settle()
    assert (rig.offered, feeds.total_calls) == ([], 3)
    assert "If-None-Match" not in feeds.calls["a"][2].headers


async def test_requests_and_their_queue_are_bounded(rig, feeds, gate, monkeypatch):
    monkeypatch.setattr(fair_slots, "MAX_CONCURRENT", 2)
    monkeypatch.setattr(fair_slots, "MAX_WAITING", 3)
    rig.configure(a=template("/a/{n}"))
    queries = [rig.start("a", bound=(str(n),)) for n in range(5)]
    await gate.holding(2)
    assert "too many" in (await rig.failure("a", "5")).reason
    assert await rig.resolver.refresh(rig.source("a", "6"), NOW) == 0
    assert len(rig.billed) == 2
    feeds.routes["a"] = {"free": 1}
    gate.release()
    assert [r.snapshot.ids for r in await asyncio.gather(*queries)] == [[str(n)] for n in range(5)]


async def test_a_changed_or_removed_provider_is_a_failure(rig, feeds):
    rig.configure(a=one(), b=one())
    fetch_request = rig.fetch_request("a", "b")
    rig.configure(a=one(entity="other"))
    resolution = await rig.resolver.resolve(fetch_request)
    assert (resolution.snapshot, len(resolution.failures), feeds.total_calls) == (None, 2, 0)


async def test_closing_releases_those_who_wait(rig, gate):
    query = rig.start("a")
    await gate.holding()
    await rig.resolver.close()
    with pytest.raises(Unavailable):
        await query
