"""Cache operations over three real servers, which are looked into directly."""

import asyncio
import random
import time
from contextlib import asynccontextmanager

import pytest

from acoca.allocation.allocator import Allocator
from acoca.interfaces.agent import Demand, Read
from acoca.memory.multi_site import MultiSiteMemory
from acoca.operations.partitions import allocator_runner
from tests.support.operations import running, source
from tests.support.sites import sites_at, three_servers, until, urls_of, whereabouts, written_sites

CAPACITY = 10


@pytest.fixture
def servers():
    with three_servers() as servers:
        yield servers


@asynccontextmanager
async def operating(servers, window="30ms", **cache):
    sites = written_sites(urls_of(servers), CAPACITY)
    async with (
        MultiSiteMemory(sites_at(urls_of(servers))) as memory,
        running(memory, time.time, sites=sites, window=window, **cache) as bench,
    ):
        yield bench


async def ask(bench, key, site):
    reads = (Read(source(key), ("free",), 60.0, hit=True),)
    await bench.service.observe([Demand(reads, "default", 100, 100, bench.now(), bench.now(), site)])


async def draw(bench, servers, **sites):
    """Ask for each key at its site until it is there alone."""

    async def have_arrived():
        for key, site in sites.items():
            await ask(bench, key, site)
        return all(whereabouts(servers, source(key)) == [site] for key, site in sites.items())

    await until(have_arrived)


async def index_agrees(bench, servers):
    report = await bench.report()
    held = [(each, size) for server in servers.values() for each, size in server.held().items()]
    counts = [sum(server.held().values()) for server in servers.values()]
    return sorted(held) == sorted((each.source, each.entities) for each in report.page) and counts == [
        site.entities for site in report.sites.sites
    ]


@pytest.mark.slow
async def test_content_follows_demand_and_stays_put_over_a_restart(servers):
    async with operating(servers) as bench:
        assert all([await bench.offer(key, rows=2) for key in "ab"])
        await draw(bench, servers, a="north", b="south")
        await draw(bench, servers, a="south", b="north")
        assert bench.told == []
    async with operating(servers) as bench:

        async def has_planned():
            return (await bench.report()).sites.planned_at

        await until(has_planned)
        assert [whereabouts(servers, source(key)) for key in "ab"] == [["south"], ["north"]]
        assert (await bench.report()).entities == 4


async def test_a_full_site_spills_over_and_then_evicts(servers):
    async with operating(servers, window="1h") as bench:
        assert all([await bench.offer(key, rows=6) for key in "abc"])
        assert [sum(server.held().values()) for server in servers.values()] == [6, 6, 6]
        assert await bench.offer("d", rows=6)
        assert not await bench.offer("e", rows=CAPACITY + 1)
        assert [sum(server.held().values()) for server in servers.values()] == [6, 6, 6]
        report = await bench.report()
        assert (report.capacity, report.entity_evictions, report.refusals) == (30, 6, 1)
        await until(lambda: index_agrees(bench, servers))


async def test_a_list_takes_less_of_its_site_without_its_unread_attributes(servers):
    async with operating(servers, window="1h", capacity=10) as bench:
        assert await bench.offer("a", rows=8)
        bench.set_back_s = -3_601
        await ask(bench, "a", "north")
        assert await bench.offer("b", rows=5)
        for _ in range(2):
            report = await bench.report()
            assert (report.sources, sum(site.entities for site in report.sites.sites)) == (2, 4 + 5)
            assert (await bench.memory.read(source("a"), 0)).attributes == ("free",)
            assert await bench.offer("a", rows=8)


class HalfForParks(Allocator):
    def __init__(self):
        self.periods = []

    async def allocate(self, period):
        raise AssertionError("each site is to be divided by itself")

    async def allocate_sites(self, periods):
        self.periods.append(periods)
        return {site: dict.fromkeys(period.services, CAPACITY // 2) for site, period in periods.items()}


async def test_each_site_has_quotas_for_its_own_traffic_and_a_flood_keeps_to_them(servers, monkeypatch):
    allocator = HalfForParks()
    monkeypatch.setattr(allocator_runner, "make_allocator", lambda *_, **__: allocator)
    settings = {"allocator": "nimblecache", "allocation": {"period": "20ms"}}
    async with operating(servers, window="1h", **settings) as bench:
        for key in range(6):
            assert await bench.offer(key)
        homes = {key: whereabouts(servers, source(key))[0] for key in range(6)}
        for key in range(24):
            assert await bench.offer(key, provider="cars")
        await ask(bench, 0, "south")

        async def has_quotas():
            return all(site.quotas for site in (await bench.report()).sites.sites)

        await until(has_quotas)
        report = await bench.report()
        for site in report.sites.sites:
            parks = allocator.periods[0][site.name].services.get("Parks")
            held = list(homes.values()).count(site.name)
            assert (parks.occupied_slots if parks else 0) == held
            assert (parks.requests if parks else 0) == (100 if site.name == homes[0] else 0)
            assert site.quotas == {"Cars": 5} | ({"Parks": 5} if held else {})
        assert [each.quota for each in report.services] == [15, 5 * len(set(homes.values()))]

        for key in range(24, 60):
            await bench.offer(key, provider="cars")
        assert {key: whereabouts(servers, source(key))[0] for key in range(6)} == homes
        assert all(sum(server.held().values()) <= CAPACITY for server in servers.values())
        await until(lambda: index_agrees(bench, servers))


@pytest.mark.slow
async def test_churn_during_moves_keeps_capacities_and_leaves_no_orphan(servers):
    rng = random.Random(4)
    async with operating(servers, window="10ms") as bench, asyncio.timeout(30):
        while (moves := (await bench.report()).sites.moves) < 12:
            keys = rng.sample("abcdefg", 2)
            await asyncio.gather(
                *(bench.offer(key, rows=1 + (ord(key) + rng.randrange(2)) % 4) for key in keys)
            )
            for key in keys:
                await ask(bench, key, ("north", "south")[(ord(key) + moves) % 2])
            assert all(sum(server.held().values()) <= CAPACITY for server in servers.values())
            await asyncio.sleep(0.05)
        await until(lambda: index_agrees(bench, servers))


@pytest.mark.slow
async def test_a_frozen_site_is_done_without_and_swept_when_it_returns(servers):
    async with operating(servers) as bench:
        assert all([await bench.offer(key) for key in "abc"])
        await draw(bench, servers, a="north", b="north", c="south")
        servers["north"].freeze()
        assert await bench.offer("a", rows=2)
        others = {name: servers[name] for name in ("hub", "south")}
        await draw(bench, others, a="hub", c="south")
        assert bench.told == [["b"]]
        servers["north"].thaw()
        await draw(bench, servers, a="north")
        assert servers["north"].held() == {source("a"): 2}


async def test_a_site_that_takes_no_writes_is_done_without(servers):
    async with operating(servers) as bench:
        assert await bench.offer("a")
        await draw(bench, servers, a="north")
        servers["north"].call("CONFIG", "SET", "maxmemory", "1")
        assert await bench.offer("a", rows=2)
        await ask(bench, "a", "north")  # This would raise if the cache as a whole took no writes.
        north = (await bench.report()).sites.sites[0]
        assert (north.up, north.in_use, north.entities) == (True, False, 0)


async def test_what_a_flushed_site_held_leaves_the_index(servers):
    async with operating(servers) as bench:
        assert all([await bench.offer(key) for key in "ab"])
        await draw(bench, servers, a="north", b="south")
        servers["north"].call("FLUSHALL")
        await until(lambda: bench.told == [["a"]])
        await until(lambda: index_agrees(bench, servers))
