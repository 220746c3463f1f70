"""What allocators are told, and what becomes of their answers."""

import asyncio
import math

import pytest
from msgspec.structs import replace

from acoca.allocation.allocator import Allocator
from acoca.config import Config
from acoca.interfaces.agent import Demand, Read
from acoca.operations.partitions import allocator_runner
from acoca.operations.partitions.accesses import AccessSample, KeyAccess, key_of
from acoca.operations.partitions.min_quota import AccessLog, MinQuota
from acoca.operations.partitions.quotas import guarded
from tests.support.operations import PROVIDERS, on_virtual_time, running, source


class Scripted(Allocator):
    watches_events = True

    def __init__(self):
        self.periods, self.events = [], {}
        self.answer, self.delay_s = {"Cars": 1, "Parks": 3}, 0

    def observe(self, service, events):
        self.events[service] = events

    async def allocate(self, period):
        self.periods.append(period)
        await asyncio.sleep(self.delay_s)
        if isinstance(self.answer, Exception):
            raise self.answer
        return self.answer


@pytest.fixture
def scripted(monkeypatch):
    allocator = Scripted()
    monkeypatch.setattr(allocator_runner, "make_allocator", lambda *_, **__: allocator)
    return allocator


async def quotas_after_a_period(bench):
    await bench.read("a")
    await asyncio.sleep(21)
    return [each.quota for each in (await bench.report()).services]


@on_virtual_time
async def test_it_is_asked_only_after_a_period_with_reads(scripted):
    async with running(allocator="curves", capacity=4) as bench:
        await asyncio.sleep(1_000)
        assert await quotas_after_a_period(bench) == [1, 3]
        await asyncio.sleep(1_000)
        assert len(scripted.periods) == 1
        assert [each.hit_ratio for each in (await bench.report()).services] == [None, None]


@on_virtual_time
async def test_it_learns_what_a_miss_costs_and_how_long_a_value_lasts_under_each_sla(scripted):
    slas = {
        "strict": {"freshness": 0.9, "deadline": "50ms", "price": 2, "penalty": 3},
        "lax": {"freshness": 0.5, "deadline": "1s", "price": 2, "penalty": 3},
    }
    async with running(allocator="curves", capacity=4) as bench:
        cache = bench.config.current.cache
        bench.config.replace(Config.model_validate({"providers": PROVIDERS, "slas": slas, "cache": cache}))
        await bench.service.offer(replace(bench.snapshot("a", rows=2), cost_micros=700))
        now = bench.now()
        await bench.service.observe(
            [
                Demand((Read(source("a"), ("free",), 60.0, hit=False),), "strict", 1, 0, now, now),
                Demand((Read(source("a"), ("free",), 60.0, hit=True),), "lax", 3, 3, now + 1, now + 2),
            ]
        )
        await asyncio.sleep(11)
        assert (await bench.report()).services[1].hit_ratio == 0.75
    parks, events = scripted.periods[0].services["Parks"], scripted.events["Parks"]
    assert (parks.requests, parks.hits, parks.miss_cost_micros, parks.written_slots) == (4, 3, 5_000_700, 2)
    assert parks.mean_first_request_s == pytest.approx(1, abs=0.01)
    assert events.miss_cost_micros == [5_000_700, 700, 700, 700]
    assert events.fresh_for_s == pytest.approx([6, 30, 30, 30])
    assert (events.at_s, events.size_slots) == ([now, now + 1, now + 1.5, now + 2], [2] * 4)


@pytest.mark.parametrize(
    "fault",
    [
        {"answer": RuntimeError("broken")},
        {"answer": {"Cars": 4, "Parks": 4}},
        {"answer": {"Cars": -1, "Parks": 4}},
        {"answer": {"Cars": math.nan, "Parks": 1}},
        {"answer": {"Cars": 4}},
        {"delay_s": 30},
    ],
)
@on_virtual_time
async def test_a_faulty_allocator_changes_nothing_and_is_asked_again(scripted, fault, caplog):
    sound = dict(vars(scripted))
    vars(scripted).update(fault)
    async with running(allocator="curves", capacity=4) as bench:
        assert await quotas_after_a_period(bench) == [2, 2]
        assert await bench.offer("a")
        assert "The curves allocator" in caplog.text
        vars(scripted).update(sound)
        await asyncio.sleep(30)
        assert await quotas_after_a_period(bench) == [1, 3]


def reads(keys, fresh_for_s=math.inf, most=50_000):
    sample = AccessSample(most)
    for at, key in enumerate(keys):
        if sample.wants(hashed := key_of(source(key))):
            sample.add(KeyAccess(at, at, hashed, 1, False, 1, fresh_for_s, 1))
    return sample


def need(sample, capacity=1_000):
    history = AccessLog()
    history.extend(sample, capacity)
    return history.min_quota(0.8, capacity, fifo=True, missing=False)


def test_the_min_quota_is_the_working_set_unless_no_space_would_help():
    assert need(reads(n % 20 for n in range(2_000))) == MinQuota(20, 0)
    assert need(reads((n % 20 for n in range(2_000)), fresh_for_s=30)) == MinQuota(None, 20)
    assert need(reads(range(2_000))) == MinQuota(None, 0)


def test_a_large_working_set_is_judged_from_a_bounded_sample():
    sample = reads((n % 10_000 for n in range(40_000)), most=5_000)
    assert len(sample.accesses) <= 5_000
    assert 10_000 <= need(sample, 100_000).slots <= 12_000


def test_the_guard_serves_first_who_has_the_space_already():
    present, proposal = {"a": 70, "b": 20, "c": 10}, {"a": 0, "b": 50, "c": 50}
    assert guarded(proposal, present, {"a": MinQuota(70, 0), "b": MinQuota(60, 0)}, 100)["a"] == 70
    assert guarded(proposal, present, {"a": MinQuota(80, 0)}, 100) == {"a": 80, "b": 10, "c": 10}
    assert guarded(proposal, present, {"a": MinQuota(None, 90)}, 100) == {"a": 70, "b": 15, "c": 15}
    assert guarded(proposal, present, {"b": MinQuota(40, 0)}, 100) == proposal
