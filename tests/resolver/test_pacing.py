"""Pacing, from the query service through gRPC to the agent, the resolver and a provider on HTTP."""

import asyncio
import random
from contextlib import AsyncExitStack, asynccontextmanager

import pytest
from msgspec import structs

from acoca.domain.errors import Unavailable
from acoca.interfaces.resolver import CallDecision
from acoca.operations.limit_reports import LimitReporter
from acoca.query.service import QueryService
from acoca.rpc.client import connect
from acoca.sim.documents import DictDocuments
from acoca.sim.loop import run_virtual, virtual_clock
from tests.resolver.test_limits import Replica, cars, most_in_a_window
from tests.support.feeds import Gate
from tests.support.providers import template
from tests.support.rig import running_rig, until
from tests.support.rpc import live_config, remote, served

CHEAP, DEAR = "half", "strict"


def pull(*vins):
    listed = ", ".join(f'"{vin}"' for vin in vins)
    return f"pull (c.n) define entity c is from Car where c.vin in ({listed})"


@asynccontextmanager
async def paced(feeds, decide=None, **more):
    """The agent declines the SLAs in `rig.declined`, unless `decide` stands in for it."""
    feeds.routes["p"] = {"n": 1}
    provider = template("/p/{vin}", {"n": 60}, **{"rate_limit": "100/1h", "pace": True, **more})
    async with running_rig(feeds, {"p": provider}) as rig, AsyncExitStack() as stack:
        rig.declined, rig.asked = set(), []

        async def decide_calls(sources, sla):
            rig.asked.append(sla)
            return [CallDecision(source, sla not in rig.declined, 42.0) for source in sources]

        rig.agent.decide_calls = decide or decide_calls
        resolver = await stack.enter_async_context(remote("resolver", rig.resolver, rig.config))
        agent = await stack.enter_async_context(remote("agent", rig.agent, rig.config))
        await asyncio.gather(resolver.limits(), agent.note_limits([]))  # connects
        rig.query = QueryService(rig.config, rig.storage, resolver, agent, rig.operations, rig.clock)
        yield rig


async def test_a_declined_query_gets_the_last_value_flagged_or_is_told_when_to_retry(feeds):
    async with paced(feeds) as rig:
        await rig.ask(pull("a"))
        rig.declined.add(CHEAP)
        rig.clock.now += 45
        answer, _ = await rig.ask(pull("a"))
        assert (answer.status, "paced" in answer.warnings[0].reason) == ("stale", True)
        for vins in ("b", "ab"):  # not `partial`, though there is a value for "a"
            with pytest.raises(Unavailable, match="paced") as refusal:
                await rig.ask(pull(*vins))
            assert refusal.value.retry_after_s == 42
        assert feeds.total_calls == 1


async def test_a_declined_query_joins_a_retrieval_in_flight(feeds):
    async with paced(feeds) as rig:
        rig.declined.add(CHEAP)
        feeds.routes["p"] = gate = Gate({"n": 1})
        source = Replica.source(rig, "a")
        await rig.resolver.refresh(source, 0)
        await gate.holding()
        ask = asyncio.create_task(rig.ask(pull("a")))
        await until(lambda: rig.resolver._flights._sources[source].waiters)
        gate.release()
        assert ((await ask)[0].status, rig.asked, feeds.total_calls) == ("fresh", [CHEAP], 1)


async def test_a_valuable_query_does_not_inherit_a_refusal(feeds):
    async with paced(feeds) as rig:
        rig.declined.add(CHEAP)
        asks = (rig.ask(pull("a"), sla) for sla in (CHEAP, DEAR))
        _, dear = await asyncio.gather(*asks, return_exceptions=True)
        assert (dear[0].status, feeds.total_calls) == ("fresh", 1)


async def test_an_allowed_call_does_not_inherit_the_refusal_of_even_pacing(rig, feeds):
    rig.configure(p=template("/p/{vin}", {"n": 60}, rate_limit="10/1h", pace=True))
    feeds.routes["p"] = {"n": 1}
    await rig.snapshot("p", "a")
    request = rig.fetch_request("p", bound=("b",))
    allowed = structs.replace(request, decisions=(CallDecision(request.sources[0], True),))
    even, decided = await asyncio.gather(*map(rig.resolver.resolve, (request, allowed)))
    assert (bool(even.snapshot), bool(decided.snapshot)) == (False, True)


@pytest.mark.parametrize("fault", ["no opinion", "down", "frozen"])
async def test_without_the_agent_calls_are_spread_evenly(feeds, fault):
    async def decide_calls(*_):
        if fault == "down":
            raise Unavailable("down")
        if fault == "frozen":
            await asyncio.Event().wait()
        return []

    async with paced(feeds, decide_calls, rate_limit="10/1h") as rig:
        await rig.ask(pull("a"))
        with pytest.raises(Unavailable, match="paced") as refusal:
            await rig.ask(pull("b"))
        rig.clock.now += refusal.value.retry_after_s + 1
        assert (await rig.ask(pull("b")))[0].status == "fresh"


async def test_without_pace_the_agent_is_not_asked_and_the_limit_may_go_at_once(feeds):
    async with paced(feeds, rate_limit="3/1h", pace=False) as rig:
        assert (await rig.ask(pull(*"abc")))[0].status == "fresh"
        assert ((await rig.ask(pull(*"ad")))[0].status, rig.asked) == ("partial", [])


def test_two_replicas_spread_a_quota_over_its_period_and_never_queue():
    async def scenario():
        documents, arrivals, rng = DictDocuments(), [], random.Random(3)
        replicas = [Replica(cars(rate_limit="100/1h", pace=True), documents, arrivals) for _ in range(2)]
        for key in range(1_500):
            await asyncio.sleep(rng.expovariate(0.2))
            asked_at = virtual_clock()
            if not (await rng.choice(replicas).ask(key)).snapshot:
                assert virtual_clock() - asked_at < 0.01
        return arrivals

    arrivals = run_virtual(scenario())
    assert 90 <= most_in_a_window(arrivals, 3_600) <= 100
    assert most_in_a_window(arrivals, 360) <= 16


async def test_reports_go_on_after_a_resolver_that_has_no_limits_call(feeds):
    async with paced(feeds) as rig:
        reports, limits, tries = [], rig.resolver.limits, []

        class Older:
            async def limits(self):
                tries.append(None)
                if len(tries) > 1:
                    return await limits()
                # Another role's server answers as an older resolver does: UNIMPLEMENTED.
                async with (
                    served("agent", rig.agent) as port,
                    connect("resolver", f"127.0.0.1:{port}", rig.config) as peer,
                ):
                    return await peer.service.limits()

        class Agent:
            async def note_limits(self, usages):
                reports.append(usages)

        reporter = LimitReporter(live_config(providers={"p": cars(rate_limit="5/s")}), Older(), Agent())
        running = asyncio.create_task(reporter.run())
        await until(lambda: tries)
        reporter.wake()
        await until(lambda: reports)
        running.cancel()
        assert [(usage.provider, usage.left) for usage in reports[0]] == [("p", 100)]
