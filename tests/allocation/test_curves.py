import itertools
from collections import OrderedDict

import numpy as np
import pytest

from acoca.allocation.allocator import AllocationPeriod, CacheModel, Events, Eviction, ServiceDemand
from acoca.allocation.curves import curve as curve_module
from acoca.allocation.curves import shadows
from acoca.allocation.curves.allocator import Curves
from acoca.allocation.curves.curve import Curve
from acoca.allocation.curves.optimize import CurveInput, divide

LRU = CacheModel(Eviction.RECENCY)


def zipf(rng, keys, count, exponent=0.8):
    weights = np.arange(1.0, keys + 1) ** -exponent
    return rng.choice(keys, count, p=weights / weights.sum())


def simulated_hit_ratio(cache, slots, events):
    held, hits = OrderedDict(), 0
    for key, at_s, is_write in zip(
        *(one.tolist() for one in (events.keys, events.at_s, events.is_write)), strict=True
    ):
        if not is_write and at_s < held.get(key, -1):
            hits += 1
            if cache.eviction is Eviction.RECENCY:
                held.move_to_end(key)
        elif is_write or cache.fills_on_miss:
            held.pop(key, None)
            held[key] = at_s + events.fresh_for_s
            if len(held) * events.size_slots > slots:
                held.popitem(last=False)
    return hits / np.count_nonzero(~events.is_write)


async def curve_of(cache, events, capacity_slots=1000):
    curve = Curve(cache)
    curve.observe(events)
    await curve.close_period(60, 0, capacity_slots)
    return curve


@pytest.mark.parametrize("size_slots", [1, 2])
async def test_the_fifo_curve_of_produced_values_that_expire_is_exact(size_slots):
    rng = np.random.default_rng(1)
    at_s = np.sort(rng.uniform(0, 200, 6000))
    is_write = rng.random(6000) < np.where(at_s % 4 < 0.5, 0.9, 0.1)
    keys = is_write.cumsum() - np.where(is_write, 0, rng.integers(0, 80, 6000))
    events, cache = Events(keys, at_s, is_write, size_slots, 8), CacheModel(Eviction.FIFO, False)
    sizes = np.array([2, 10, 30, 50, 70, 100, 1000])
    expected = [simulated_hit_ratio(cache, slots, events) for slots in sizes]
    assert 0.5 < expected[-1] < 0.8
    assert (await curve_of(cache, events)).hit_ratios(sizes) == pytest.approx(expected)


@pytest.mark.parametrize("eviction", [Eviction.FIFO, Eviction.RECENCY])
@pytest.mark.parametrize("fresh_for_s", [5, 1000])
async def test_curves_of_caches_that_fill_on_a_miss_match_simulation(eviction, fresh_for_s):
    rng = np.random.default_rng(2)
    events = Events(zipf(rng, 500, 8000), np.linspace(0, 60, 8000), np.zeros(8000, bool), 1, fresh_for_s)
    cache, sizes = CacheModel(eviction), np.array([5, 20, 60, 150, 300, 600])
    expected = [simulated_hit_ratio(cache, slots, events) for slots in sizes]
    errors = (await curve_of(cache, events)).hit_ratios(sizes) - expected
    assert errors.max() < 0.005
    assert errors.min() > (-0.025 if (eviction, fresh_for_s) == (Eviction.RECENCY, 5) else -0.005)


async def test_the_popularity_curve_does_not_promise_hits_to_lucky_keys():
    keys = zipf(np.random.default_rng(3), 100_000, 8000)
    weights = np.arange(1.0, 100_001) ** -0.8
    true = weights[:1000].sum() / weights.sum()
    naive = np.sort(np.bincount(keys))[-1000:].sum() / len(keys)
    curve = await curve_of(CacheModel(Eviction.POPULARITY), Events(keys, 0))
    assert naive > true + 0.05
    assert true - 0.07 < curve.hit_ratios(np.array([1000]))[0] < true


async def test_a_popular_key_still_misses_once_a_lifetime():
    events = Events(np.zeros(1000, int), np.arange(1000), fresh_for_s=4)
    curve = await curve_of(CacheModel(Eviction.POPULARITY), events)
    assert curve.hit_ratios(np.array([0, 1, 100])) == pytest.approx([0, 0.75, 0.75])


async def test_a_sample_of_the_keys_gives_the_curve_in_bounded_memory(monkeypatch):
    for module in (curve_module, shadows):
        monkeypatch.setattr(module, "MAX_KEYS", 500)
    keys = zipf(np.random.default_rng(4), 10_000, 40_000)
    events = Events(keys, np.zeros(len(keys)), np.zeros(len(keys), bool))
    curve, sizes = await curve_of(LRU, events, 2000), np.array([500, 2000])
    expected = [simulated_hit_ratio(LRU, slots, events) for slots in sizes]
    assert curve.hit_ratios(sizes) == pytest.approx(expected, abs=0.03)
    assert len(curve._shadow._entries) == 500


async def test_only_the_last_events_of_a_flood_wait(monkeypatch):
    monkeypatch.setattr(curve_module, "MAX_WAITING_EVENTS", 100)
    curve = Curve(LRU)
    for keys in (range(70), range(70, 300), [1] * 60):
        curve.observe(Events(keys, 0))
    await curve.close_period(1, 360, 10)
    assert curve.hit_ratios(np.array([10])) == pytest.approx([0.59])


@pytest.mark.parametrize("seed", range(5))
def test_allocation_matches_brute_force_on_curves_with_cliffs(seed):
    rng = np.random.default_rng(seed)
    worths = (rng.random((3, 13)) ** 6).cumsum(axis=1)
    curve_inputs = {n: CurveInput(lambda slots, n=n: worths[n, slots.astype(int)], 4, 0.05) for n in range(3)}

    def net(slots):
        return sum(worths[n, slots[n]] - 0.05 * max(slots[n] - 4, 0) for n in range(3))

    best = max(net(slots) for slots in itertools.product(range(13), repeat=3) if sum(slots) <= 12)
    assert net(divide(12, 1, curve_inputs)) == pytest.approx(best)


class Bench:
    def __init__(self, capacity_slots, **targets):
        self.allocator, self.capacity_slots, self.targets = Curves(LRU), capacity_slots, targets
        self.quotas = {}

    async def period(self, duration_s=60, costs=None, **keys):
        services = {}
        for name, asked in keys.items():
            self.allocator.observe(name, Events(asked, 0, miss_cost_micros=(costs or {}).get(name, 1)))
            services[name] = ServiceDemand(
                self.targets.get(name), None, self.quotas.get(name, 0), 0, len(asked)
            )
        self.quotas = await self.allocator.allocate(
            AllocationPeriod(0, duration_s, self.capacity_slots, services)
        )
        return self.quotas


def loop(keys, rounds=20):
    """Under LRU, it hits only once all of its keys fit."""
    return np.tile(np.arange(keys), rounds)


async def test_a_target_gets_the_least_space_that_meets_it_despite_a_flood():
    rng = np.random.default_rng(5)
    quotas = await Bench(200, small=0.5).period(
        small=rng.integers(0, 100, 4000), flood=rng.integers(0, 1000, 40_000)
    )
    assert 50 <= quotas["small"] <= 53
    assert quotas["flood"] == 200 - quotas["small"]


async def test_a_target_out_of_reach_takes_only_the_space_that_helps():
    assert await Bench(200, a=1.0).period(a=loop(30)) == {"a": 30}


async def test_a_shortage_is_not_spread_so_thin_that_nobody_hits():
    quotas = await Bench(100, a=0.9, b=0.9, c=0.9).period(a=loop(90), b=loop(45), c=loop(50))
    assert quotas == {"a": 5, "b": 45, "c": 50}


async def test_space_goes_where_misses_cost_most():
    quotas = await Bench(100).period(costs={"expensive": 50}, cheap=loop(80, 100), expensive=loop(80))
    assert quotas["expensive"] >= 80


async def test_space_moves_only_when_the_gain_pays_for_the_move():
    for rounds, expected in ((21, "a"), (30, "b")):
        bench = Bench(100)
        bench.quotas = {"a": 100}
        quotas = await bench.period(600, a=loop(100), b=loop(100, rounds))
        assert quotas[expected] == 100


async def test_it_follows_a_shift():
    bench = Bench(100)
    for _ in range(10):
        await bench.period(a=loop(80), b=loop(80, 5))
    assert bench.quotas["a"] >= 80
    for _ in range(6):
        await bench.period(a=loop(80, 5), b=loop(80))
    assert bench.quotas["b"] >= 80
