"""A quota under `pace`, through the real services on virtual time."""

import asyncio
import re
from collections import Counter

import pytest

from acoca.domain.errors import Unavailable
from tests.support.virtual import elapsed_s, running_town, sla, source, virtual

SLAS = {"cheap": sla(deadline=1, stake=0.2), "gold": sla(deadline=1, stake=6)}


def paced(limit="100/200s", latency=0.1, **more):
    return {"a": source(20, 0.01, latency, **{"rate_limit": limit, "pace": True, "per_key": True} | more)}


async def ask_keys(town, per_s, seconds, keys, gold_share=0.2):
    """Returns (SLA, valid) with its count."""
    end_s, asked = elapsed_s() + seconds, []
    async with asyncio.TaskGroup() as group:
        while (wait_s := town.rng.expovariate(per_s)) < end_s - elapsed_s():
            await asyncio.sleep(wait_s)
            name = "gold" if town.rng.random() < gold_share else "cheap"
            asked.append((name, group.create_task(town.ask_key(town.rng.choice(keys), name))))
    return Counter((name, task.result()) for name, task in asked)


COLD = [str(key) for key in range(500)]


@pytest.mark.parametrize(
    "limit", [{}, {"rate_limit": None, "budget": "1/200s"}], ids=["rate_limit", "budget"]
)
@pytest.mark.slow
@virtual
async def test_the_quota_goes_to_the_sla_that_has_most_at_stake(limit):
    async with running_town(paced(**limit), SLAS) as town:
        await ask_keys(town, 1.5, 200, COLD)
        served = await ask_keys(town, 1.5, 400, COLD)
    assert served["gold", False] <= 0.05 * served["gold", True]
    assert served["cheap", False] > 3 * served["cheap", True]
    assert served["cheap", True] > 0
    assert town.calls_since("a", 200) <= 200


@pytest.mark.slow
@virtual
async def test_the_quota_goes_to_the_keys_that_are_read_most():
    async with running_town(paced("60/200s"), SLAS) as town:
        await asyncio.gather(ask_keys(town, 1, 200, ["hot", "warm"], 1), ask_keys(town, 1, 200, COLD, 1))
        hot, cold = await asyncio.gather(
            ask_keys(town, 1, 300, ["hot", "warm"], 1), ask_keys(town, 1, 300, COLD, 1)
        )
    assert hot["gold", False] <= 0.05 * hot.total()
    assert cold["gold", True] <= 0.2 * cold.total()


@pytest.mark.slow
@virtual
async def test_calls_are_kept_for_the_peak_of_the_period():
    async with running_town(paced(), SLAS) as town:
        for _ in range(3):
            await ask_keys(town, 1, 160, COLD, gold_share=0)
            peak = await ask_keys(town, 1.5, 40, COLD, gold_share=1)
    assert peak["gold", False] <= 0.1 * peak.total()


@pytest.mark.slow
@virtual
async def test_calls_of_equal_worth_are_spread_over_the_period():
    async with running_town(paced("40/2000s"), SLAS) as town:
        await ask_keys(town, 0.5, 2000, ["only"], 1)
    quarters = Counter(int(at // 500) for at in town.calls["a"])
    assert all(6 <= quarters[quarter] <= 15 for quarter in range(4)), quarters


@pytest.mark.slow
@virtual
async def test_a_quota_that_is_enough_refuses_nothing():
    async with running_town(paced("1000/1d"), SLAS) as town:
        assert all(await asyncio.gather(*(town.ask_key(key, "cheap") for key in COLD[:20])))
        served = await ask_keys(town, 0.003, 2 * 86_400, COLD)
        assert "of 1,000 calls left, which is enough." in await town.reason("a", "0")
    assert served["cheap", False] == served["gold", False] == 0


@virtual
async def test_the_reason_counts_the_days_budget_and_not_the_calls_of_one_second():
    async with running_town(paced("2/s", budget="10/1d", pace=False), SLAS) as town:
        assert await town.ask_key("0", "gold")
        await asyncio.sleep(15)
        assert "of 1,000 calls left" in await town.reason("a", "0")


@pytest.mark.slow
@virtual
async def test_timers_on_a_slow_provider_share_a_quota_that_cannot_serve_them_all():
    async def poll(key):
        await asyncio.sleep(town.rng.uniform(0, 20))
        async with asyncio.TaskGroup() as group:
            for _ in range(40):
                group.create_task(town.ask_key(key, "gold"))
                await asyncio.sleep(20)

    async with running_town(paced(latency=2), SLAS) as town:
        await asyncio.gather(*map(poll, COLD[:20]))
    assert sum(valid for at, valid in town.answers if at >= 400) > 0.7 * 200


@pytest.mark.slow
@virtual
async def test_the_explanation_says_what_is_left_and_what_a_call_is_worth():
    async with running_town(paced(), SLAS) as town:
        await ask_keys(town, 5, 150, COLD)
        await asyncio.sleep(5)
        reason = await town.reason("a", "0")
    left, worth = re.search(r"(\d+) of 100 calls left; a call is worth at least ([\d.]+)\.$", reason).groups()
    assert int(left) == 100 - len(town.calls["a"])
    assert 0.2 < float(worth) <= 7


@pytest.mark.slow
@pytest.mark.parametrize(("limit", "refreshed"), [("6000/200s", True), ("40/200s", False)])
@virtual
async def test_without_pace_a_scarce_limit_prices_refreshes_and_declines_no_miss(limit, refreshed):
    async with running_town(paced(limit, latency=2, pace=False), SLAS) as town:
        await ask_keys(town, 0.5, 600, COLD[:10], 1)
        reasons = [await town.reason("a", key) for key in COLD[:10]]
    assert (sum(reason.startswith("Refreshed every") for reason in reasons) > 3) == refreshed
    assert len(town.calls["a"]) >= 0.9 * 120


@virtual
async def test_a_retrieval_with_more_pages_than_the_limit_has_calls_does_not_end_all_calls():
    providers = paced("3/1s", items="rows", id="id", paging={"page": "page"})
    async with running_town(providers, SLAS) as town:
        town.document = lambda *_: {"rows": [] if "page=5" in town.url else [{"id": town.url, "v": 1}]}
        for key in COLD[:5]:
            before = len(town.calls["a"])
            await town.ask_key(key, "gold")
            assert len(town.calls["a"]) - before == 5
            await asyncio.sleep(30)


@pytest.mark.filterwarnings("error")
@virtual
async def test_a_budget_below_the_cost_of_a_call_is_named_as_the_cause():
    async with running_town(paced(None, budget="0.005/200s"), SLAS) as town:
        await ask_keys(town, 0.05, 500, COLD)
        with pytest.raises(Unavailable, match="less than the cost of one request"):
            await town.platform.ask("pull (t.v) define entity t is from T where t.key = $key", key="0")
        assert (await town.reason("a", "0")).endswith("Its budget is less than the cost of one call.")


@virtual
async def test_a_budget_has_no_price_once_calls_are_free():
    async with running_town(paced("9000/200s", budget="0.2/200s"), SLAS) as town:
        await ask_keys(town, 1, 300, COLD)
        town.reconfigure("a", cost_micros=0)
        served = await ask_keys(town, 1, 100, COLD)
    assert served["cheap", False] == served["gold", False] == 0
