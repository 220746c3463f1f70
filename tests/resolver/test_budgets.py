"""Who is charged for a request, and consumers' budgets. On virtual time."""

import asyncio
import random
from collections import Counter

import pytest

from acoca.config import Config, LiveConfig
from acoca.domain.context import Source
from acoca.domain.errors import TooManyRequests
from acoca.interfaces.agent import Demand, Read
from acoca.interfaces.http import HttpReply
from acoca.interfaces.resolver import Cause, FetchRequest
from acoca.operations.recent_demand import RecentDemand
from acoca.resolver.limits.shares import Splitter
from acoca.resolver.service import ResolverService
from acoca.sim.documents import DictDocuments
from acoca.sim.loop import virtual_clock
from tests.resolver.test_limits import cars, unavailable, virtual

UNIT = 1_000_000
GOOD = HttpReply(200, b'{"free": 1}')
REDIRECT = HttpReply(302, b"", {"location": "/moved"})


class Payer:
    """A resolver that is its own provider and journal. Each request costs 1, and only `ann` has a budget."""

    def __init__(self, budget="3/1h", documents=None, **provider):
        consumers = {
            "ann": {"key": "the-key-of-ann", "slas": ["any"], "budget": budget},
            "bob": {"key": "the-key-of-bob", "slas": ["any"]},
        }
        providers = {"p": cars(**{"cost": 1, **provider})}
        slas = {"any": {"max_age": "1m", "deadline": "1s"}}
        config = Config.model_validate({"providers": providers, "consumers": consumers, "slas": slas})
        self.revision, self.documents = config.providers["p"].revision, documents or DictDocuments()
        self.caused, self.requests, self.reply = Counter(), 0, lambda _: GOOD
        self.resolver = ResolverService(
            LiveConfig(config), self, self, self.documents, self, virtual_clock, random.Random(1)
        )

    async def send(self, request, on_send):
        on_send()
        await asyncio.sleep(0.1)
        return self.reply(request)

    def retrieval(self, at, provider, cost_micros, shares):
        assert sum(share for _, share in shares) == (cost_micros if shares else 0)
        self.requests += 1
        self.caused.update(dict(shares))

    async def offer(self, _):
        return False

    async def ask(self, consumer, key):
        now, source = virtual_clock(), Source("p", self.revision, (str(key),))
        return await self.resolver.resolve(FetchRequest((source,), now + 1e-6, now, now + 1, (), consumer))

    async def refresh(self, *causes):
        await self.resolver.refresh(Source("p", self.revision, ("x",)), virtual_clock(), causes)
        await asyncio.sleep(1)


@virtual
async def test_replicas_together_spend_exactly_the_budget_and_it_returns():
    documents = DictDocuments()
    replicas = [Payer("7/1h", documents) for _ in range(3)]
    results = await asyncio.gather(*(replicas[key % 3].ask("ann", key) for key in range(30)))
    assert sum(each.requests for each in replicas) == sum(bool(each.snapshot) for each in results) == 7
    assert all(each.snapshot or each.failures[0].over_budget for each in results)
    assert (await replicas[0].ask("bob", 99)).snapshot
    await asyncio.sleep(1)
    with pytest.raises(TooManyRequests, match="has 0 left") as refusal:
        await replicas[1].resolver.check_budget("ann", UNIT)
    await asyncio.sleep(refusal.value.retry_after_s + 0.001)
    assert (await replicas[2].ask("ann", 100)).snapshot


@virtual
async def test_joining_is_free_and_so_is_a_provider_without_a_cost():
    payer, free = Payer("0.5/1h"), Payer("0.5/1h", cost=0)
    assert all(each.snapshot for each in await asyncio.gather(payer.ask("bob", 1), payer.ask("ann", 1)))
    assert payer.caused == {"bob": UNIT}
    assert (await free.ask("ann", 1)).snapshot
    assert await payer.documents.versions("consumer-spending") == {}
    assert await free.documents.versions("consumer-spending") == {}


@virtual
async def test_one_who_joined_does_not_inherit_a_refusal_at_a_redirect():
    payer = Payer("1/1h")
    payer.reply = lambda request: GOOD if request.url.endswith("/moved") else REDIRECT
    started = asyncio.create_task(payer.ask("ann", 1))
    await asyncio.sleep(0.05)
    assert (await payer.ask("bob", 1)).snapshot
    assert (await started).failures[0].over_budget
    assert payer.caused == {"ann": UNIT, "bob": 2 * UNIT}


@virtual
async def test_a_failed_call_is_its_starters():
    payer = Payer()
    payer.reply = lambda _: HttpReply(500, b"")
    assert not (await payer.ask("ann", 1)).failures[0].over_budget
    assert payer.caused == {"ann": UNIT}


@virtual
async def test_a_batch_is_split_by_values_and_leaves_out_who_has_nothing_left():
    payer = Payer("1/1h", parameters={"vin": {"batch": 4}}, id="id")
    urls = []
    payer.reply = lambda request: urls.append(request.url) or HttpReply(200, b"[]")
    await asyncio.gather(payer.ask("ann", 0), *(payer.ask("bob", key) for key in (1, 2, 3)))
    assert payer.caused == {"ann": UNIT // 4, "bob": 3 * UNIT // 4}
    refused, served = await asyncio.gather(payer.ask("ann", 4), payer.ask("bob", 5))
    assert (refused.failures[0].over_budget, bool(served.snapshot), urls[-1][-2:]) == (True, True, "/5")


@virtual
async def test_a_refresh_is_split_and_then_carried_only_by_one_who_is_waiting():
    payer = Payer("1.5/1h")
    await payer.refresh(Cause("ann", 3), Cause("bob", 1))
    assert payer.caused == {"ann": 750_000, "bob": 250_000}
    await payer.refresh(Cause("ann", 3))
    await payer.refresh(Cause("ann", 3), Cause("bob", 1, is_waiting=False))
    assert payer.requests == 1
    await payer.refresh(Cause("ann", 3), Cause("bob", 1))
    assert payer.caused == {"ann": 750_000, "bob": 1_250_000}


@virtual
async def test_without_records_only_a_consumer_with_a_budget_is_refused():
    payer = Payer()
    payer.documents.swap = unavailable
    started = asyncio.create_task(payer.ask("ann", 1))
    assert (await payer.ask("bob", 2)).snapshot
    (failure,) = (await started).failures
    assert ("cannot be checked" in failure.reason, failure.over_budget, payer.requests) == (True, False, 1)


def test_shares_are_exact_and_requests_go_by_weight():
    splitter, rng, counted = Splitter(), random.Random(1), Counter()
    causes = [Cause("a", 0.6), Cause("b", 0.3), Cause("c", 0.1)]
    for _ in range(1_000):
        cost_micros = rng.choice([0, 1, 7, 10**12 - 1])
        shares = splitter.split(cost_micros, causes)
        assert sum(share for _, share in shares) == cost_micros
        assert min(share for _, share in shares) >= 0
        counted[shares[0][0]] += 1
    assert counted == {"a": 600, "b": 300, "c": 100}


def test_recent_demand_halves_with_each_lifetime():
    source, recent = Source("p", "r"), RecentDemand(10)
    for at, consumers in ((0, {"ann": 8}), (120, {"bob": 3})):
        reads = (Read(source, (), 60.0, True),)
        recent.note(Demand(reads, "any", 1, 1, at, at, consumers=consumers), at)
    assert recent.causes(source, 100) == (Cause("bob", 3, True), Cause("ann", 2, False))
