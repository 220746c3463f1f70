"""The adviser on made-up demand: proxies, sampling, bounds and wording."""

import asyncio
import random

import pytest
import yaml

from acoca.advice import traffic
from acoca.advice.adviser import Adviser
from acoca.advice.wording import duration, setting
from acoca.config import Config, LiveConfig
from acoca.domain.context import Snapshot, Source
from acoca.domain.quantities import parse_duration_s
from acoca.interfaces.agent import Demand, Read


def configured(max_age="10s"):
    sky = {"url": "http://sky.invalid", "max_age": max_age, "cost": 0.01}
    return Config.model_validate({"proxies": {"sky": sky}, "cache": {"agent": "cache-all"}})


class Proxied:
    """Requests to a proxy behind a plain cache, as operations hears of them."""

    def __init__(self, max_age="10s"):
        self.now = 1_000.0
        self.config = LiveConfig(configured(max_age))
        self.adviser = Adviser(self.config, lambda: self.now)

    def serve(self, targets, per_s, max_age_s=10):
        """Returns the calls that it would make in a day."""
        rng, sent_at, calls, began_at = random.Random(1), {}, 0, self.now
        for target in targets:
            now = self.now = self.now + rng.expovariate(per_s)
            source = Source("sky", "", (target, ""))
            if not (is_hit := now - sent_at.get(target, 0) <= max_age_s):
                sent_at[target], calls = now, calls + 1
                snapshot = Snapshot(source, now, now + 0.01, now, (), [], [], cost_micros=10_000)
                self.adviser.log.note_retrieval(snapshot, now, now)
            read = Read(source, ("reply",), 2 * max_age_s, is_hit)  # under the default freshness of 0.5
            self.adviser.log.note_demand(Demand((read,), "default", 1, 1, now, now), now)
        return calls * 86_400 / (self.now - began_at)

    async def advice(self):
        return {each.kind: each for each in (await self.adviser.report()).advice}


async def test_a_proxys_max_age_is_judged_on_a_bounded_sample_and_gives_way():
    rng, proxied = random.Random(2), Proxied()
    targets = [f"/stops/{rng.randrange(500)}" for _ in range(12_000)]
    saved = proxied.serve(targets, 50) - Proxied().serve(targets, 50, max_age_s=20)
    seen = proxied.adviser.log.traffic("sky", proxied.now)
    assert seen.sampling > 1 and sum(map(len, seen.bursts.values())) <= traffic.MAX_BURSTS

    advising, turns = asyncio.create_task(proxied.advice()), 0
    while not advising.done():
        turns += 1
        await asyncio.sleep(0)
    (advice,) = advising.result().values()
    assert turns > 20
    assert advice.change == "proxies: {sky: {max_age: 20s}}"
    assert (advice.calls, advice.money_micros) == pytest.approx((saved, saved * 10_000), rel=0.15)

    proxied.config.replace(configured("20s"))
    assert await proxied.advice() == {}


@pytest.mark.parametrize(("name", "is_advised"), [("lat", True), ("amount", False)])
async def test_only_coordinates_are_rounded_and_no_value_is_quoted(name, is_advised):
    rng, proxied = random.Random(2), Proxied()
    proxied.serve([f"/now?key=SECRET&{name}={rng.uniform(48.1, 48.1004):.6f}" for _ in range(300)], 3)
    advice = await proxied.advice()
    assert ("round" in advice) == is_advised and "SECRET" not in repr(advice)
    if is_advised:
        assert advice["round"].change == "proxies: {sky: {parameters: {lat: {round: 4}}}}"


async def test_advice_outlasts_a_period_and_lapses_with_the_traffic():
    proxied = Proxied()
    proxied.serve(["/now"] * 1_830, 0.5)
    assert proxied.now > 4_600 and (await proxied.advice())["max_age"].observed_s == 3_600
    proxied.now += 7_200
    assert await proxied.advice() == {}


def test_long_urls_count_towards_the_bound_of_the_log():
    proxied = Proxied()
    proxied.serve([f"/{n}/{'x' * 60_000}" for n in range(300)], 50)
    kept = proxied.adviser.log.traffic("sky", proxied.now).bursts
    assert 0 < sum(len(source.bound[0]) for source in kept) <= 1.1 * traffic.MAX_BURSTS * 1_024


async def test_traffic_that_fills_the_log_within_a_minute_gets_advice(monkeypatch):
    monkeypatch.setattr(traffic, "MAX_BURSTS", 100)
    proxied, targets = Proxied("1s"), ["/a", "/b"] * 75
    proxied.serve(targets, 10, max_age_s=1)
    for _ in range(4):
        proxied.serve(targets, 10, max_age_s=1)
        assert (await proxied.advice())["max_age"].observed_s < 60


@pytest.mark.parametrize("name", ["gold", "no", "1.0", "a: {b}", 'x"\n#', "é"])
def test_any_name_makes_one_line_of_yaml(name):
    line = setting("slas", name, "deadline", value="1s")
    assert "\n" not in line and yaml.safe_load(line) == {"slas": {name: {"deadline": "1s"}}}


@pytest.mark.parametrize("seconds", [0.25, 1.2, 90, 120, 5_400, 86_400])
def test_durations_read_back(seconds):
    assert parse_duration_s(duration(seconds)) == pytest.approx(seconds)
