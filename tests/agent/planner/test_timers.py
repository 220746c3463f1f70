"""Clients that poll, through the real services on virtual time."""

import asyncio
import random
import re

import pytest

from acoca.agent.planner.timers.detector import TimerDetector
from acoca.domain.context import Source
from acoca.interfaces.agent import Demand
from acoca.interfaces.query import QueryRequest
from acoca.sim.loop import virtual_clock
from tests.support.virtual import elapsed_s, running_town, sla, source, virtual

SLOW = {"a": source(6, cost=0.3)}  # fresh for 3 s, and a call takes 1 s against a deadline of 0.2 s


def late(town):
    return sum(not valid for _, valid in town.answers)


@pytest.mark.parametrize("kind", ["cron", "drift", "loop"])
@pytest.mark.parametrize("every_s", [7, 30, 3600])
@virtual
async def test_a_timer_is_served_on_time_after_a_few_ticks_for_one_call_each(kind, every_s):
    async with running_town(SLOW) as town:
        await town.poll("a", every_s, 40, jitter_s=0.1, kind=kind)
    assert late(town) <= (6 if kind == "loop" else 4)
    assert town.calls_since("a", town.answers[9][0] + every_s / 2) == 30


@virtual
async def test_a_skipped_tick_does_not_lose_the_timer():
    async with running_town(SLOW) as town:
        await town.poll("a", 30, 40, skip={15, 25})
    assert late(town) == 3


@virtual
async def test_retrieving_stops_soon_after_the_timer_does():
    async with running_town(SLOW) as town:
        await town.poll("a", 30, 40)
        stopped_s = elapsed_s()
        await asyncio.sleep(86_400)
        assert "client" not in await town.reason("a")
    assert 1 <= town.calls_since("a", stopped_s) <= 2


@virtual
async def test_timers_are_told_apart_from_each_other_and_from_random_queries():
    async def later(start_s, *args, **named):
        await asyncio.sleep(start_s)
        await town.poll("a", *args, **named)

    async with running_town(SLOW) as town:
        ask, random_at = town.ask, set()

        async def random_queries():
            while elapsed_s() < 1700:
                await asyncio.sleep(town.rng.expovariate(0.02))
                random_at.add(elapsed_s())
                await ask("a")

        await asyncio.gather(
            later(0, 30, 60), later(11, 30, 60, kind="drift"), later(5, 47, 38), random_queries()
        )
    ticks = [valid for at, valid in town.answers if at > 400 and at not in random_at]
    assert len(ticks) > 100
    assert ticks.count(False) <= 2
    assert len(town.calls["a"]) <= 1.05 * len(town.answers)


@virtual
async def test_a_timer_faster_than_the_age_limit_shares_calls_among_its_ticks():
    async with running_town({"a": source(40, cost=0.3)}) as town:
        await town.poll("a", 2, 500)
    assert town.late_share(since_s=30) == 0
    assert len(town.calls["a"]) <= 1000 / 17


@virtual
async def test_a_provider_quicker_than_the_deadline_is_not_called_ahead():
    async with running_town({"a": source(6, latency=0.05)}) as town:
        await town.poll("a", 30, 10)
        assert "answers within the deadline" in await town.reason("a")
        await asyncio.sleep(600)
    assert len(town.calls["a"]) == 10


@virtual
async def test_a_subscription_is_served_on_time_from_its_second_tick():
    async with running_town(SLOW) as town:
        waits_s, text = [], "push (t.v) every 30s define entity t is from T"
        for tick in range(4):
            await asyncio.sleep(30 * tick - elapsed_s())
            await town.platform.query.sample(QueryRequest(text, b"", "any", virtual_clock(), every_s=30.0))
            waits_s.append(elapsed_s() - 30 * tick)
    assert [wait_s > 0.2 for wait_s in waits_s] == [True, False, False, False]


@virtual
async def test_the_explanation_names_the_period_and_the_retrieval_that_then_comes():
    async with running_town(SLOW, {"any": sla()}) as town:
        await town.poll("a", 30, 10)
        await asyncio.sleep(16)
        said = re.fullmatch(r"A client asks every 30 s; next retrieval in (\d+) s\.", await town.reason("a"))
        due_s = elapsed_s() + int(said[1])
        await asyncio.sleep(20)
    assert town.calls["a"][-1] == pytest.approx(due_s, abs=0.6)


@pytest.mark.parametrize("per_s", [0.001, 0.1, 2])
def test_random_queries_are_not_taken_for_a_timer(per_s):
    rng, detector, taken, confirmed = random.Random(1), TimerDetector(0.1), 0, 0
    for key in range(40):
        at, read = 0.0, Source("a", "", (str(key),))
        for _ in range(100):
            at += rng.expovariate(per_s)
            detector.drop_stopped(read, at - 1)
            taken += detector.add(Demand((), "any", 1, 1, at, at), {read: 10.0}) > 0
            confirmed += any(timer.is_confirmed for _, timer in detector.timers_of(read))
    assert taken < 0.003 * 4000
    assert confirmed == 0
