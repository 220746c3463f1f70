"""Where no SLA prices an answer, the planner's calls beside those of the baselines on the same queries."""

import asyncio

import pytest

from acoca.interfaces.http import HttpReply
from acoca.sim.loop import run_virtual
from tests.support.virtual import running_town, source

UNPRICED = {"any": {"freshness": 0.5, "deadline": 1}}


def play(load, agent="planner", lifetime=60, cost=0.0015):
    async def run():
        async with running_town({"a": source(lifetime, cost, latency=1.3)}, UNPRICED, agent=agent) as town:
            await load(town)
            await asyncio.sleep(3600)
        return town

    return run_virtual(run())


async def bursts(town):
    for _ in range(25):
        await town.demand("a", 1, 20)
        await asyncio.sleep(300)


async def timer_and_visitors(town):
    await asyncio.gather(town.poll("a", 100, 60), town.demand("a", 0.002, 6000))


LOADS = {
    "rare": lambda town: town.demand("a", 0.005, 40_000),
    "middling": lambda town: town.demand("a", 0.1, 4_000),
    "busy": lambda town: town.demand("a", 1, 1_200),
    "bursts": bursts,
    "slow timer": lambda town: town.poll("a", 100, 40),
    "fast timer": lambda town: town.poll("a", 4, 300),
    "timer at the age limit": lambda town: town.poll("a", 30, 40, jitter_s=0, kind="drift"),
    "timer and visitors": timer_and_visitors,
}


@pytest.mark.parametrize("load", LOADS)
def test_never_more_calls_than_queries_and_at_most_15_percent_more_than_cache_all(load):
    planned, plain = play(LOADS[load]), play(LOADS[load], "cache-all")
    assert len(planned.calls["a"]) <= min(len(planned.answers), 1.15 * len(plain.calls["a"]))


@pytest.mark.parametrize(
    ("load", "since_s"), [("busy", 400), ("fast timer", 400), ("timer and visitors", 3000)]
)
def test_latency_is_still_hidden_where_that_is_nearly_free(load, since_s):
    planned, plain = play(LOADS[load]), play(LOADS[load], "cache-all")
    assert planned.late_share(since_s) < 0.4 * plain.late_share(since_s)


def test_a_free_provider_is_refreshed_as_if_answers_had_their_default_price():
    assert play(LOADS["middling"], cost=0).late_share(500) < 0.02


def test_refreshes_that_fail_count_against_the_allowance():
    async def failing(town):
        await town.demand("a", 1, 600)
        reply = town.reply
        town.reply = lambda url, now: (reply(url, now)[0], HttpReply(500, b""))

    assert play(failing).calls_since("a", 600) <= 1


def test_a_timer_is_spared_a_wait_that_is_within_the_default_deadline():
    async def run():
        async with running_town({"a": source(60, 0.0015, latency=0.4)}, UNPRICED) as town:
            await town.poll("a", 8, 100)
        asked = [at for at, _ in town.answers]
        return [at for at in town.calls["a"] if at > 400 and any(0 <= at - each < 0.01 for each in asked)]

    assert run_virtual(run()) == []
