import asyncio

import pytest

from acoca.resolver.circuit_breaker import MAX_RETRY_AFTER_S, MAX_WAIT_S
from acoca.resolver.fair_slots import MAX_CONCURRENT
from acoca.resolver.ranking import LATENCY_MEMORY_S
from tests.support.feeds import Gate, Reply
from tests.support.resolver import NOW, one, settle, template

UP, DOWN = {"free": 1}, Reply(503)


@pytest.mark.parametrize(
    ("outage_s", "most_calls", "noticed_s"), [(2, 8, 2), (10, 12, 6), (600, 45, MAX_WAIT_S)]
)
async def test_an_outage_costs_few_calls_and_its_end_is_noticed(rig, feeds, outage_s, most_calls, noticed_s):
    feeds.routes["a"] = DOWN
    rig.configure(a=one())
    for _ in range(500):
        rig.now += outage_s / 500
        assert "503" in (await rig.failure("a")).reason
    assert feeds.total_calls <= most_calls
    feeds.routes["a"] = UP
    rig.now += noticed_s
    for _ in range(2):
        await rig.snapshot("a")


async def test_one_probe_at_a_time_and_no_refresh_while_the_circuit_is_open(rig, feeds):
    feeds.routes["a"] = DOWN
    rig.configure(a=one())
    for _ in range(2):
        await rig.failure("a")
    rig.now += 0.01
    assert await rig.resolver.refresh(rig.source("a"), rig.now) == NOW
    feeds.routes["a"] = gate = Gate(UP)
    rig.now = NOW + 1
    probe = rig.start("a")
    await gate.holding()
    rig.now += 1
    assert await rig.resolver.refresh(rig.source("a"), rig.now) == NOW + 1
    gate.release()
    assert (await probe).snapshot
    assert feeds.total_calls == 3


@pytest.mark.parametrize(
    ("headers", "wait_s"),
    [
        ({"Retry-After": "120"}, 120),
        ({"Retry-After": "99999999"}, MAX_RETRY_AFTER_S),
        ({"Retry-After": "Mon, 01 Jan 2001 00:02:00 GMT", "Date": "Mon, 01 Jan 2001 00:00:00 GMT"}, 120),
    ],
)
async def test_retry_after_holds_for_the_whole_provider(rig, feeds, headers, wait_s):
    feeds.routes["a"] = Reply(429, headers=headers)
    rig.configure(a=template("/a/{n}"))
    await rig.failure("a", "1")
    feeds.routes["a"] = UP
    rig.now += wait_s - 1
    assert "another 1 s" in (await rig.failure("a", "2")).reason
    rig.now += 1
    await rig.snapshot("a", "2")


async def test_bad_values_do_not_black_out_the_others(rig, feeds):
    feeds.routes["a"] = lambda call: Reply(500) if "bad" in call.path else UP
    rig.configure(a=template("/a/{n}"))
    for _ in range(50):
        rig.now += 0.1
        await rig.failure("a", "bad")
    assert feeds.total_calls < 12
    await rig.snapshot("a", "new")
    for n in range(50):
        await rig.failure("a", f"bad{n}")
    await rig.snapshot("a", "new")


async def test_a_template_that_fails_for_every_value_opens_the_circuit_for_all(rig, feeds):
    feeds.routes["a"] = DOWN
    rig.configure(a=template("/a/{n}"))
    await asyncio.gather(*(rig.failure("a", str(n)) for n in range(500)))
    burst = feeds.total_calls
    assert burst <= MAX_CONCURRENT + 4
    for n in range(500):
        rig.now += 0.01
        await rig.failure("a", str(n))
    assert feeds.total_calls - burst <= 20
    feeds.routes["a"] = UP
    rig.now += 5
    for n in range(10):
        await rig.snapshot("a", str(n))


async def test_the_cheapest_alternative_is_called_and_the_next_on_failure(rig, feeds):
    feeds.routes.update(costly=UP, cheap=UP)
    rig.configure(costly=one(cost=2), cheap=one(cost=1))
    assert (await rig.resolve("costly", "cheap")).snapshot.source.provider == "cheap"
    feeds.routes["cheap"] = DOWN
    resolution = await rig.resolve("costly", "cheap")
    assert (resolution.snapshot.source.provider, len(resolution.failures)) == ("costly", 1)
    assert [name for name, _ in rig.billed] == ["cheap", "cheap", "costly"]


async def test_a_slow_alternative_is_skipped_only_when_it_would_be_late(rig, feeds):
    def slowly(_):
        rig.now += 2
        return UP

    async def chosen(within_s):
        rig.now += 0.1
        return (await rig.resolve("costly", "cheap", within_s=within_s)).snapshot.source.provider

    feeds.routes.update(costly=UP, cheap=slowly)
    rig.configure(costly=one(cost=2), cheap=one(cost=1))
    assert [await chosen(within_s) for within_s in (1, 1, 5)] == ["cheap", "costly", "cheap"]
    rig.now += LATENCY_MEMORY_S
    assert await chosen(1) == "cheap"


async def test_an_alternative_in_flight_is_joined(rig, feeds):
    feeds.routes["costly"] = gate = Gate(UP)
    rig.configure(costly=one(cost=2), cheap=one())
    await rig.resolver.refresh(rig.source("costly"), NOW)
    query = rig.start("cheap", "costly")
    await gate.holding()
    await settle()
    gate.release()
    assert ((await query).snapshot.source.provider, feeds.total_calls) == ("costly", 1)
