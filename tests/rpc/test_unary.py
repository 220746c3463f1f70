import asyncio
import math
from unittest.mock import AsyncMock

import grpc
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection_pb2, reflection_pb2_grpc

from acoca.domain import errors
from acoca.domain.context import Snapshot, Source
from acoca.interfaces.agent import AdmissionRequest, CacheDecision, Demand, Read
from acoca.interfaces.memory import Change, Changes, EntryMetadata, Inventory
from acoca.interfaces.resolver import Cause, Failure, FetchRequest, Resolution
from acoca.interfaces.storage import CacheLookup
from acoca.rpc import settings
from acoca.rpc.client import connect
from tests.support.ports import reserved_port
from tests.support.rpc import live_config, remote, served

SOURCE = Source("fleet", "r1", ("VIN 7", "ü"))
BLANK = Source("", "")
SNAPSHOT = Snapshot(SOURCE, 1.5, 2.5, 0.1, ("speed",), ["a"], [b'{"speed":1}'], [0.5], ("odd",), 2**40)
DEMAND = [Demand((Read(SOURCE, ("speed",), math.inf, True),), "gold", 3, 2, 1.0, 2.0, consumers={"ü": 3})]
CHANGES = Changes("7-0", True, [Change(SOURCE, True), Change(BLANK, False, 1.0, 2.0)])
NEED = FetchRequest((SOURCE, BLANK), 1.0, -math.inf, 3.0, (), "ann", True)


@pytest.mark.parametrize(
    ("role", "method", "arguments", "result"),
    [
        ("agent", "observe", [DEMAND], None),
        (
            "agent",
            "admit",
            [AdmissionRequest(SOURCE, 1, 1.0, 2.0, 3.0, 4, True)],
            CacheDecision(BLANK, False),
        ),
        ("operations", "offer", [SNAPSHOT], True),
        ("operations", "observe", [[]], None),
        ("memory", "read", [SOURCE, -math.inf], SNAPSHOT),
        ("memory", "read", [BLANK, 0.0], None),
        ("memory", "write", [SNAPSHOT], False),
        ("memory", "evict", [SOURCE, ("a", "b")], None),
        ("memory", "inventory", [""], Inventory("9", [EntryMetadata(SOURCE, 2, ("a",), 1.0, 2.0, 3.0)])),
        ("memory", "changes", ["1-0", 0.5], CHANGES),
        ("storage", "find", [[CacheLookup(SOURCE, ("speed",), 1.0)]], [SNAPSHOT, SNAPSHOT]),
        ("storage", "changes", ["", 0.0], CHANGES),
        ("resolver", "resolve", [NEED], Resolution(SNAPSHOT)),
        ("resolver", "resolve", [NEED], Resolution(None, (Failure(SOURCE, "down", True),))),
        (
            "resolver",
            "resolve",
            [NEED],
            Resolution(None, (Failure(SOURCE, "no", False, 1.0, False, True, True),)),
        ),
        ("resolver", "check_budget", ["ann", 2**40], None),
        ("resolver", "refresh", [SOURCE, 4.0, (Cause("ann", 0.5, False),)], 1_700_000_000.000_001),
    ],
)
async def test_arguments_and_results_cross_unchanged(role, method, arguments, result):
    service = AsyncMock(**{f"{method}.return_value": result})
    async with remote(role, service) as peer:
        assert await getattr(peer, method)(*arguments) == result
    getattr(service, method).assert_awaited_once_with(*arguments)


async def test_arguments_may_be_named():
    service = AsyncMock()
    async with remote("memory", service) as memory:
        await memory.evict(attributes=("a",), source=SOURCE)
    service.evict.assert_awaited_once_with(SOURCE, ("a",))


async def test_a_snapshot_of_100_000_entities_crosses():
    ids = [f"{number:06}" for number in range(100_000)]
    large = Snapshot(SOURCE, 1.0, 2.0, 1.0, ("a",), ids, [b"x" * 100] * len(ids), [1.0] * len(ids))
    async with remote("memory", AsyncMock(**{"read.return_value": large})) as memory:
        assert await memory.read(SOURCE, 0.0) == large


async def test_errors_cross_with_their_class_and_fields():
    kinds = [kind for kind in vars(errors).values() if isinstance(kind, type) and issubclass(kind, Exception)]
    service = AsyncMock()
    async with remote("memory", service) as memory:
        for kind in kinds:
            service.read.side_effect = kind("naïve\n" * 500, line=2, column=0, retry_after_s=1.5)
            with pytest.raises(errors.AcocaError) as caught:
                await memory.read(SOURCE, 0.0)
            assert type(caught.value) is kind
            assert vars(caught.value) == vars(service.read.side_effect)


async def test_an_unforeseen_error_is_logged_and_its_text_stays_behind(caplog):
    async with remote("memory", AsyncMock(**{"read.side_effect": KeyError("hunter2")})) as memory:
        with pytest.raises(errors.AcocaError, match=r"^the memory service failed; its log has the cause$"):
            await memory.read(SOURCE, 0.0)
    assert "hunter2" in caplog.text


async def test_a_call_has_a_deadline_and_a_long_poll_gets_its_wait_on_top(monkeypatch):
    monkeypatch.setattr(settings, "CALL_DEADLINE_S", 0.05)
    release = asyncio.Event()

    async def hang(*_):
        await release.wait()
        return CHANGES

    async with remote("memory", AsyncMock(changes=hang, read=hang)) as memory:
        polling = asyncio.create_task(memory.changes("1-0", 60.0))
        for _ in range(2):
            with pytest.raises(errors.Unavailable, match="did not answer in time"):
                await memory.read(SOURCE, 0.0)
        release.set()
        assert await polling == CHANGES


def test_deadlines_outlast_every_alternative_and_page():
    providers = {
        "a": {"type": "T", "url": "http://127.0.0.1/a", "timeout": "90s"},
        "b": {"type": "T", "url": "http://127.0.0.1/b", "items": "rows", "id": "id", "paging": {"next": "n"}},
    }
    providers["a"]["entity"] = "one"
    for provider in providers.values():
        provider["attributes"] = {"x": {"lifetime": 1}}
    config = live_config(providers=providers).current
    assert settings.deadline_s(config, "resolve") > 90 + 10 * config.limits.pages
    assert settings.deadline_s(config, "execute") > 2 * settings.deadline_s(config, "resolve")


async def test_a_peer_that_leaves_is_unavailable_until_it_returns():
    service = AsyncMock(**{"write.return_value": True})
    first = served("memory", service, reserved_port())
    port = await first.__aenter__()
    async with connect("memory", f"127.0.0.1:{port}", live_config()) as peer:
        assert await peer.service.write(SNAPSHOT)
        await first.__aexit__(None, None, None)
        with pytest.raises(errors.Unavailable, match="the memory service cannot be reached"):
            await peer.service.write(SNAPSHOT)
        assert await peer.readiness() == "the memory service is not ready"
        async with served("memory", service, port):
            await peer.connected()
            assert await peer.service.write(SNAPSHOT)
            assert await peer.readiness() is None


async def test_a_proxy_in_the_environment_is_not_used(monkeypatch):
    proxy = await asyncio.start_server(lambda _, writer: writer.close(), "127.0.0.1", 0)
    monkeypatch.setenv("grpc_proxy", f"http://127.0.0.1:{proxy.sockets[0].getsockname()[1]}")
    monkeypatch.setenv("no_grpc_proxy", "")
    async with proxy, remote("memory", AsyncMock(**{"write.return_value": True})) as memory:
        assert await memory.write(SNAPSHOT)


async def test_standard_clients_find_health_and_reflection():
    readiness = AsyncMock(return_value="starting")
    status = health_pb2.HealthCheckResponse
    async with (
        served("agent", AsyncMock(), readiness=readiness) as port,
        grpc.aio.insecure_channel(f"127.0.0.1:{port}", [("grpc.enable_http_proxy", 0)]) as channel,
    ):
        health = health_pb2_grpc.HealthStub(channel)
        watch = health.Watch(health_pb2.HealthCheckRequest())
        assert (await watch.read()).status == status.NOT_SERVING
        watch.cancel()
        readiness.return_value = None
        assert (await health.Check(health_pb2.HealthCheckRequest())).status == status.SERVING

        requests = [
            reflection_pb2.ServerReflectionRequest(list_services=""),
            reflection_pb2.ServerReflectionRequest(file_containing_symbol="acoca.v1.AgentService"),
        ]
        call = reflection_pb2_grpc.ServerReflectionStub(channel).ServerReflectionInfo(iter(requests))
        listed, described = [response async for response in call]
    assert "acoca.v1.AgentService" in {service.name for service in listed.list_services_response.service}
    assert b"AgentServiceAdmitRequest" in b"".join(described.file_descriptor_response.file_descriptor_proto)
