"""A provider with a `batch`, under Poisson demand for single values, on virtual time."""

import asyncio
from urllib.parse import parse_qs, urlsplit

import pytest

from tests.support.virtual import elapsed_s, running_town, sla, source, virtual

KEYS = [f"k{n}" for n in range(40)]
UNPRICED = {"freshness": 0.5, "deadline": 0.2}


async def measure(batch, terms, per_s=2.0, seconds=900, seed=1, agent="planner", **more):
    """The calls made, the share of answers that were late, and the number of queries."""
    provider = source("60s", **{"cost": 1, "latency": 0.5, **more}) | {
        "entity": None,
        "url": "http://town.invalid/a?ids={key}",
        "items": "rows",
        "id": "id",
        "parameters": {"key": {"batch": batch}},
    }
    async with running_town({"a": provider}, {"any": terms}, seed, agent=agent) as town:
        town.document = lambda *_: {
            "rows": [{"id": key, "v": 1} for key in parse_qs(urlsplit(town.url).query)["ids"][0].split(",")]
        }
        async with asyncio.TaskGroup() as group:
            end_s = elapsed_s() + seconds
            while elapsed_s() < end_s:
                await asyncio.sleep(town.rng.expovariate(per_s))
                group.create_task(town.ask_key(town.rng.choice(KEYS)))
        return len(town.calls["a"]), town.late_share(), len(town.answers)


@pytest.mark.slow
@virtual
async def test_refreshes_that_pay_only_as_a_batch_are_made():
    calls, late, _ = await measure(20, sla(stake=0.4))
    single_calls, single_late, _ = await measure(None, sla(stake=0.4))
    assert calls < single_calls / 3
    assert late < single_late / 3


@pytest.mark.slow
@pytest.mark.parametrize("per_s", [0.05, 0.2, 1.0])
@virtual
async def test_unpriced_refreshes_stay_within_the_allowance(per_s):
    calls, late, queries = await measure(20, UNPRICED, per_s)
    cache_all_calls, cache_all_late, _ = await measure(20, UNPRICED, per_s, agent="cache-all")
    assert calls <= min(queries, 1.15 * cache_all_calls)
    assert late <= cache_all_late


@pytest.mark.slow
@virtual
async def test_a_paced_quota_that_is_enough_for_batches_answers_on_time():
    calls, late, _ = await measure(20, sla(stake=0.4), rate_limit="240/15m", pace=True)
    assert calls <= 240
    assert late < 0.15
