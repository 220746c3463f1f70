import random

import numpy as np
import pytest

from acoca.allocation import sarsa
from acoca.allocation.allocator import AllocationPeriod, CacheModel, Events, Eviction, ServiceDemand
from acoca.allocation.factory import make_allocator
from acoca.allocation.proportional import Proportional
from acoca.allocation.sarsa import Sarsa
from acoca.allocation.static import Static
from acoca.domain.errors import ConfigError


def period(capacity_slots, **services):
    return AllocationPeriod(0, 10, capacity_slots, services)


@pytest.mark.parametrize(
    ("name", "cache"),
    [(name, CacheModel()) for name in ("static", "proportional", "sarsa")]
    + [("curves", CacheModel(kind, fills, 1 + 4 * fills)) for kind in Eviction for fills in (False, True)],
)
async def test_quotas_always_fit_while_services_and_capacity_change(name, cache):
    rng = random.Random(1)
    allocator = make_allocator(name, cache, rng)
    quotas = {}
    for number in range(40):
        capacity_slots = rng.choice([0, 1, 7, 100, 10**7])
        services = {}
        for service in rng.sample("abcd", rng.randrange(5)):
            requests = rng.choice([0, 1, 60])
            keys = [rng.randrange(-9, 9) for _ in range(requests)]
            allocator.observe(service, Events(keys, number, [rng.random() < 0.3 for _ in keys], 2, 5, 0))
            services[service] = ServiceDemand(
                rng.choice([None, 0, 0.5, 1]), rng.choice([None, 0, 80]), quotas.get(service, 0), 0, requests
            )
        quotas = await allocator.allocate(
            AllocationPeriod(number, rng.choice([0, 1]), capacity_slots, services)
        )
        assert quotas.keys() == services.keys()
        assert all(type(slots) is int and slots >= 0 for slots in quotas.values())
        assert sum(quotas.values()) <= capacity_slots


def test_an_unknown_name_is_refused():
    with pytest.raises(ConfigError, match="'fair'"):
        make_allocator("fair", CacheModel(), random.Random(1))


async def test_static_gives_fixed_slots_and_shares_the_rest():
    services = {"a": ServiceDemand(fixed_slots=60), "b": ServiceDemand(), "c": ServiceDemand()}
    assert await Static().allocate(period(101, **services)) == {"a": 60, "b": 21, "c": 20}
    services["b"] = ServiceDemand(fixed_slots=20)
    assert await Static().allocate(period(40, **services)) == {"a": 30, "b": 10, "c": 0}


async def test_proportional_follows_demand_or_new_data_and_outlasts_a_quiet_period():
    busy = period(
        100, a=ServiceDemand(requests=30, written_slots=1), b=ServiceDemand(requests=10, written_slots=9)
    )
    assert await Proportional("new_data").allocate(busy) == {"a": 10, "b": 90}
    allocator = Proportional()
    assert await allocator.allocate(busy) == {"a": 75, "b": 25}
    assert await allocator.allocate(period(100, a=ServiceDemand(), b=ServiceDemand())) == {"a": 75, "b": 25}


async def walk(allocator, steps, misses_of, start):
    history = [start]
    for _ in range(steps):
        held = history[-1]
        services = {name: ServiceDemand(quota_slots=held[name], requests=misses_of(held)) for name in held}
        history.append(await allocator.allocate(period(100, **services)))
    return history


async def test_sarsa_finds_the_fewest_misses_one_step_at_a_time():
    history = await walk(
        Sarsa(random.Random(1), 10), 1000, lambda held: 50 + abs(held["a"] - 70), {"a": 10, "b": 90}
    )
    slots = [quotas["a"] for quotas in history]
    assert set(np.diff(slots)) == {-10, 0, 10}
    assert np.mean(slots[-300:]) == pytest.approx(70, abs=5)


async def test_sarsa_moves_nothing_while_there_are_no_misses():
    start = {"a": 10, "b": 90}
    assert await walk(Sarsa(random.Random(1), 10), 30, lambda held: 0, start) == [start] * 31


async def test_sarsa_bounds_its_table(monkeypatch):
    monkeypatch.setattr(sarsa, "MAX_VALUES", 50)
    allocator = Sarsa(random.Random(1), 1)
    await walk(allocator, 500, lambda held: 5, dict.fromkeys("abcd", 25))
    assert 40 < sum(map(len, allocator._table.values())) <= 50
