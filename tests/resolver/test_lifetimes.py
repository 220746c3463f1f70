import asyncio
import bisect
import itertools
import json
import random

import pytest

from acoca.config import Provider
from acoca.domain.context import Snapshot, Source
from acoca.resolver.lifetimes import Lifetimes
from acoca.sim.loop import EPOCH, run_virtual
from tests.support.providers import listing
from tests.support.virtual import running_town, source


def changing(mean_s, seed=1):
    """How many changes a Poisson process has had by a time."""
    rng = random.Random(seed)
    times = list(itertools.accumulate(rng.expovariate(1 / mean_s) for _ in range(5_000)))
    return lambda at: bisect.bisect(times, at)


def follow(values, retrievals, *, freshness=0.5, observed_at=lambda at: at, **more):
    """The lifetime after each retrieval, made just as the last one's values grow too old."""
    provider = Provider.model_validate(listing({"v": "auto"}, url="http://127.0.0.1/", **more))
    lifetimes, at, learnt = Lifetimes(), 0.0, []
    ids = [f"{number:04}" for number in range(len(values))]
    for _ in range(retrievals):
        rows = [json.dumps({"v": value(at)}).encode() for value in values]
        lifetimes.learn(Snapshot(Source("p", "r"), at, at, observed_at(at), ("v",), ids, rows), provider)
        learnt.append(lifetimes.of(provider)["v"])
        at += learnt[-1] * (1 - freshness)
    return learnt


@pytest.mark.parametrize("freshness", [0.1, 0.5, 0.9])
@pytest.mark.parametrize("mean_s", [3, 45, 600])
def test_the_lifetime_settles_near_the_mean_time_between_changes(mean_s, freshness):
    settled = follow([changing(mean_s)], 600, freshness=freshness)[200:]
    assert mean_s / 2.5 <= sorted(settled)[len(settled) // 2] <= mean_s
    assert max(settled) <= 2 * mean_s
    assert sum(a != b for a, b in itertools.pairwise(settled)) <= len(settled) / 15


def test_the_bounds():
    assert follow([lambda at: at], 30)[-1] == 1
    assert follow([lambda at: at], 30, sampling="20s") == [20] * 30
    never = follow([lambda _: 0], 60)
    assert (never[0], never[-1], never == sorted(never)) == (4, 3600, True)


def test_a_quiet_past_is_soon_forgotten_when_changes_begin():
    learnt = follow([lambda at: max(0, at - 200_000) // 5], 200)
    last_long = max(index for index, lifetime_s in enumerate(learnt) if lifetime_s == 3600)
    assert learnt[last_long + 40] <= 8


def test_entities_that_never_change_do_not_hide_those_that_do():
    values = [changing(20, seed) if seed % 7 == 0 else lambda _: 0 for seed in range(200)]
    assert 8 <= follow(values, 100)[-1] <= 15


def test_a_long_list_does_not_make_its_entities_seem_quick():
    assert follow([changing(100, seed) for seed in range(100)], 100)[-1] == 60


def test_a_stuck_source_teaches_nothing_and_a_slow_one_its_pace():
    assert follow([lambda _: 0], 100, observed_at=lambda _: 0)[-1] == 4
    assert follow([lambda at: at // 100], 400, observed_at=lambda at: at // 100 * 100)[-1] == 60


def test_queries_and_the_agent_go_by_what_was_learnt():
    async def scenario():
        values = {"quick": changing(3), "slow": changing(90), "never": lambda _: 0}
        providers = {name: source("auto", latency=0.05) for name in values}
        async with running_town(providers, agent="cache-all") as town:
            town.document = lambda name, now: {"v": values[name](now - EPOCH)}
            read, observe = {}, town.platform.agent.observe

            async def noting(demand):
                read.update({r.source.provider: r.lifetime_s for batch in demand for r in batch.reads})
                await observe(demand)

            town.platform.agent.observe = noting
            await asyncio.gather(town.demand(["quick"], 1, 600), town.demand(["slow", "never"], 0.2, 6000))
            learnt = {h.provider: h.lifetimes_s["v"] for h in await town.platform.resolver.health()}
            return learnt, read, town.calls_since("never", 3000), town.late_share()

    learnt, read, calls_to_never, late_share = run_virtual(scenario())
    assert (learnt["quick"] in (2, 4), learnt["slow"] in (60, 120), learnt["never"] >= 1800) == (True,) * 3
    assert read == learnt
    assert (calls_to_never <= 4, late_share) == (True, 0)
