"""Following advice in the simulator gains about what it promised, on traffic that it has not seen."""

import json
import random
from dataclasses import replace
from typing import NamedTuple

import pytest
import yaml

from acoca.config import Cache, Config
from acoca.domain.quantities import parse_duration_s
from acoca.interfaces.http import HttpReply
from acoca.sim.builtin import SCENARIOS
from acoca.sim.load import Phase, PoissonLoad, WorkloadQuery, draw_timeline
from acoca.sim.loop import run_virtual
from acoca.sim.platform import running_platform
from acoca.sim.run import play
from acoca.sim.scenario import Scenario, SimulatedProvider

BY_KEY = "pull (t.v) define entity t is from T where t.key = $key"
BY_PLACE = "pull (t.v) define entity t is from T where t.lat = $lat and t.lon = $lon"
PRICED = {"price": 0.5, "penalty": 1}


def played(scenario, agent, seed):
    async def main():
        async with running_platform(scenario, Cache(agent=agent), seed) as platform:
            served = await play(platform, draw_timeline(scenario.load, seed))
            return await platform.operations.advise(), served, platform.run_log.totals

    return run_virtual(main())


class Case(NamedTuple):
    """One provider, `p`. `age_s` is how old its readings are when they arrive."""

    slas: dict
    asks: list
    provider: dict = {}  # noqa: RUF012
    rate_per_s: float = 1.5
    duration_s: float = 360
    latency_s: tuple = (0.05, 0.15)
    agent: str = "planner"
    age_s: int = 0

    @property
    def written(self):
        provider = {
            "type": "T",
            "url": "http://p.invalid/{key}",
            "cost": 0.1,
            "attributes": {"v": {"lifetime": "2m"}},
        }
        return {"providers": {"p": provider | self.provider}, "slas": self.slas}

    def reply(self, url, now):
        return "p", HttpReply(200, json.dumps({"v": 1, "at": now - self.age_s}).encode())

    def run(self, written, seed):
        """The advice, and the money lost, the calls made and the invalid answers, for a day."""
        config = Config.model_validate(written)
        load = PoissonLoad(self.asks, dict.fromkeys(self.slas, 1), [Phase(self.rate_per_s, self.duration_s)])
        scenario = Scenario("case", config, {"p": SimulatedProvider(self.latency_s)}, lambda _: self, load)

        report, served, totals = played(scenario, self.agent, seed)
        invalid = [self.slas[one.sla] for one in served if not one.valid]
        money = totals.retrieval_cost_micros / 1e6 + sum(
            s.get("price", 0) + s.get("penalty", 0) for s in invalid
        )
        figures = {"money": money, "calls": totals.retrievals, "answers": len(invalid)}
        return report, {name: figure * 86_400 / self.duration_s for name, figure in figures.items()}


def keys(count, zipf=1.0):
    return [(WorkloadQuery("q", BY_KEY, b'{"key": "%d"}' % n), (n + 1) ** -zipf) for n in range(count)]


def places(towns, spread):
    rng = random.Random(1)
    centres = [(rng.uniform(40, 50), rng.uniform(0, 10)) for _ in range(towns)]
    points = [
        [round(rng.gauss(at, spread), 6) for at in centre] for centre in centres for _ in range(3000 // towns)
    ]
    return [(WorkloadQuery("q", BY_PLACE, json.dumps({"lat": a, "lon": b}).encode()), 1) for a, b in points]


def merged(written, change):
    if not isinstance(written, dict):
        return change
    return written | {key: merged(written.get(key), value) for key, value in change.items()}


AT_PLACE = {"url": "http://p.invalid/{lat}/{lon}"}
DATED = {"observed_at": "at"}
SLOW = (0.6, 1.0)
TIERS = {"free": {"max_age": "20s", "price": 0.05}, "gold": {"max_age": "20s", "price": 1, "penalty": 2}}

CASES = {
    "max_age of one hot source": ("max_age", "money", Case({"s": {"max_age": "5s"}}, keys(1))),
    "max_age of many keys": (
        "max_age",
        "money",
        Case({"s": {"freshness": 0.9}}, keys(60), agent="cache-all"),
    ),
    "max_age while refreshing ahead": (
        "max_age",
        "money",
        Case({"s": {"max_age": "6s", "deadline": "300ms", **PRICED}}, keys(4), latency_s=SLOW),
    ),
    "round in a few towns": ("round", "money", Case({"s": {"max_age": "1m"}}, places(5, 0.0002), AT_PLACE)),
    "round across a city": (
        "round",
        "money",
        Case({"s": {"max_age": "1m"}}, places(2, 0.008), AT_PLACE, agent="cache-all"),
    ),
    "deadline under the planner": (
        "deadline",
        "money",
        Case({"s": {"max_age": "5s", "deadline": "300ms", **PRICED}}, keys(200), latency_s=SLOW),
    ),
    "deadline of a hot source": (
        "deadline",
        "money",
        Case(
            {"s": {"max_age": "5s", "deadline": "700ms", **PRICED}},
            keys(1),
            latency_s=SLOW,
            agent="cache-all",
        ),
    ),
    "old_readings for max_age": (
        "old_readings",
        "money",
        Case({"s": {"max_age": "10s", **PRICED}}, keys(3), DATED, age_s=25),
    ),
    "old_readings for the lifetime": (
        "old_readings",
        "answers",
        Case({"s": {"freshness": 0.5}}, keys(10), DATED, age_s=100),
    ),
    "pace of a rate_limit": (
        "pace",
        "money",
        Case(TIERS, keys(100), {"rate_limit": "12/1m"}, duration_s=480),
    ),
    "pace of a budget": (
        "pace",
        "money",
        Case({"s": {"max_age": "30s", **PRICED}}, keys(200, 1.2), {"budget": "1/1m"}, duration_s=480),
    ),
    "price of a few sources": (
        "price",
        "answers",
        Case({"s": {"max_age": "5s", "deadline": "300ms"}}, keys(5), latency_s=SLOW),
    ),
    "price of many sources": (
        "price",
        "answers",
        Case({"s": {"max_age": "20s", "deadline": "300ms"}}, keys(40), latency_s=SLOW),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "figure", "case"), CASES.values(), ids=CASES)
def test_following_advice_gains_about_what_it_promised(kind, figure, case):
    report, _ = case.run(case.written, seed=1)
    (advice,) = [each for each in report.advice if each.kind == kind]
    followed = merged(case.written, yaml.safe_load(advice.change))
    (_, before), (_, after) = case.run(case.written, seed=2), case.run(followed, seed=2)
    promised = {"money": advice.money_micros / 1e6, "calls": advice.calls, "answers": advice.answers}
    gained = {name: round(before[name] - after[name]) for name in promised}
    print(f"\n{advice.change}: {gained[figure] / promised[figure]:.2f} of what it promised")
    assert 0.7 <= gained[figure] / promised[figure] <= 1.4
    money = [each.money_micros for each in report.advice]
    assert money == sorted(money, reverse=True)


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [
        Case({"s": {"freshness": 0.5}}, keys(3)),
        Case(
            {"s": {"freshness": 0.5, "deadline": "300ms", **PRICED}},
            keys(2),
            {"rate_limit": "1000/1h"},
            latency_s=SLOW,
        ),
        Case({"s": {"max_age": "5s"}}, keys(50), {"cost": 0}),
    ],
    ids=["paid", "slow, and refreshed ahead", "free"],
)
def test_a_well_configured_platform_gets_no_advice(case):
    report, _ = case.run(case.written, seed=1)
    assert (report.advice, report.collecting) == ([], [])


@pytest.mark.parametrize(("rate_per_s", "duration_s"), [(6, 30), (0.1, 600)])
def test_it_holds_back_on_little_traffic(rate_per_s, duration_s):
    case = Case({"s": {"max_age": "1s"}}, keys(1), rate_per_s=rate_per_s, duration_s=duration_s)
    report, _ = case.run(case.written, seed=1)
    assert (report.advice, report.collecting) == ([], ["p"])


@pytest.mark.slow
@pytest.mark.parametrize(("sources", "saves"), [(1, False), (100, True)])
def test_pacing_is_advised_before_the_quota_runs_out(sources, saves):
    case = Case({"s": {"max_age": "10s", **PRICED}}, keys(sources), {"rate_limit": "1000/1d"}, duration_s=90)
    report, figures = case.run(case.written, seed=1)
    (advice,) = [each for each in report.advice if each.kind == "pace"]
    assert figures["answers"] == 0 and (advice.money_micros > 0) == saves


@pytest.mark.slow
def test_on_the_city_a_deadline_counts_every_provider_that_is_read_under_it():
    city = SCENARIOS["city"]()
    report, _, before = played(city, "planner", 1)
    assert all(each.money_micros > 0 for each in report.advice)
    advice = next(each for each in report.advice if each.kind == "deadline")
    deadline_s = parse_duration_s(yaml.safe_load(advice.change)["slas"][advice.subject]["deadline"])
    slas = city.config.slas | {
        advice.subject: city.config.slas[advice.subject].model_copy(update={"deadline_s": deadline_s})
    }
    _, _, after = played(replace(city, config=city.config.model_copy(update={"slas": slas})), "planner", 1)
    gained_micros = (after.return_micros - before.return_micros) * 86_400 / advice.observed_s
    assert 0.7 <= gained_micros / advice.money_micros <= 1.4
