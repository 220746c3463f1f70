import math

import pytest

from acoca.agent.acoca_paper.statistical import Statistical
from acoca.domain.context import Source
from acoca.interfaces.agent import CacheDecision
from tests.support.paper import ITEM, demand, live_config, offer


async def test_a_decision_stands_for_its_lifetime_then_is_extended_or_withdrawn():
    agent = Statistical(live_config())
    first = await agent.admit(offer(0), 0)
    assert (first.cache, first.keep_until, first.refresh_every_s) == (True, 50, 0)
    await agent.observe(demand(20, 5, hit=True), 20)
    again = await agent.admit(offer(40), 40)
    assert (again.keep_until, agent.review_at) == (50, 50)
    assert again.saving_per_s > 0
    [extended] = await agent.review(50)
    assert (extended.cache, extended.keep_until) == (True, 100)
    assert await agent.review(100) == [CacheDecision(ITEM, cache=False)]
    assert agent.review_at == math.inf


async def test_an_item_that_never_hit_is_withdrawn():
    agent = Statistical(live_config())
    await agent.admit(offer(0), 0)
    await agent.observe(demand(20, 30), 20)
    assert await agent.review(50) == [CacheDecision(ITEM, cache=False)]


@pytest.mark.parametrize(
    ("settings", "retrieval", "why"),
    [
        ({"lifetime_s": 1.5}, {}, "no hit was expected"),
        ({}, {"latency_s": 0.1, "cost_micros": 0}, "free and on time"),
        ({"scaling": {"unit": 1, "cost": "10/1s"}}, {}, "rent of 10 a second"),
    ],
)
async def test_what_would_return_no_more_is_left_out(settings, retrieval, why):
    agent = Statistical(live_config(**settings))
    assert not (await agent.admit(offer(0, **retrieval), 0)).cache
    assert why in agent.explain(ITEM, 1).reason


@pytest.mark.parametrize(("reads", "at", "cached"), [(1, 24, False), (1, 25, True), (8, 2, True)])
async def test_a_delay_ends_with_its_time_or_a_spike(reads, at, cached):
    agent = Statistical(live_config(lifetime_s=1.5))
    assert not (await agent.admit(offer(0), 0)).cache
    await agent.observe(demand(1, reads), 1)  # of a long-lived attribute
    assert (await agent.admit(offer(at), at)).cache is cached


async def test_an_eviction_or_a_clock_set_back_ends_a_lifetime():
    agent = Statistical(live_config())
    await agent.admit(offer(1000), 1000)
    await agent.evicted([ITEM, Source("unknown", "r1")], 1010)
    assert (await agent.admit(offer(1020), 1020)).keep_until == 1070
    assert await agent.review(1050) == []
    assert (await agent.admit(offer(100), 100)).keep_until == 150


async def test_it_explains_in_money():
    agent = Statistical(live_config())
    assert agent.explain(ITEM, 0).loss_per_s is None
    await agent.admit(offer(0), 0)
    await agent.observe(demand(0, 15, hit=True) + demand(0, 5), 0)
    why = agent.explain(ITEM, 10)
    assert (why.queries_per_s, why.uncached_loss_per_s) == pytest.approx((2, 2 * 3.5))
    assert (why.loss_per_s, why.retrieving_per_s) == pytest.approx((0.5 * 3.5, 0.5 * 0.5))
    assert "75% of its 2 reads a second should hit, saving 5.25 a second" in why.reason
