"""NimbleCache from a cold start, period after period, as the platform runs it."""

import math
import random
import statistics
import sys

import pytest

from acoca.allocation.allocator import AllocationPeriod, CacheModel, ServiceDemand
from acoca.allocation.factory import make_allocator
from acoca.allocation.nimblecache.allocator import FIRST_TRAINING_PERIODS, MAX_SAMPLES, NimbleCache
from acoca.domain.errors import ConfigError

TARGET = 0.9


class Untrainable:
    trained = False

    async def train(self, samples, seed):
        raise RuntimeError("no network")


class Stingy:
    trained = True

    async def train(self, samples, seed):
        pass

    def choose(self, requests, capacity_blocks, block_slots):
        return dict.fromkeys(requests, 1)


def nimble(scheme):
    return NimbleCache(CacheModel(), random.Random(1), scheme)


async def run(allocator, periods, entities, capacity=2_000, quotas=None, ceiling=1.0, untargeted=()):
    """Each service's entities are read evenly. Returns the last quotas, and each period's services."""
    quotas, history = quotas or dict.fromkeys(entities, capacity // len(entities)), []
    for number in range(periods):
        services = {
            name: ServiceDemand(
                target_hit_ratio=None if name in untargeted else TARGET,
                quota_slots=quotas[name],
                occupied_slots=min(count, quotas[name]),
                requests=10 * count,
                hits=round(10 * min(count, quotas[name]) * ceiling),
                written_slots=count,
                mean_lifetime_s=math.inf,
            )
            for name, count in entities.items()
        }
        quotas = await allocator.allocate(AllocationPeriod(10.0 * number, 10.0, capacity, services))
        assert quotas.keys() == entities.keys() and sum(quotas.values()) <= capacity
        history.append(services)
    return quotas, history


def ratios(history, name):
    return [services[name].hit_ratio for services in history]


async def test_gathering_varies_the_quotas_and_stays_near_the_targets():
    allocator = nimble(Untrainable())
    _, history = await run(allocator, FIRST_TRAINING_PERIODS - 1, {"a": 100, "b": 400})
    assert len({sample.quota_slots for sample in allocator.samples}) > 30
    for name in "ab":
        assert 0.85 * TARGET <= min(ratios(history, name)) < TARGET
        assert sum(ratio < TARGET for ratio in ratios(history, name)) <= 3


@pytest.mark.parametrize("scheme", [Untrainable, Stingy])
async def test_a_flood_or_a_bad_network_starves_nobody(scheme):
    allocator = nimble(scheme())
    quotas, _ = await run(allocator, 20, {"a": 1_200, "b": 100})
    _, history = await run(allocator, 100, {"a": 1_200, "b": 100_000}, quotas=quotas)
    assert min(ratios(history, "a")) >= 0.85 * TARGET
    assert statistics.fmean(ratios(history, "a")) >= TARGET


async def test_a_failed_training_is_logged(caplog):
    await run(nimble(Untrainable()), FIRST_TRAINING_PERIODS, {"a": 100})
    assert "could not train" in caplog.text


async def test_a_target_that_space_cannot_meet_does_not_take_the_cache():
    quotas, history = await run(nimble(Untrainable()), 30, {"a": 100, "b": 100}, ceiling=0.6, untargeted="b")
    assert quotas["a"] < 200 and sum(quotas.values()) == 2_000
    assert statistics.fmean(ratios(history, "a")) > 0.58


@pytest.mark.parametrize("capacity", [0, 1, 2, 90])
async def test_idle_services_and_tiny_caches(capacity):
    quotas, _ = await run(nimble(Stingy()), 5, dict.fromkeys("abc", 0), capacity)
    assert sum(quotas.values()) == capacity


async def test_the_samples_are_bounded():
    allocator = nimble(Untrainable())
    await run(allocator, 25, {str(number): 5 for number in range(200)})
    assert len(allocator.samples) == MAX_SAMPLES


def test_without_the_extra_one_line_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "tensorflow", None)
    with pytest.raises(ConfigError, match=r"\Athe allocator 'nimblecache' needs TensorFlow.*\[learn\]'\Z"):
        make_allocator("nimblecache", CacheModel(), random.Random(1))


@pytest.mark.slow
@pytest.mark.xdist_group("tensorflow")
async def test_it_trains_on_its_own_periods_and_then_meets_targets_in_little_space():
    entities = {"a": 100, "b": 400}
    allocator = make_allocator("nimblecache", CacheModel(), random.Random(1))
    _, history = await run(allocator, 2 * FIRST_TRAINING_PERIODS - 1, entities)
    assert allocator.scheme.trained
    trained = history[FIRST_TRAINING_PERIODS:]
    for name, count in entities.items():
        assert statistics.fmean(ratios(trained, name)) >= TARGET
        assert statistics.fmean(services[name].quota_slots for services in trained) < 1.3 * count
