"""The planner through a reload, and through a clock that is set back."""

import asyncio

import pytest

from acoca.interfaces.http import HttpReply
from acoca.sim import loop
from tests.support.virtual import running_town, sla, source, virtual


@pytest.fixture
def set_back(monkeypatch):
    return lambda seconds: monkeypatch.setattr(loop, "EPOCH", loop.EPOCH - seconds)


@virtual
async def test_a_clock_set_back_does_not_make_rare_queries_look_frequent(set_back):
    async with running_town({"a": source(10, cost=0.5)}) as town:
        await town.demand("a", 0.005, 4000)
        set_back(3600)
        await town.demand("a", 0.005, 3600)
    assert len(town.calls["a"]) <= 1.1 * len(town.answers)


@virtual
async def test_refreshing_goes_on_after_a_clock_is_set_back(set_back):
    async with running_town({"a": source(20)}) as town:
        await town.demand("a", 0.5, 200)
        set_back(3600)
        await town.demand("a", 0.5, 50)
        town.answers.clear()
        await town.demand("a", 0.5, 300)
    assert town.late_share(-3600) < 0.02


@virtual
async def test_a_quota_that_is_enough_refuses_nothing_after_a_clock_is_set_back(set_back):
    providers = {"a": source(20, 0.01, 0.1, rate_limit="10000/1d", pace=True, per_key=True)}
    async with running_town(providers, {"any": sla(deadline=1)}) as town:
        for ask in range(40):
            set_back(3600 if ask == 20 else 0)
            assert await town.ask_key(str(ask % 5))
            await asyncio.sleep(town.rng.uniform(3, 9))


@virtual
async def test_the_explanation_is_true_after_a_reload():
    async with running_town({"a": source(20)}) as town:
        await town.demand("a", 0.5, 100)
        town.platform.config.replace(town.platform.config.current)  # as a purge of another provider does
        assert (await town.reason("a")).startswith("Refreshed every")
        town.reconfigure("a", timeout_s=9)
        assert "configuration has changed" in await town.reason("a")


@virtual
async def test_refreshes_slow_down_as_soon_as_a_lifetime_is_lengthened():
    async with running_town({"a": source(4, cost=0.01)}) as town:
        await town.demand("a", 0.2, 500)
        (attribute,) = town.platform.config.current.providers["a"].attributes.values()
        town.reconfigure("a", attributes={"v": attribute.model_copy(update={"lifetime_s": 200.0})})
        await town.demand("a", 0.2, 550)
    assert town.calls_since("a", 550) <= 7


@virtual
async def test_refreshes_follow_the_lifetime_that_has_been_learnt():
    async with running_town({"a": source("auto", cost=0.01)}) as town:
        await town.demand("a", 0.02, 6000)
        (health,) = await town.platform.resolver.health()
    assert health.lifetimes_s["v"] >= 240
    assert town.calls_since("a", 4000) <= 2000 / 100


@virtual
async def test_the_explanation_is_true_while_no_refresh_succeeds():
    async with running_town({"a": source(20)}, {"any": sla(max_stale="1h")}) as town:
        await town.demand("a", 0.5, 100)
        assert (await town.reason("a")).startswith("Refreshed every")
        town.reply = lambda url, now: ("a", HttpReply(500, b""))
        await town.demand("a", 0.5, 100)
        assert "none has succeeded for" in await town.reason("a")


@virtual
async def test_queries_that_waited_are_answered_before_the_planner_takes_up_the_retrieval():
    async with running_town({"a": source(20), "b": source(20, latency=0.1)}) as town:
        admit, answered = town.platform.policy.admit, {}

        async def noting(retrieval, now):
            answered[retrieval.source.provider] = len(town.answers)
            return await admit(retrieval, now)

        town.platform.policy.admit = noting
        await asyncio.gather(town.ask("a"), town.ask("a"), town.ask("ab"))
        await asyncio.sleep(1)
    assert answered["a"] == 3
