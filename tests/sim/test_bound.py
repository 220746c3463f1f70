import asyncio
import itertools
import math
import random

import pytest

from acoca.config import Cache, Config
from acoca.domain.context import Source
from acoca.sim.bound import FreshnessInterval, clairvoyant_bound, least_loss_micros
from acoca.sim.fake_providers import fake_scenario
from acoca.sim.load import Arrival, LoadPeriod, RecordedLoad, WorkloadQuery, draw_timeline
from acoca.sim.loop import run_virtual
from acoca.sim.needs import sources_read_by
from acoca.sim.platform import running_platform
from acoca.sim.run import simulate
from acoca.sim.scenario import SimulatedProvider
from acoca.sim.scenario_file import ScenarioFile
from acoca.sim.stabbing import cheapest_stabbing

INSTANTS = range(6)
SCHEDULES = [points for count in range(7) for points in itertools.combinations(INSTANTS, count)]


def interval(rng):
    left, right = sorted(rng.choices(INSTANTS, k=2))
    return -math.inf if rng.random() < 0.1 else left, right


def stabbed(span, points):
    return any(span[0] <= point <= span[1] for point in points)


def test_stabbing_equals_brute_force():
    rng = random.Random(1)
    for _ in range(500):
        spans = [interval(rng) for _ in range(rng.randrange(9))]
        stakes, cost = [rng.randrange(8) for _ in spans], rng.randrange(10)

        def total(points, spans=spans, stakes=stakes, cost=cost):
            missed = (stake for span, stake in zip(spans, stakes, strict=True) if not stabbed(span, points))
            return cost * len(points) + sum(missed)

        least, points = cheapest_stabbing(spans, stakes, cost)
        assert least == total(points) == min(map(total, SCHEDULES))


def test_shared_stakes_never_pass_the_optimum_and_come_close_to_it():
    rng, sources = random.Random(2), [Source("a", ""), Source("b", "")]
    bounds, optima = [], []
    for _ in range(15):
        costs = {"a": rng.randrange(2000), "b": rng.randrange(2000)}
        claims = [
            FreshnessInterval(
                rng.randrange(2000), {s: interval(rng) for s in rng.sample(sources, rng.choice([1, 2, 2]))}
            )
            for _ in range(6)
        ]
        losses = []
        for schedule in itertools.product(SCHEDULES, repeat=2):
            calls = dict(zip(sources, schedule, strict=True))
            lost = [stake for stake, spans in claims if not all(stabbed(spans[s], calls[s]) for s in spans)]
            losses.append(sum(lost) + sum(costs[s.provider] * len(calls[s]) for s in sources))
        bounds.append(least_loss_micros(claims, costs))
        optima.append(min(losses))
    assert all(bound <= optimum for bound, optimum in zip(bounds, optima, strict=True))
    assert sum(bounds) > 0.97 * sum(optima)


def random_scenario(rng):
    providers = {
        name: {
            "cost": rng.choice([0, 0.01, 0.3, 3]),
            "lifetime": rng.choice([0.3, 3, 60]),
            "latency": sorted(rng.choices([0, 0.2, 1, 3], k=2)),
            "keys": rng.choice([1, 3]),
        }
        for name in "abc"
    }
    slas = {
        name: {
            "freshness": rng.choice([0, 0.5, 0.9, 1]),
            "deadline": rng.choice([0.1, 1, 5]),
            "price": rng.choice([0.1, 2]),
            "penalty": rng.choice([0, 2]),
            "on_miss": rng.choice(["wait", "stale"]),
        }
        for name in "xy"
    }
    queries = {name: {"reads": rng.sample("abc", rng.randrange(4))} for name in "pqr"}
    rate = rng.choice([0.2, 2, 20])
    phases = [{"duration": 60 / rate, "rate": rate}]
    written = {"providers": providers, "slas": slas, "queries": queries, "phases": phases}
    return ScenarioFile.model_validate(written).scenario("random")


@pytest.mark.slow
@pytest.mark.parametrize("agent", ["planner", "statistical", "cache-all", "database", "redirector"])
def test_no_agent_passes_the_bound(agent):
    for seed in range(12):
        assert_bounded(agent, seed)


@pytest.mark.parametrize("agent", ["actor-critic", "ddpg"])
@pytest.mark.xdist_group("tensorflow")
def test_no_learning_agent_passes_the_bound(agent):
    pytest.importorskip("tensorflow")
    assert_bounded(agent, 1)


def assert_bounded(agent, seed):
    scenario = random_scenario(random.Random(seed))
    bound = clairvoyant_bound(scenario, draw_timeline(scenario.load, seed).arrivals)
    metrics = simulate(scenario, Cache(agent=agent), seed)
    assert metrics.totals.return_micros <= bound.return_micros, seed
    assert metrics.totals.return_micros + metrics.loss_micros == bound.return_micros + bound.loss_micros


def weather(providers, arrivals=()):
    located = {
        name: {"type": "Weather", "entity": "here", "url": "http://feeds.example/", "cost": 0.25, **provider}
        for name, provider in providers.items()
    }
    slas = {"gold": {"freshness": 0.9, "deadline": 0.1, "price": 1, "penalty": 1}}
    config = Config.model_validate({"providers": located, "slas": slas})
    return fake_scenario(
        "", config, dict.fromkeys(located, SimulatedProvider((2, 2))), RecordedLoad(LoadPeriod(arrivals, 9))
    )


WIND = {"attributes": {"wind": {"lifetime": 1}}}
ASK = WorkloadQuery("wind", "pull (x.wind) define entity x is from Weather")


def test_a_clairvoyant_that_overlaps_slow_retrievals_reaches_the_bound():
    arrivals = [Arrival(5, ASK, "gold"), Arrival(6, ASK, "gold")]
    scenario = weather({"mast": WIND}, arrivals)
    [source] = sources_read_by(scenario, [ASK])[ASK].certain

    async def main():
        async with running_platform(scenario, Cache(agent="cache-all"), 1) as platform:

            async def just_in_time(at_s):
                await asyncio.sleep(at_s - 1.95)
                await platform.resolver.refresh(source, math.inf)
                await asyncio.sleep(1.95)
                await platform.ask(ASK.text)

            await asyncio.gather(just_in_time(5), just_in_time(6))
            return platform.run_log.totals.return_micros

    assert run_virtual(main()) == clairvoyant_bound(scenario, arrivals).return_micros == 1_500_000


def test_a_source_that_might_be_spared_is_not_counted_on():
    needs = sources_read_by(weather({"mast": WIND, "satellite": WIND}), [ASK])[ASK]
    assert (len(needs.certain), len(needs.possible)) == (0, 2)
    screened = WorkloadQuery("high", ASK.text + " where x.height > 1000")
    scenario = weather({"mast": WIND, "survey": {"attributes": {"height": {"lifetime": "static"}}}})
    assert not sources_read_by(scenario, [screened])[screened].certain
