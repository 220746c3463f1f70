"""A consumer's budget, as its queries meet it."""

import asyncio

import pytest

from acoca.domain.errors import TooManyRequests
from acoca.interfaces.query import QueryRequest
from tests.support.feeds import Feeds, Gate
from tests.support.rig import running_rig, until

CAR = {"type": "Car", "url": "/car?id={id}", "cost": 1, "attributes": {"n": {"lifetime": "10s"}}}
CONSUMERS = {
    "ann": {"key": "the-key-of-ann", "slas": ["half"], "budget": "1/1d"},
    "bob": {"key": "the-key-of-bob", "slas": ["half"]},
}


def ask(rig, consumer, ids, sla="half"):
    text = f"pull (x.n) define entity x is from Car where x.id in {list(ids)}".replace("'", '"')
    return asyncio.create_task(
        rig.query.execute(QueryRequest(text, b"", sla, rig.clock(), consumer=consumer))
    )


@pytest.mark.parametrize("sla", ["half", "eager"])
async def test_past_its_budget_a_consumer_gets_hits_and_no_stale_value(sla):
    async with Feeds() as feeds, running_rig(feeds, {"car": CAR}, consumers=CONSUMERS) as rig:
        feeds.routes["car"] = {"n": 1}
        await ask(rig, "ann", "a", sla)
        await rig.settle()
        assert (await ask(rig, "ann", "a", sla)).cache == "hit"
        rig.clock.now += 6
        with pytest.raises(TooManyRequests, match="has 0 left"):
            await ask(rig, "ann", "a", sla)
        assert len(feeds.calls["car"]) == 1


async def test_what_another_is_retrieving_does_not_count_towards_a_querys_cost():
    async with Feeds() as feeds, running_rig(feeds, {"car": CAR}, consumers=CONSUMERS) as rig:
        feeds.routes["car"] = gate = Gate({"n": 1})
        bobs = ask(rig, "bob", "ab")
        await gate.holding(2)
        anns = ask(rig, "ann", "abc")
        await rig.settle()
        gate.release()
        await until(lambda: len(feeds.calls["car"]) == 3)
        gate.release()
        assert (await anns).status == (await bobs).status == "fresh"


async def test_a_query_over_budget_takes_nothing_from_a_paced_quota():
    providers, asked = {"car": CAR | {"rate_limit": "100/1h", "pace": True}}, []

    async def decide_calls(sources, sla):
        asked.extend(sources)
        return []

    async with Feeds() as feeds, running_rig(feeds, providers, consumers=CONSUMERS) as rig:
        feeds.routes["car"] = {"n": 1}
        rig.agent.decide_calls = decide_calls
        await ask(rig, "ann", "a")
        with pytest.raises(TooManyRequests):
            await ask(rig, "ann", "b")
    assert [source.bound for source in asked] == [("a",)]
