"""Cache memory on three real servers: what the plan does, and what the loss of one does not."""

import math
import time

import pytest

from acoca.domain.context import Source
from acoca.domain.errors import Unavailable
from acoca.domain.site_map import SiteMap
from acoca.interfaces.memory import Change, SitePlan
from acoca.interfaces.storage import CacheLookup
from acoca.memory import layout
from acoca.memory.multi_site import MultiSiteMemory
from acoca.storage.service import StorageService
from tests.support.rpc import remote
from tests.support.sites import NAMES, sites_at, three_servers, until, urls_of, whereabouts
from tests.support.snapshots import snapshot

MAPS, BUSES = Source("maps", "r"), Source("buses", "r")
ALL = dict.fromkeys(NAMES, 1_000)
APART = SiteMap(ALL, {"maps": "north", "buses": "south"})
TOGETHER = SiteMap(ALL, {"maps": "south", "buses": "south"})


@pytest.fixture
def servers():
    with three_servers() as servers:
        yield servers


@pytest.fixture
async def memory(servers):
    async with MultiSiteMemory(sites_at(urls_of(servers))) as memory:
        await memory.adopt(SitePlan(1, APART))
        for source in (MAPS, BUSES):
            await memory.write(snapshot(5.0, source=source))
        yield memory


async def is_up(memory, name):
    return next(site.up for site in (await memory.survey()).sites if site.name == name)


def test_by_default_sources_spread_by_capacity_and_only_a_lost_sites_move():
    sources = [Source(f"p{number}", "r") for number in range(2_000)]
    before = [SiteMap({"a": 100, "b": 300, "c": 400}).site_of(source) for source in sources]
    assert [before.count(site) / 2_000 for site in "abc"] == pytest.approx([0.125, 0.375, 0.5], abs=0.03)
    after = [SiteMap({"a": 100, "b": 300}).site_of(source) for source in sources]
    assert all(new == old for new, old in zip(after, before, strict=True) if old != "c")


async def test_every_replica_follows_the_plan_and_the_stream(servers, memory):
    assert [whereabouts(servers, source) for source in (MAPS, BUSES)] == [["north"], ["south"]]
    async with MultiSiteMemory(sites_at(urls_of(servers))) as other, remote("memory", other) as replica:
        cursor = (await memory.changes("", 0)).cursor
        await memory.adopt(SitePlan(3, TOGETHER, APART))
        await memory.adopt(SitePlan(2, APART))

        async def knows():
            return (await replica.survey()).plan == SitePlan(3, TOGETHER, APART)

        await until(knows)
        assert await replica.read(MAPS, 0) == snapshot(5.0, source=MAPS)
        assert await replica.move(MAPS, "north")
        assert whereabouts(servers, MAPS) == ["south"]
        assert (await replica.changes(cursor, 30)).changes == [Change(MAPS, False, 5.0, 5.0)]


@pytest.mark.parametrize("lost", NAMES)
async def test_the_plan_outlives_a_restart_and_any_one_site(servers, memory, lost):
    servers[lost].kill()
    async with MultiSiteMemory(sites_at(urls_of(servers))) as restarted:
        assert (await restarted.survey()).plan == SitePlan(1, APART)


async def test_a_move_never_replaces_a_later_snapshot(servers, memory):
    await memory.adopt(SitePlan(2, TOGETHER, APART))
    await memory.write(snapshot(6.0, source=MAPS))
    await memory.move(MAPS, "north")
    assert await memory.read(MAPS, 0) == snapshot(6.0, source=MAPS)
    assert whereabouts(servers, MAPS) == ["south"]


async def test_what_is_evicted_before_its_move_does_not_come_back(servers, memory):
    await memory.adopt(SitePlan(2, TOGETHER, APART))
    await memory.evict(MAPS, ())
    assert not await memory.move(MAPS, "north")
    assert whereabouts(servers, MAPS) == []


async def test_leftovers_are_neither_read_nor_listed_and_are_swept(servers, memory):
    await memory.adopt(SitePlan(2, TOGETHER))
    assert await memory.read(MAPS, 0) is None
    pages = [await memory.inventory("")]
    while pages[-1].cursor:
        pages.append(await memory.inventory(pages[-1].cursor))
    assert [entry.source for page in pages for entry in page.holdings] == [BUSES]
    assert [await memory.sweep(site, "") for site in NAMES] == ["", "", ""]
    assert [list(server.held()) for server in servers.values()] == [[], [], [BUSES]]


@pytest.mark.parametrize("fault", ["kill", "freeze"])
async def test_a_lost_site_costs_only_its_own_sources(servers, memory, fault):
    cursor = (await memory.changes("", 0)).cursor
    getattr(servers["north"], fault)()
    async with StorageService(memory, time.time) as storage:
        for _ in range(3):
            found = await storage.find([CacheLookup(source, (), 0) for source in (MAPS, BUSES)])
            assert [each.source for each in found] == [BUSES]
    await memory.write(snapshot(6.0, source=BUSES))
    with pytest.raises(Unavailable):
        await memory.write(snapshot(6.0, source=MAPS))
    assert not await is_up(memory, "north")
    await memory.evict(MAPS, ())
    news = await memory.changes(cursor, 0)
    assert (news.complete, set(news.changes)) == (True, {Change(BUSES, False, 6.0, 6.0), Change(MAPS, True)})


async def test_a_flushed_site_has_a_new_epoch_and_leaves_no_gap_in_the_stream(servers, memory):
    cursor, before = (await memory.changes("", 0)).cursor, await memory.survey()
    servers["north"].call("FLUSHALL")

    async def noticed():
        return (await memory.survey()).sites != before.sites

    await until(noticed)
    assert (await memory.survey()).sites[1:] == before.sites[1:]
    await memory.evict(MAPS, ())
    news = await memory.changes(cursor, 30)
    assert (news.complete, news.changes) == (True, [Change(MAPS, True)])


async def test_a_damaged_plan_is_skipped(servers, memory):
    servers["north"].call("HSET", layout.SITE_METADATA, "plan", "nonsense", "serial", 99)
    servers["hub"].call("SET", layout.SITE_METADATA, "nonsense")
    async with MultiSiteMemory(sites_at(urls_of(servers))) as restarted:
        survey = await restarted.survey()
    assert (survey.plan, [site.up for site in survey.sites]) == (SitePlan(1, APART), [True] * 3)


async def test_with_every_site_down_memory_is_unavailable(servers, memory):
    for server in servers.values():
        server.kill()
    with pytest.raises(Unavailable, match="none of its sites"):
        await memory.changes((await memory.changes("", 0)).cursor, 30)
    with pytest.raises(Unavailable, match="none of its sites"):
        await memory.read(MAPS, math.inf)
