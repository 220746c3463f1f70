"""The planner inside the real services, on virtual time."""

import asyncio
import re

import pytest

from acoca.domain.context import Source
from acoca.sim.loop import EPOCH
from tests.support.virtual import elapsed_s, running_town, sla, source, virtual


@virtual
async def test_a_busy_source_is_refreshed_just_in_time():
    async with running_town({"a": source(20)}) as town:
        await town.demand("a", 3, 300)
    assert town.late_share(since_s=30) < 0.005
    assert town.calls_since("a", 30) == pytest.approx(
        270 / 9.1, rel=0.08
    )  # 10 s limit, 1.1 s latency, 0.2 s deadline


@virtual
async def test_a_quiet_source_is_retrieved_only_on_a_miss():
    async with running_town({"a": source(20, cost=1)}) as town:
        await town.demand("a", 0.02, 5000)
    assert len(town.calls["a"]) <= len(town.answers)


@virtual
async def test_a_provider_quicker_than_the_deadline_is_not_refreshed():
    async with running_town({"a": source(2, latency=0.05)}) as town:
        await town.demand("a", 2, 200)
    assert all(any(abs(call - asked) < 1e-3 for asked, _ in town.answers) for call in town.calls["a"])
    assert town.late_share() == 0


@virtual
async def test_refreshes_overlap_when_the_provider_is_slower_than_the_sla_allows():
    async with running_town({"a": source(1, cost=0.02, latency=2)}, {"any": sla(deadline=0.8)}) as town:
        await town.demand("a", 5, 100)
    assert town.calls_since("a", 20) > 80 / 0.8
    assert town.late_share(since_s=20) < 0.02


@pytest.mark.slow
@pytest.mark.parametrize(("partner_cost", "refreshed"), [(0.05, True), (50, False)])
@virtual
async def test_a_source_is_refreshed_only_if_those_read_with_it_are(partner_cost, refreshed):
    providers = {"a": source(4, cost=0.3), "b": source(0.1, cost=partner_cost, latency=3)}
    async with running_town(providers, {"any": sla(deadline=0.4)}) as town:
        await town.demand("ab", 1, 300)
        plan = await town.platform.agent.explain(
            [Source("a", town.platform.config.current.providers["a"].revision)]
        )
    assert plan[0].reason.startswith("Refreshed every") == refreshed


@virtual
async def test_sources_that_together_cost_more_than_their_queries_earn_are_left_alone():
    names = "abcdef"
    async with running_town({name: source(0.1, cost=0.15, latency=3) for name in names}) as town:
        await town.demand(names, 1, 300)
    assert len(town.calls["a"]) < 300 / 3  # alone, each would be worth five calls a second


@pytest.mark.parametrize("unit_s", [0.1, 1, 600])
@virtual
async def test_it_follows_a_rise_within_a_few_dozen_queries_on_any_time_scale(unit_s):
    providers = {"a": source(4 * unit_s, cost=1, latency=unit_s, timeout=10 * unit_s)}
    async with running_town(providers, {"any": sla(deadline=0.2 * unit_s)}) as town:
        await town.demand("a", 0.05 / unit_s, 1000 * unit_s)
        before = len(town.answers)
        await town.demand("a", 5 / unit_s, 60 * unit_s)
    after = [valid for _, valid in sorted(town.answers)[before:]]
    assert len(town.calls["a"]) < before + 80
    assert after[36:].count(False) <= 0.03 * len(after)


@pytest.mark.parametrize("cost", [0, 0.001, 0.3])
@virtual
async def test_spending_stops_when_demand_does(cost):
    async with running_town({"a": source(4, cost=cost)}) as town:
        await town.demand("a", 10, 60)
        stopped_s = elapsed_s()
        await asyncio.sleep(86_400)
    assert town.calls_since("a", 10) > 30
    assert town.calls_since("a", stopped_s) <= 10


@virtual
async def test_one_query_makes_one_call():
    async with running_town({"a": source(2, cost=0.001)}) as town:
        await town.ask("a")
        await asyncio.sleep(3600)
    assert len(town.calls["a"]) == 1


@virtual
async def test_a_shift_to_a_stricter_sla_is_followed():
    async with running_town({"a": source(100, cost=0.5)}, {"loose": sla(0.1), "strict": sla(0.95)}) as town:
        await town.demand("a", 2, 600, "loose")
        loose_calls = town.calls_since("a", 100)
        await town.demand("a", 2, 200, "strict")
    assert loose_calls <= 7
    assert town.late_share(since_s=615) < 0.01


@pytest.mark.parametrize(("ceiling", "most"), [({}, 1), ({"free_refreshes": "3/s"}, 3)])
@virtual
async def test_a_free_provider_is_not_hammered(ceiling, most):
    async with running_town({"a": source(0.1, cost=0, latency=2)}, **ceiling) as town:
        await town.demand("a", 10, 60)
    assert 0.8 * most < town.calls_since("a", 10) / 50 <= 1.03 * most


@pytest.mark.parametrize("sampling", [{}, {"sampling": 60}])
@virtual
async def test_a_source_is_called_when_its_own_time_will_have_moved(sampling):
    provider = source(150, observed_at="at", **sampling)
    async with running_town({"a": provider}) as town:
        town.document = lambda _, now: {"v": 1, "at": (now - 5) // 60 * 60}  # published 5 s after it is taken
        await town.demand("a", 1, 3000)
    assert town.calls_since("a", 1200) <= 1.15 * 1800 / 60
    assert town.late_share(since_s=1200) < 0.01


@virtual
async def test_a_source_whose_time_has_stopped_is_not_refreshed():
    async with running_town({"a": source(40, cost=0.001, observed_at="at")}) as town:
        town.document = lambda _, now: {"v": 1, "at": min(now - 1, EPOCH + 100)}
        await town.demand("a", 2, 1300)
    assert town.calls_since("a", 300) <= 1000 / 20  # only the queries' own, paced calls


@virtual
async def test_a_full_cache_keeps_what_saves_the_most_money():
    providers = {"expensive": source(600, cost=5, latency=0.1), "cheap": source(600, cost=0.01, latency=0.1)}
    async with running_town(providers, capacity=1) as town:
        await asyncio.gather(town.demand(["cheap"], 2, 300), town.demand(["expensive"], 0.2, 300))
    assert town.calls_since("expensive", 60) <= 1
    assert town.calls_since("cheap", 60) > 300


@virtual
async def test_a_refresh_that_a_rate_limit_put_off_is_tried_again_before_the_next_is_due():
    async with running_town({"a": source(4, cost=0.01, rate_limit="2/s")}) as town:
        await town.demand("a", 5, 120)
    assert town.late_share(since_s=20) < 0.2


@pytest.mark.slow
@virtual
async def test_the_figures_in_a_reason_bear_out_its_decision():
    providers = {name: source(4, cost=0.3) for name in "abc"} | {"quiet": source(0.1, cost=1)}
    reasons = []
    async with running_town(providers, {"any": sla(deadline=0.4)}) as town:
        for _ in range(12):
            await asyncio.gather(town.demand("abc", 1, 5), town.demand(["quiet"], 0.5, 5))
            reasons += [await town.reason(name) for name in providers]
    compared = [re.search(r"loses ([\d,.]+) an hour.*against ([\d,.]+)", reason) for reason in reasons]
    losses = [[float(figure.replace(",", "")) for figure in found.groups()] for found in compared if found]
    assert losses
    assert all(chosen < other for chosen, other in losses)
    assert reasons[-1].startswith("Retrieved only on a miss")
