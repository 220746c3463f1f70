import asyncio
import bisect
import random
import time
from contextlib import AsyncExitStack

import pytest

from acoca.config import Config, LiveConfig
from acoca.domain.context import Source
from acoca.domain.errors import ProvidersFailed, Unavailable
from acoca.interfaces.http import HttpReply
from acoca.interfaces.resolver import FetchRequest
from acoca.records.factory import open_records
from acoca.resolver.http.client import AiohttpClient
from acoca.resolver.service import ResolverService
from acoca.sim.documents import DictDocuments
from acoca.sim.loop import run_virtual, virtual_clock
from tests.support.feeds import Reply
from tests.support.resolver import many, one, template


class Replica:
    """A resolver for one provider. By default it is its own HTTP client, on virtual time."""

    def __init__(self, provider, documents, arrivals, http=None, clock=virtual_clock):
        self.config = LiveConfig(Config.model_validate({"providers": {"p": provider}}))
        self.arrivals, self.clock, self.rng = arrivals, clock, random.Random(1)
        self.connect_s, self.reply = 0.0, lambda _: HttpReply(200, b'{"free": 1}')
        self.resolver = ResolverService(self.config, http or self, self, documents, self, clock, self.rng)

    async def send(self, request, on_send):
        await asyncio.sleep(self.rng.uniform(0, self.connect_s))
        on_send()
        await asyncio.sleep(self.rng.uniform(0, 0.2))
        self.arrivals.append(self.clock())
        await asyncio.sleep(self.rng.uniform(0, 0.2))
        return self.reply(request)

    def retrieval(self, *_):
        pass

    async def offer(self, _):
        return False

    def source(self, key):
        provider = self.config.current.providers["p"]
        return Source("p", provider.revision, (str(key),) * len(provider.placeholders))

    async def ask(self, key=0):
        now = self.clock()
        return await self.resolver.resolve(FetchRequest((self.source(key),), now + 1e-6, now, now + 1))


def cars(**limits):
    return template("http://127.0.0.1/{vin}", **limits)


def most_in_a_window(arrivals, period_s):
    ordered = sorted(arrivals)
    return max(bisect.bisect(ordered, at + period_s) - index for index, at in enumerate(ordered))


def virtual(test):
    def run():
        run_virtual(test())

    return run


@pytest.mark.parametrize(
    ("limit", "most", "period_s", "least_in_all"),
    [({"rate_limit": "5/s"}, 5, 1, 100), ({"budget": "2/10s", "cost": 0.3}, 6, 10, 30)],
)
def test_replicas_together_keep_a_limit_despite_slow_connections(limit, most, period_s, least_in_all):
    async def scenario():
        documents, arrivals, rng = DictDocuments(), [], random.Random(2)
        replicas = [Replica(cars(**limit), documents, arrivals) for _ in range(3)]
        replicas[0].connect_s = 1.5
        async with asyncio.TaskGroup() as group:
            for key in range(600):
                await asyncio.sleep(rng.expovariate(10))
                replica = rng.choice(replicas)
                group.create_task(replica.ask(key))
                group.create_task(replica.resolver.refresh(replica.source(-key), 0))
        return arrivals

    arrivals = run_virtual(scenario())
    assert (most_in_a_window(arrivals, period_s), len(arrivals) >= least_in_all) == (most, True)


@virtual
async def test_a_query_waits_for_a_near_slot_and_is_refused_a_far_one():
    replica = Replica(cars(rate_limit="2/s"), DictDocuments(), [])
    resolutions = await asyncio.gather(*map(replica.ask, range(8)))
    assert [bool(r.snapshot) for r in resolutions] == [True] * 4 + [False] * 4
    assert resolutions[2].snapshot.sent_at >= resolutions[0].snapshot.sent_at + 1
    assert all("rate_limit" in r.failures[0].reason and r.failures[0].retry_after_s for r in resolutions[4:])
    (health,) = await replica.resolver.health()
    assert (health.state, health.requests, health.failures, health.requests_left) == ("limited", 4, 0, 0)
    assert (await replica.ask(7)).snapshot  # no back-off


@virtual
async def test_what_a_dead_resolver_held_stays_spent_and_then_expires():
    documents, arrivals = DictDocuments(), []
    dead, heir = (Replica(cars(rate_limit="1/m", timeout=10), documents, arrivals) for _ in range(2))
    swap = documents.swap

    async def last_write(*arguments):
        documents.swap = unavailable
        return await swap(*arguments)

    documents.swap = last_write
    assert (await dead.ask()).snapshot
    await asyncio.sleep(1)
    documents.swap = swap
    await asyncio.sleep(65)
    assert (await heir.ask()).failures
    await asyncio.sleep(8)
    assert (await heir.ask()).snapshot


async def unavailable(*_):
    raise Unavailable("unavailable")


async def hanging(*_):
    await asyncio.Event().wait()


@pytest.mark.parametrize("fault", [unavailable, hanging])
def test_without_records_only_a_limited_provider_is_refused(fault):
    async def scenario():
        documents, arrivals = DictDocuments(), []
        documents.get = documents.swap = fault
        limited = Replica(cars(budget="9/1d", cost=1), documents, arrivals)
        assert "budget cannot be checked" in (await limited.ask()).failures[0].reason
        assert ((await limited.resolver.health())[0].state, arrivals) == ("limited", [])
        assert (await Replica(cars(), documents, arrivals).ask()).snapshot
        del documents.get, documents.swap
        assert (await limited.ask()).snapshot

    run_virtual(scenario())


@virtual
async def test_a_record_of_a_newer_format_is_left_untouched():
    documents = DictDocuments()
    await documents.swap("spending", "p", None, b'{"format": 2}')
    assert (await Replica(cars(rate_limit="9/s"), documents, []).ask()).failures
    assert (await documents.get("spending", "p")).body == b'{"format": 2}'


@virtual
async def test_a_request_that_found_no_connection_spends_nothing():
    async def unreachable(*_):
        raise ProvidersFailed("it could not be reached")

    replica = Replica(cars(budget="1/1d", cost=1), DictDocuments(), [])
    replica.send = unreachable
    assert (await replica.ask()).failures[0].retry_after_s is None
    del replica.send
    assert (await replica.ask()).snapshot


@virtual
async def test_refresh_ahead_is_paced_and_leaves_queries_a_quarter():
    documents, arrivals = DictDocuments(), []
    replica = Replica(cars(budget="400/1d", cost=1), documents, arrivals)
    began_at = virtual_clock()
    for _ in range(1440):
        await replica.resolver.refresh(replica.source(0), virtual_clock())
        await asyncio.sleep(59)
    assert 12 <= bisect.bisect(arrivals, began_at + 3600) <= 20
    assert 290 <= len(arrivals) <= 300
    assert all([(await replica.ask(key)).snapshot for key in range(100)])
    assert len((await documents.get("spending", "p")).body) < 6_000


@virtual
async def test_pages_wait_their_turn_and_no_list_is_begun_that_cannot_be_finished():
    def page(request):
        offset = int(request.url.partition("=")[2] or 0)
        return HttpReply(200, b'{"rows": [%b]}' % (b'{"id": %d}' % offset if offset < 3 else b""))

    limits = {"rate_limit": "1/3s", "budget": "10/1d", "cost": 1}
    replica = Replica(many(url="http://127.0.0.1/", paging={"offset": "o"}, **limits), DictDocuments(), [])
    replica.reply = page
    for _ in range(2):
        assert (await replica.ask()).snapshot.ids == ["0", "1", "2"]
        await asyncio.sleep(5)
    assert "budget" in (await replica.ask()).failures[0].reason
    assert (len(replica.arrivals), most_in_a_window(replica.arrivals, 3)) == (8, 1)


@virtual
async def test_a_list_cut_short_by_a_limit_is_not_begun_again_with_less_room():
    provider = many(url="http://127.0.0.1/", paging={"offset": "o"}, rate_limit="3/h")
    replica = Replica(provider, DictDocuments(), [])
    replica.reply = lambda _: HttpReply(200, b'{"rows": []}')
    await replica.ask()
    await asyncio.sleep(1800)
    replica.reply = lambda _: HttpReply(200, b'{"rows": [{"id": %d}]}' % len(replica.arrivals))
    for _ in range(2):
        assert "rate_limit" in (await replica.ask()).failures[0].reason
        await asyncio.sleep(1900)
    assert len(replica.arrivals) == 3


async def test_two_resolvers_share_one_sqlite_store_and_so_do_their_successors(feeds, tmp_path):
    arrivals = []
    feeds.routes["cars"] = lambda _: arrivals.append(time.time()) or {"free": 1}
    provider = template(feeds.url + "/cars/{vin}", rate_limit="4/200ms", budget="10/1h", cost=1)
    for served in (10, 0):
        async with AsyncExitStack() as stack:
            http, replicas = await stack.enter_async_context(AiohttpClient()), []
            for _ in range(2):
                records = await stack.enter_async_context(open_records(Config(providers={}), tmp_path, "r"))
                replicas.append(Replica(provider, records.documents, None, http, time.time))
                stack.push_async_callback(replicas[-1].resolver.close)
            resolutions = await asyncio.gather(*(replicas[key % 2].ask(key) for key in range(16)))
            assert sum(bool(resolution.snapshot) for resolution in resolutions) == served
    assert (len(arrivals), most_in_a_window(arrivals, 0.2)) == (10, 4)


async def test_redirects_count_and_a_changed_mapping_changes_nothing(rig, feeds):
    feeds.routes.update(p=Reply(302, headers={"Location": "/moved"}), moved={"free": 1, "other": 2})
    rig.configure(p=one())
    unlimited = rig.source("p")
    rig.configure(p=one(rate_limit="2/h", budget="5/1d"))
    assert (await rig.snapshot("p")).source == unlimited
    rig.now += 1
    rig.configure(p=one(rate_limit="2/h", attributes={"other": {"lifetime": 5}}))
    assert "rate_limit" in (await rig.failure("p")).reason


async def test_an_alternative_is_called_in_place_of_a_limited_provider(rig, feeds):
    feeds.routes.update(cheap={"free": 1}, costly={"free": 2})
    rig.configure(cheap=one(cost=1, budget="1/1d"), costly=one(cost=2))
    for name in ("cheap", "costly"):
        assert (await rig.resolve("costly", "cheap")).snapshot.source.provider == name
        rig.now += 1


async def test_health_tells_each_state(rig, feeds):
    feeds.routes["p"] = {"free": 1}
    rig.configure(p=one(cost=1, budget="10/1d"))
    await rig.snapshot("p")
    feeds.routes["p"] = Reply(500)
    for state in ("healthy", "failing", "backing-off"):
        (health,) = await rig.resolver.health()
        assert health.state == state
        rig.now += 0.01
        await rig.failure("p")
    assert (health.requests, health.failures, health.budget_left_micros) == (3, 2, 7_000_000)
    assert (health.last_failure, health.typical_latency_s) == ("it answered with HTTP 500", 0)
    assert health.last_failure_at > health.last_success_at


@pytest.mark.parametrize(("limit", "every_s"), [("5/s", 1), ("1/s", 5)])
def test_one_consumers_many_misses_do_not_starve_another(limit, every_s):
    async def scenario():
        replica, rng, asked = Replica(cars(rate_limit=limit), DictDocuments(), []), random.Random(3), {}

        async def ask_often(consumer, pause_s):
            ends_at = virtual_clock() + 10 * every_s
            while virtual_clock() < ends_at:
                await asyncio.sleep(pause_s * rng.uniform(0.9, 1.1))
                now = virtual_clock()
                request = FetchRequest((replica.source(rng.random()),), now, now, now + 1, consumer=consumer)
                asked.setdefault(consumer, []).append(group.create_task(replica.resolver.resolve(request)))

        async with asyncio.TaskGroup() as group:
            group.create_task(ask_often("noisy", every_s / 25))
            group.create_task(ask_often("quiet", every_s))
        return [[bool(task.result().snapshot) for task in asked[name]] for name in ("quiet", "noisy")]

    quiet, noisy = run_virtual(scenario())
    assert quiet == [True] * len(quiet)
    assert sum(noisy) > 2 * len(quiet)
