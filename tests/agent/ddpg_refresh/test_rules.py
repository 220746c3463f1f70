"""The rules that keep the bill safe, on the real services, around networks that give a set answer."""

import asyncio
import math
import random
from contextlib import asynccontextmanager

import numpy as np
import pytest

from acoca.agent.ddpg_refresh import factory
from acoca.agent.ddpg_refresh.demand import ReadHistory
from acoca.agent.ddpg_refresh.learner import OnlineLearner
from acoca.agent.policies import open_policy
from acoca.sim.loop import run_virtual, virtual_clock
from tests.support.paper import ITEM, demand, live_config, offer
from tests.support.virtual import elapsed_s, running_town, sla, source, virtual

UNPRICED = {"freshness": 0.5, "deadline": 0.2}


class SetAnswer:
    """By default it caches everything, and refreshes about three times as often as is any use."""

    def __init__(self):
        self.actions = 1.0, -0.4

    def start_from(self, weights):
        pass

    def act(self, states):
        assert np.isfinite(states).all()
        return np.tile(self.actions, (len(states), 1)), np.ones((len(states), 2))

    def train(self, *batch):
        pass


@pytest.fixture(autouse=True)
def networks(monkeypatch):
    answer = SetAnswer()

    @asynccontextmanager
    async def on_thread(name):
        yield answer, None

    monkeypatch.setattr(factory, "networks_on_thread", on_thread)
    return answer


def town_of(provider=None, slas=None, agent="ddpg-refresh", **cache):
    return running_town({"a": provider or source(20)}, slas, agent=agent, **cache)


@virtual
async def test_the_period_is_a_multiple_of_the_residual_lifetime(networks):
    networks.actions = 1.0, math.log(0.5) / 2.5
    async with town_of(learning={"online": False}) as town:
        await town.demand("a", 1, 60)
        assert (await town.reason("a")).startswith("Refreshed every 4.")
    assert np.diff(town.calls["a"][-5:]) == pytest.approx([(10 - 1 + 0.2) / 2] * 4, rel=0.02)
    assert town.late_share(20) == 0


@pytest.mark.parametrize("per_s", [0.02, 1])
def test_without_a_price_it_makes_just_the_calls_of_cache_all(per_s):
    async def calls(agent):
        async with town_of(slas={"any": UNPRICED}, agent=agent) as town:
            await town.demand("a", per_s, 60 / per_s)
        return len(town.calls["a"])

    assert run_virtual(calls("ddpg-refresh")) == run_virtual(calls("cache-all"))


@virtual
async def test_unpriced_queries_do_not_keep_up_what_priced_ones_began():
    async with town_of(slas={"gold": sla(), "any": UNPRICED}) as town:
        await town.demand("a", 1, 40, "gold")
        await town.demand("a", 1, 120, "any")
    assert min(np.diff([at for at in town.calls["a"] if at > 60])) >= 10


@pytest.mark.parametrize("cost", [0.1, 0])
@virtual
async def test_it_stops_refreshing_what_nobody_reads(cost):
    async with town_of(source(20, cost)) as town:
        await town.demand("a", 1, 60)
        assert town.calls_since("a", 30) >= 8
        await asyncio.sleep(3600)
        assert "queries have stopped" in await town.reason("a")
        assert town.calls_since("a", 60) <= 3
        await town.demand("a", 1, 40)
        assert town.late_share(elapsed_s() - 20) == 0


@virtual
async def test_one_query_starts_no_refreshing():
    async with town_of() as town:
        await town.ask("a")
        await asyncio.sleep(3600)
    assert len(town.calls["a"]) == 1


@pytest.mark.parametrize("pace", [False, True])
@pytest.mark.parametrize("limit", [{"rate_limit": "20/100s"}, {"budget": "2/100s"}])
@virtual
async def test_refreshes_leave_queries_their_part_of_a_limit(limit, pace):
    async with town_of(source(20, pace=pace, **limit)) as town:
        await town.demand("a", 0.5, 200)
    calls = np.array(town.calls["a"])
    assert max(((calls > at - 100) & (calls <= at)).sum() for at in calls) in range(11, 20)


@virtual
async def test_sampling_does_not_lengthen_the_period_of_readings_without_a_time():
    async with town_of(source(20, sampling="60s")) as town:
        await town.demand("a", 1, 60)
    assert town.late_share(20) == 0


@virtual
async def test_a_source_whose_time_has_stopped_is_not_refreshed():
    async with town_of(source(2000, observed_at="at")) as town:
        town.document = lambda name, now: {"v": 1, "at": "2027-01-15T08:00:00Z"}
        await town.demand("a", 0.05, 900)
        assert "no new reading" in await town.reason("a")
    assert len(town.calls["a"]) == 2


@pytest.mark.parametrize(("cache", "is_kept"), [({}, True), ({"scaling": {"unit": 1, "cost": "1/h"}}, False)])
@virtual
async def test_a_source_is_left_out_only_where_its_place_costs_something(networks, cache, is_kept):
    networks.actions = -1.0, 1.0
    async with open_policy(
        live_config("ddpg-refresh", **cache), virtual_clock, random.Random(1), None
    ) as agent:
        await agent.admit(offer(1), 1)
        await agent.observe(demand(0), 1)
        await agent.review(1)
        await agent.evicted([ITEM], 2)
        assert (await agent.admit(offer(3), 3)).cache is is_kept


@virtual
async def test_if_the_network_fails_it_caches_on_demand(networks, caplog):
    networks.actions = None
    async with town_of() as town:
        await town.demand("a", 1, 40)
    assert min(np.diff(town.calls["a"])) >= 10
    assert "network failed" in caplog.text


@pytest.mark.parametrize(
    ("period", "over_on_demand"), [(1.0, 0.0), (-0.1, 2 * 1.8 / 11 - 0.1 / 7.1 + 0.1 / 11)]
)
@virtual
async def test_the_reward_is_the_money_saved_a_second(networks, monkeypatch, period, over_on_demand):
    """On demand, a miss every 11 s makes 1.8 queries late. Refreshed every 7.1 s, none is."""
    networks.actions, results = (1.0, period), []
    monkeypatch.setattr(OnlineLearner, "learn", lambda _, more: results.extend(more))
    async with town_of() as town:
        await town.demand("a", 1, 500)
    assert len(results) >= 6
    saved = np.mean([each.saved_per_s for each in results], 0)
    assert saved[1] == pytest.approx(over_on_demand, abs=0.08)
    assert saved[0] - saved[1] == pytest.approx(1.7, abs=0.3)


@virtual
async def test_nothing_is_learnt_online_if_that_is_off():
    async with town_of(learning={"online": False}) as town:
        await town.demand("a", 1, 100)
        assert not town.platform.policy.learnt.is_set()


def test_a_rise_in_demand_is_found_within_nine_reads():
    history = ReadHistory()
    for at in [*range(0, 10_000, 100), *range(10_000, 10_009)]:
        history.add(1, at, at, 0.1)
    assert history.per_s(0.1) == 1
