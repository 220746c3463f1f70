"""Calls to a service that has several replicas, each behind a real gRPC server."""

import asyncio
import os
import signal
import sys
from contextlib import AsyncExitStack
from unittest.mock import AsyncMock

import pytest

from acoca.domain.context import Source
from acoca.domain.errors import Unavailable
from acoca.interfaces.memory import Changes
from acoca.interfaces.query import Answer, PushEvaluation, QueryRequest, Refreshes
from acoca.interfaces.resolver import FetchRequest, ProviderHealth, Resolution
from acoca.rpc import discovery, pool, settings
from acoca.rpc.client import connect
from acoca.rpc.routing import owner_key
from tests.support.rpc import eventually, live_config, served

REQUEST = QueryRequest("q", b"", "gold", 1.0)
ANSWER = Answer(b"{}", "fresh", "hit", 0.0, 1.0)
NEWS = Changes("2", True, [])
CARS = [Source("a", "r", (str(number),)) for number in range(40)]
RESULTS = {
    "execute": ANSWER,
    "sample": PushEvaluation(ANSWER, True, [], 0.0),
    "refreshes": Refreshes("1", True, []),
    "find": [],
    "read": None,
    "changes": NEWS,
    "resolve": Resolution(None),
    "refresh": 0.0,
    "observe": None,
}


class Replica:
    def __init__(self):
        self.service = AsyncMock(**{f"{name}.return_value": result for name, result in RESULTS.items()})
        self.readiness = AsyncMock(return_value=None)
        self.running = AsyncExitStack()
        self.stop = self.running.aclose

    def hold(self, method):
        """Calls of `method` wait for the event that this gives."""
        release = asyncio.Event()

        async def held(*_):
            await release.wait()
            return RESULTS[method]

        getattr(self.service, method).side_effect = held
        return release


@pytest.fixture
async def stack():
    async with AsyncExitStack() as stack:
        yield stack


async def start(stack, role, count=2, drain_s=0):
    replicas = [Replica() for _ in range(count)]
    for each in replicas:
        stack.push_async_callback(each.stop)
        server = served(role, each.service, readiness=each.readiness, drain_s=drain_s)
        each.port = await each.running.enter_async_context(server)
        each.address = f"127.0.0.1:{each.port}"
    return replicas


async def calling(stack, role, replicas, *more_addresses):
    addresses = [*(each.address for each in replicas), *more_addresses]
    peer = await stack.enter_async_context(connect(role, addresses, live_config()))
    await eventually(lambda: len(peer._pool.lively) == len(replicas))
    return peer


async def test_queries_are_shared_evenly_and_a_subscription_keeps_to_one_replica(stack):
    replicas = await start(stack, "query")
    query = (await calling(stack, "query", replicas)).service
    for _ in range(10):
        await asyncio.gather(query.execute(REQUEST), query.refreshes("", 0.0), query.sample(REQUEST))
    calls = [
        (s.execute.call_count, s.refreshes.call_count, s.sample.call_count)
        for s in (r.service for r in replicas)
    ]
    assert sorted(calls) == [(5, 0, 0), (5, 10, 10)]


async def test_a_replica_that_is_not_ready_is_called_only_if_none_is(stack):
    first, second = replicas = await start(stack, "storage")
    peer = await calling(stack, "storage", replicas)
    first.readiness.return_value = "no cache"
    await eventually(lambda: len(peer._pool.lively) == 1)
    await asyncio.gather(*(peer.service.find([]) for _ in range(4)))
    assert (first.service.find.call_count, await peer.readiness()) == (0, None)
    await second.stop()
    assert await peer.service.find([]) == []
    assert await peer.readiness() == "the storage service is not ready"


async def test_a_caller_stays_ready_on_a_replica_in_its_drain_delay(stack):
    (draining,) = replicas = await start(stack, "query", 1)
    peer = await calling(stack, "query", replicas)
    draining.readiness.return_value = settings.STOPPING
    await eventually(lambda: peer._pool.reachable[0].state == "unready")
    assert (await peer.readiness(), await peer.service.execute(REQUEST)) == (None, ANSWER)
    await draining.stop()
    assert await peer.readiness() == "the query service is not ready"


async def test_a_name_is_looked_up_sooner_once_no_replica_is_ready(stack, monkeypatch):
    look_up = AsyncMock(return_value=["127.0.0.1"])
    (old,) = await start(stack, "storage", 1)
    monkeypatch.setattr(discovery, "look_up", look_up)
    monkeypatch.setattr(discovery, "LOOK_AGAIN_S", 600)
    monkeypatch.setattr(discovery, "LOOK_AGAIN_UNKNOWN_S", 0.01)
    await stack.enter_async_context(served("storage", Replica().service, old.port, host="127.0.0.2"))
    peer = await stack.enter_async_context(connect("storage", f"storage.test:{old.port}", live_config()))
    await peer.connected()
    known = peer._pool.reachable[0]
    look_up.return_value, old.readiness.return_value = ["127.0.0.2"], settings.STOPPING
    await eventually(lambda: peer._pool.reachable not in ([], [known]))


@pytest.mark.parametrize(
    ("role", "method", "argument"), [("query", "execute", REQUEST), ("storage", "find", [])]
)
async def test_a_replica_that_has_left_dns_is_called_until_its_successor_is_connected(
    stack, monkeypatch, role, method, argument
):
    look_up = AsyncMock(return_value=["127.0.0.1"])
    monkeypatch.setattr(discovery, "look_up", look_up)
    monkeypatch.setattr(discovery, "LOOK_AGAIN_S", 0.01)
    monkeypatch.setattr(discovery, "LOOK_AGAIN_UNKNOWN_S", 0.01)
    monkeypatch.setattr(pool, "_START_S", 0)
    (old,), new = await start(stack, role, 1), Replica()
    peer = await stack.enter_async_context(connect(role, f"{role}.test:{old.port}", live_config()))
    await peer.connected()
    known, call = peer._pool.reachable[0], getattr(peer.service, method)
    look_up.return_value = ["127.0.0.2"]
    await eventually(lambda: known in peer._pool._delisted)
    assert (await call(argument), await peer.readiness()) == (RESULTS[method], None)

    await stack.enter_async_context(served(role, new.service, old.port, host="127.0.0.2"))
    await eventually(lambda: known not in peer._pool.reachable)
    assert [await call(argument) for _ in range(2)] == [RESULTS[method]] * 2
    assert [getattr(each.service, method).call_count for each in (old, new)] == [1, 2]


async def test_a_replica_that_has_left_dns_is_given_up_even_without_a_successor(stack, monkeypatch):
    look_up = AsyncMock(return_value=["127.0.0.1"])
    monkeypatch.setattr(discovery, "look_up", look_up)
    monkeypatch.setattr(discovery, "LOOK_AGAIN_S", 0.01)
    monkeypatch.setattr(discovery, "LOOK_AGAIN_UNKNOWN_S", 0.01)
    monkeypatch.setattr(pool, "_DELISTED_LINGER_S", 0)
    (old,) = await start(stack, "storage", 1)
    peer = await stack.enter_async_context(connect("storage", f"storage.test:{old.port}", live_config()))
    await peer.connected()
    look_up.return_value = ["127.0.0.2"]
    await eventually(lambda: not peer._pool.reachable)
    with pytest.raises(Unavailable, match="cannot be reached"):
        await peer.service.find([])


@pytest.mark.parametrize(
    ("role", "method", "argument"), [("query", "execute", REQUEST), ("storage", "find", [])]
)
async def test_calls_that_a_replica_dies_with_go_to_another(stack, role, method, argument):
    dying, other = replicas = await start(stack, role)
    dying.hold(method)
    call = getattr((await calling(stack, role, replicas)).service, method)
    calls = asyncio.gather(*(call(argument) for _ in range(6)))
    await eventually(lambda: getattr(dying.service, method).call_count == 3)
    await dying.stop()
    assert await calls == [RESULTS[method]] * 6
    assert getattr(other.service, method).call_count == 6


async def test_a_draining_replica_answers_what_it_has_and_does_not_wait_out_its_drain(stack):
    draining, _ = replicas = await start(stack, "query", drain_s=600)
    release = draining.hold("execute")
    peer = await calling(stack, "query", replicas)
    asked = asyncio.gather(*(peer.service.execute(REQUEST) for _ in range(4)))
    await eventually(lambda: draining.service.execute.call_count == 2)
    stopping = asyncio.create_task(draining.stop())
    await eventually(lambda: len(peer._pool.lively) == 1)
    assert [await peer.service.execute(REQUEST) for _ in range(4)] == [ANSWER] * 4
    assert not stopping.done()
    release.set()
    assert await asked == [ANSWER] * 4
    await asyncio.wait_for(stopping, 30)
    assert [each.service.execute.call_count for each in replicas] == [2, 6]


async def test_a_long_poll_moves_off_a_draining_replica_with_its_cursor(stack):
    draining, other = replicas = await start(stack, "storage", drain_s=600)
    draining.hold("changes")
    storage = (await calling(stack, "storage", replicas)).service
    polls = asyncio.gather(storage.changes("1", 600.0), storage.changes("1", 600.0))
    await eventually(lambda: draining.service.changes.call_count)
    await asyncio.wait_for(draining.stop(), 30)
    assert await polls == [NEWS, NEWS]
    assert [call.args for call in other.service.changes.call_args_list] == [("1", 600.0)] * 2


@pytest.mark.slow
async def test_a_frozen_replica_is_skipped_until_it_thaws(stack):
    script = """
import asyncio, unittest.mock, tests.support.rpc
async def main():
    async with tests.support.rpc.served("storage", unittest.mock.AsyncMock()) as port:
        print(port, flush=True)
        await asyncio.sleep(100)
asyncio.run(main())
"""
    process = await asyncio.create_subprocess_exec(
        sys.executable, "-c", script, stdout=asyncio.subprocess.PIPE
    )
    stack.push_async_callback(process.wait)
    stack.callback(process.kill)
    (live,), frozen = await start(stack, "storage", 1), Replica()
    frozen.address = f"127.0.0.1:{int(await process.stdout.readline())}"
    peer = await calling(stack, "storage", [live, frozen])
    os.kill(process.pid, signal.SIGSTOP)
    await eventually(lambda: len(peer._pool.lively) == 1)
    await asyncio.gather(*(peer.service.find([]) for _ in range(4)))
    assert (live.service.find.call_count, len(peer._pool.reachable)) == (4, 2)
    os.kill(process.pid, signal.SIGCONT)
    await eventually(lambda: len(peer._pool.lively) == 2)


async def test_callers_agree_on_a_sources_owner_however_many_addresses_they_know_it_by(stack):
    first, second = replicas = await start(stack, "resolver")

    async def relay(reader, writer):
        async def pump(source, sink):
            while chunk := await source.read(2**16):
                sink.write(chunk)
            sink.close()

        back, onward = await asyncio.open_connection("127.0.0.1", first.port)
        await asyncio.gather(pump(reader, onward), pump(back, writer), return_exceptions=True)

    alias = await stack.enter_async_context(await asyncio.start_server(relay, "127.0.0.1", 0))
    query = await calling(stack, "resolver", replicas, f"127.0.0.1:{alias.sockets[0].getsockname()[1]}")
    await eventually(lambda: all(each.state == "ready" for each in query._pool._replicas.values()))
    operations = await calling(stack, "resolver", [second, first])
    for car in CARS:
        await query.service.resolve(FetchRequest((car,), 0.0, 0.0, 0.0))
        await operations.service.refresh(car, 0.0, ())
    for each in replicas:
        resolved = [call.args[0].sources[0] for call in each.service.resolve.call_args_list]
        assert resolved == [call.args[0] for call in each.service.refresh.call_args_list] != []

    first.service.health.return_value = [ProviderHealth("a", "healthy", 5, 1, "old", 1.0, 9.0, 0.1, 0.2, 7)]
    second.service.health.return_value = [ProviderHealth("a", "failing", 2, 2, "new", 3.0, None, 0.3, 0.4, 6)]
    assert await query.service.health() == [
        ProviderHealth("a", "failing", 7, 3, "new", 3.0, 9.0, 0.1, 0.4, 6)
    ]
    await first.stop()
    assert await query.service.health() == second.service.health.return_value


def test_alternatives_have_one_owner():
    cars = {"type": "Car", "url": "http://127.0.0.1/{x}/{y}", "attributes": {"speed": {"lifetime": 1}}}
    config = live_config(providers={"a": cars, "b": cars}).current
    a, b, every = Source("a", "1", ("x", "y")), Source("b", "2", ("y", "x")), Source("b", "2")
    assert owner_key(config, a) == owner_key(config, b) != owner_key(config, every)
    assert owner_key(config, a, every) == owner_key(config, every)


async def test_a_call_to_operations_is_never_sent_twice(stack):
    replicas = await start(stack, "operations")
    for each in replicas:
        each.hold("observe")
    call = asyncio.create_task((await calling(stack, "operations", replicas)).service.observe([]))
    await eventually(lambda: any(each.service.observe.called for each in replicas))
    await next(each for each in replicas if each.service.observe.called).stop()
    with pytest.raises(Unavailable):
        await call
    assert sum(each.service.observe.call_count for each in replicas) == 1


async def test_memory_services_that_share_no_redis_are_not_balanced(stack):
    replicas = await start(stack, "memory")
    memory = (await calling(stack, "memory", replicas)).service
    await asyncio.gather(*(memory.read(car, 0.0) for car in CARS))
    assert sorted(each.service.read.call_count for each in replicas) == [0, len(CARS)]


async def test_a_name_is_looked_up_again_and_may_not_resolve_yet(stack, monkeypatch):
    look_up = AsyncMock(return_value=[])
    monkeypatch.setattr(discovery, "look_up", look_up)
    monkeypatch.setattr(discovery, "LOOK_AGAIN_S", 0.01)
    monkeypatch.setattr(discovery, "LOOK_AGAIN_UNKNOWN_S", 0.01)
    monkeypatch.setattr(pool, "_DELISTED_LINGER_S", 0)
    (old,), new = await start(stack, "storage", 1), Replica()
    await stack.enter_async_context(served("storage", new.service, old.port, host="127.0.0.2"))
    peer = await stack.enter_async_context(connect("storage", f"storage.test:{old.port}", live_config()))
    with pytest.raises(Unavailable, match="cannot be reached"):
        await peer.service.find([])

    look_up.return_value = ["127.0.0.1", "127.0.0.2"]
    await eventually(lambda: len(peer._pool.lively) == 2)
    look_up.return_value, asked = [], look_up.call_count
    await eventually(lambda: look_up.call_count > asked + 1)
    old.hold("changes")
    polls = asyncio.gather(peer.service.changes("1", 600.0), peer.service.changes("1", 600.0))
    await eventually(lambda: old.service.changes.called)
    look_up.return_value = ["127.0.0.2"]
    assert await polls == [NEWS, NEWS]
