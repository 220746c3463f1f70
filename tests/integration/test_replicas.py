"""Replicas and workers, as real processes."""

import asyncio
import itertools
import json
import socket
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import httpx
import psutil
import pytest
from redis import Redis

from acoca.rpc.client import connect
from acoca.rpc.routing import SINGLE_ROLES
from acoca.rpc.security import Security
from acoca.runtime.child import WORKER
from acoca.runtime.roles import ROLES
from tests.support.feeds import feeds_in_thread
from tests.support.platform import Platform, is_gone, wait_until
from tests.support.ports import reserved_port
from tests.support.rpc import live_config
from tests.support.valkey import valkey_url as valkey_url

SECRET = "a secret for the test"
PROVIDERS = {
    "Park": {"entity": "a"},
    "Car": {},
    "Rated": {"rate_limit": "5/1h"},
    "Paid": {"cost": 1, "budget": "4/1d"},
    "Hot": {"entity": "a", "cost": 0.0001, "attributes": {"n": {"lifetime": "1s"}}},
    "Sign": {"entity": "a", "attributes": {"n": {"lifetime": "1s"}}},
}


def config_for(feeds):
    providers = {
        name: {
            "type": name,
            "url": f"{feeds.url}/{name}" + ("" if "entity" in own else "?id={id}"),
            "attributes": {"n": {"lifetime": "1h"}},
            **own,
        }
        for name, own in PROVIDERS.items()
    }
    return {
        "providers": providers,
        "admin_key": "the-admin-key",
        "slas": {"gold": {"freshness": 0, "deadline": "50ms", "price": 1, "penalty": 1}},
        "consumers": {"app": {"key": "the-consumer-key", "slas": ["gold"]}},
        "push": {"callback_hosts": ["127.0.0.1"]},
        "cache": {"window": "1s"},
    }


def pull(kind, entity=None):
    return f"pull (x.n) define entity x is from {kind}" + (
        "" if entity is None else f' where x.id = "{entity}"'
    )


def after(pause_s):
    async def reply(_):
        await asyncio.sleep(pause_s)
        return {"n": 1}

    return reply


@pytest.fixture
def feeds():
    with feeds_in_thread() as feeds:
        feeds.routes |= {name: {"n": 1} for name in (*PROVIDERS, "hook")}
        yield feeds


@pytest.fixture
def pool():
    with ThreadPoolExecutor(50) as pool:
        yield pool


@pytest.fixture
def fleet(feeds, pool, tmp_path, valkey_url, monkeypatch):
    """Two of each role that may have replicas, by role."""
    ports = {
        (role, number): reserved_port()
        for role in ROLES
        for number in range(1 if role in SINGLE_ROLES else 2)
    }
    monkeypatch.setenv("ACOCA_RPC_SECRET", SECRET)
    monkeypatch.setenv(
        "ACOCA_PEERS", ",".join(f"{role}=localhost:{port}" for (role, _), port in ports.items())
    )
    fleet = {role: [] for role in ROLES}
    for (role, number), port in ports.items():
        config = config_for(feeds)
        config["cache"]["url"] = f"{valkey_url}?client_name={role}{number}"
        config["limits"] = {"aliases": number + 1}  # so that a refusal tells which query service it is from
        replica = Platform(config, tmp_path / f"{role}{number}", flags=["--role", role])
        replica.port, replica.data_dir = port, tmp_path / "data"
        fleet[role].append(replica)
    with ExitStack() as stack:
        starts = [pool.submit(stack.enter_context, each) for replicas in fleet.values() for each in replicas]
        assert [start.exception() for start in starts] == [None] * len(starts)
        wait_until(lambda: all(gateway.is_ready() for gateway in fleet["gateway"]))
        wait_until(lambda: all(is_connected(fleet, role) for role in ROLES), "every connection")
        yield fleet
        for replicas in fleet.values():
            for each in replicas:
                each.kill()


def is_connected(fleet, role):
    wanted = {callee.port for name in ROLES[role].calls for callee in fleet[name]}
    connections = (psutil.Process(each.process.pid).net_connections() for each in fleet[role])
    return all(wanted <= {c.raddr.port for c in own if c.status == "ESTABLISHED"} for own in connections)


async def requests_made(resolver, provider):
    async with connect("resolver", f"127.0.0.1:{resolver.port}", live_config(), Security(SECRET)) as peer:
        return next(each.requests for each in await peer.service.health() if each.provider == provider)


@pytest.mark.timeout(300)
@pytest.mark.slow
def test_two_of_each_act_as_one_and_outlive_the_loss_of_one_of_each(fleet, feeds, pool, valkey_url):
    gateways = fleet["gateway"]

    def ask_all(queries):
        return list(pool.map(lambda pair: gateways[pair[0] % 2].ask(pair[1]), enumerate(queries)))

    check_notifications_are_sent_once(gateways, feeds)

    feeds.routes["Park"] = after(1.0)
    assert {answer.status_code for answer in ask_all([pull("Park")] * 50)} == {200}
    assert len(feeds.calls["Park"]) == 1

    assert {answer.status_code for answer in ask_all([pull("Car", n // 2) for n in range(60)])} == {200}
    assert all(asyncio.run(requests_made(resolver, "Car")) for resolver in fleet["resolver"])
    wide = pull("Park") + ", entity y is from Park, entity z is from Park"
    assert len({gateways[0].ask(wide).json()["detail"] for _ in range(4)}) == 2
    with Redis.from_url(valkey_url) as redis:
        readers, cars = set(), itertools.count(100)

        def both_memories_have_read():
            gateways[0].ask(pull("Car", next(cars)))
            readers.update(client["name"] for client in redis.client_list() if client["cmd"] == "evalsha")
            return readers >= {"memory0", "memory1"}

        wait_until(both_memories_have_read)

    for kind, allowed in (("Rated", 5), ("Paid", 4)):
        statuses = [answer.status_code for answer in ask_all([pull(kind, n) for n in range(24)])]
        assert 0 < statuses.count(200) == len(feeds.calls[kind]) <= allowed
        assert set(statuses) == {200, 503}

    check_a_purge_reaches_every_replica(gateways, feeds)
    check_refresh_ahead_has_one_owner(fleet, feeds)
    check_kills_lose_no_answer(fleet, feeds, pool)

    for role in ("memory", "storage", "query"):
        assert fleet[role][1].stop() == 0
    assert not any(SECRET in each.log or "Traceback" in each.log for role in fleet.values() for each in role)


def check_notifications_are_sent_once(gateways, feeds):
    query = (
        f'push (x.n) when x.n > 0 define entity x is from Sign set callback: {{"url": "{feeds.url}/hook"}}'
    )
    made = gateways[0].request("POST", "/v1/subscriptions", "the-consumer-key", json={"query": query})
    assert made.status_code == 201, made.text
    for value in (1, 2, 3):
        feeds.routes["Sign"] = {"n": value}
        wait_until(lambda value=value: len(feeds.calls["hook"]) >= value, "a notification")
    assert gateways[1].request("DELETE", made.headers["Location"], "the-consumer-key").status_code == 204
    assert [json.loads(call.body)["results"]["x"][0]["n"] for call in feeds.calls["hook"]] == [1, 2, 3]
    assert gateways[1].settled_ledger(3)["queries"] == 3


def check_a_purge_reaches_every_replica(gateways, feeds):
    def values():
        """Each gateway takes the query services in turn."""
        answers = [gateway.ask(pull("Car", "purged")).json() for gateway in gateways for _ in range(4)]
        return {answer["results"]["x"][0]["n"] for answer in answers}

    held = 1
    for gateway, source in zip(gateways, ("&bound.id=purged", ""), strict=True):
        assert values() == {held}
        feeds.routes["Car"] = {"n": held + 1}
        assert values() == {held}
        assert (
            gateway.request("DELETE", f"/v1/cache?provider=Car{source}", "the-admin-key").status_code == 204
        )
        held += 1
        assert values() == {held}


def check_refresh_ahead_has_one_owner(fleet, feeds):
    feeds.routes["Hot"] = after(0.2)

    def is_refreshed_ahead():
        """A call was made between two queries that both hit."""
        calls = len(feeds.calls["Hot"])
        outcomes = {fleet["gateway"][n % 2].ask(pull("Hot")).json()["meta"]["cache"] for n in range(40)}
        return outcomes == {"hit"} and len(feeds.calls["Hot"]) > calls

    for _ in range(3):
        wait_until(is_refreshed_ahead, "refresh-ahead")
    assert sorted(bool(asyncio.run(requests_made(each, "Hot"))) for each in fleet["resolver"]) == [
        False,
        True,
    ]


def check_kills_lose_no_answer(fleet, feeds, pool):
    """The provider calls that the killed resolver had in flight are all that is lost: they are made again."""
    release, survivor = threading.Event(), fleet["gateway"][1]

    async def held(_):
        while not release.is_set():
            await asyncio.sleep(0.01)
        return {"n": 1}

    feeds.routes["Car"], feeds.calls["Car"] = held, []
    asked = [pool.submit(survivor.ask, pull("Car", f"held{n}")) for n in range(20)]
    wait_until(lambda: len(feeds.calls["Car"]) == 20)
    for role in ROLES.keys() - SINGLE_ROLES:
        fleet[role][0].kill()
    wait_until(lambda: len(feeds.calls["Car"]) > 20)
    release.set()
    assert [answer.result().status_code for answer in asked] == [200] * 20
    assert max(Counter(call.path for call in feeds.calls["Car"]).values()) == 2
    assert {survivor.ask(pull("Car", f"later{n}")).status_code for n in range(10)} == {200}
    assert survivor.is_ready()


@pytest.mark.slow
def test_workers_share_the_port_and_are_supervised(feeds, pool, tmp_path):
    def workers():
        return [each for each in platform.descendants() if not is_gone(each) and WORKER in each.cmdline()]

    def clients_of(worker):
        return sum(
            c.status == "ESTABLISHED" and c.laddr.port == platform.port for c in worker.net_connections()
        )

    feeds.routes["Park"] = after(1.0)
    with Platform(config_for(feeds), tmp_path, flags=["--workers", "2"]) as platform:
        assert set(pool.map(lambda _: platform.ask(pull("Park")).status_code, range(50))) == {200}
        assert len(feeds.calls["Park"]) == 1
        assert platform.settled_ledger(50)["queries"] == 50
        with ExitStack() as stack:
            for _ in range(200):
                stack.enter_context(socket.create_connection(("127.0.0.1", platform.port)))
            wait_until(lambda: sum(map(clients_of, workers())) >= 200)
            assert [clients_of(worker) > 60 for worker in workers()] == [True, True]

        victim = workers()[0]
        victim.kill()
        wait_until(lambda: is_gone(victim))
        headers = {"Connection": "close", "Authorization": "Bearer the-consumer-key"}
        body = {"query": pull("Park")}
        descendants = platform.descendants()
        with httpx.Client(trust_env=False, timeout=60, headers=headers) as http:
            assert {http.post(f"{platform.url}/v1/query", json=body).status_code for _ in range(20)} == {200}
        assert len(workers()) == 2
        assert platform.stop() == 0
        wait_until(lambda: all(map(is_gone, descendants)))
