import asyncio
import re
import socket
import sys
import time
from contextlib import AsyncExitStack, suppress
from types import SimpleNamespace

import httpx
import pytest
from starlette.responses import Response

from acoca.config import Config, LiveConfig
from acoca.gateway.arrival import HAS_GONE, RECEIVED_AT
from acoca.gateway.query_endpoint import SEND_WHOLE, WHOLE_BODY
from acoca.runtime import http_connection, http_server
from tests.support.rpc import eventually

GET = b"GET / HTTP/1.1\r\n\r\n"
CHUNKED = b"POST / HTTP/1.1\r\ntransfer-encoding: chunked\r\n\r\n"


@pytest.fixture
async def served(monkeypatch):
    monkeypatch.setattr(http_server, "REVIEW_EVERY_S", 0.01)
    served = SimpleNamespace(gate=asyncio.Event(), serving=AsyncExitStack(), scopes=[], begun=[])

    async def app(scope, receive, send):
        served.begun.append(scope)
        size, send_whole = 0, scope.pop(SEND_WHOLE, None)
        while (message := await receive()).get("more_body"):
            size += len(message["body"])
        served.scopes.append(scope)
        if scope["path"] == "/slow":
            await served.gate.wait()
        body = bytes(2**25) if scope["path"] == "/large" else b"%d." % (size + len(message.get("body", b"")))
        if not (send_whole and send_whole(b"content-length: %d\r\n" % len(body), body)):
            await Response(body)(scope, receive, send)

    async def send(wire):
        reader, writer = await asyncio.open_connection(*served.address)
        stack.callback(lambda: writer.transport.abort())  # The closure keeps the writer alive.
        writer.write(wire)
        return reader

    config = LiveConfig(Config.model_validate({"providers": {}, "limits": {"connections": 3}}))
    async with AsyncExitStack() as stack:
        listener = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        served.address, served.send = listener.getsockname(), send
        await stack.enter_async_context(served.serving)
        await served.serving.enter_async_context(http_server.serving_http(app, listener, config))
        yield served


@pytest.mark.parametrize(
    ("wire", "status"),
    [
        (b"GET / HTTP/1.1\r\nx: " + b"y" * 70_000 + b"\r\n\r\n", 431),
        (b"GET /" + b"y" * 70_000, 431),
        (CHUNKED + b"0\r\nx: " + b"y" * 80_000, 431),
        (b"nonsense\r\n\r\n", 400),
    ],
    ids=["header", "url", "trailer", "not-http"],
)
async def test_what_cannot_be_a_request_gets_a_problem(served, wire, status):
    head = await (await served.send(wire)).readuntil(b"\r\n\r\n")
    assert head.startswith(b"HTTP/1.1 %d " % status) and b"application/problem+json" in head


async def test_large_bodies_and_pipelines_are_no_large_headers(served):
    post = b"POST / HTTP/1.1\r\nx: " + b"y" * 60_000 + b"\r\ncontent-length: 500000\r\n\r\n" + bytes(500_000)
    reader = await served.send(post + b"GET / HTTP/1.1\r\nx: %b\r\n\r\n" % (b"y" * 500) * 200)
    bodies = [(await reader.readuntil(b"\r\n\r\n"), await reader.readuntil(b"."))[1] for _ in range(201)]
    assert bodies == [b"500000.", *[b"0."] * 200]


@pytest.mark.parametrize(
    ("wire", "phase", "ending"),
    [
        (b"GET / HTTP/1.1\r\nx", "headers", b'to arrive."}'),
        (GET + b"GET /", "headers", b'to arrive."}'),
        (CHUNKED, "body", b'to arrive."}'),
        (GET, "idle", b"\r\n\r\n0."),
    ],
)
async def test_a_slow_peer_is_disconnected_but_a_slow_answer_is_not(served, monkeypatch, wire, phase, ending):
    monkeypatch.setitem(http_connection.TIMEOUT_S, phase, 0.05)
    waiting = await served.send(b"GET /slow HTTP/1.1\r\n\r\n")
    assert (await (await served.send(wire)).read()).endswith(ending)
    served.gate.set()
    assert b" 200 " in await waiting.readline()


async def test_a_connection_too_many_is_told_so_but_probes_are_served(served):
    for _ in range(3):
        assert b" 200 " in await (await served.send(GET)).readline()
    refusal = await (await served.send(GET)).read()
    assert b" 503 " in refusal and b"retry-after: 1" in refusal and b"limits.connections (3)" in refusal
    assert b" 200 " in await (await served.send(b"GET /healthz HTTP/1.1\r\n\r\n")).read()


async def test_a_peer_that_does_not_read_does_not_use_up_the_drain(served, monkeypatch):
    monkeypatch.setattr(http_server, "_STOPPING_WRITE_TIMEOUT_S", 0.05)
    await (await served.send(b"GET /large HTTP/1.1\r\n\r\n")).readline()
    began_at = time.monotonic()
    await served.serving.aclose()
    assert time.monotonic() - began_at < http_server.DRAIN_S


@pytest.fixture
def no_time_to_drain(monkeypatch):
    monkeypatch.setattr(http_server, "DRAIN_S", 0)


async def test_a_drain_that_is_cut_off_logs_one_line(no_time_to_drain, served, caplog):
    readers = [await served.send(b"GET /slow HTTP/1.1\r\n\r\n") for _ in range(2)]
    await eventually(lambda: len(served.scopes) == 2)
    await served.serving.aclose()
    for reader in readers:
        assert b" 500 " in await reader.read()
    logged = [each for each in caplog.records if each.name.startswith("uvicorn")]
    assert [(each.getMessage(), each.exc_info) for each in logged] == [
        ("Cancel 2 running task(s), timeout graceful shutdown exceeded", None)
    ]


async def test_an_endless_pipeline_is_cut_off(served, monkeypatch):
    monkeypatch.setattr(http_connection, "MAX_PIPELINED", 10)
    reader = await served.send(b"GET /slow HTTP/1.1\r\n\r\n" + GET * 11)
    received = b""
    with suppress(ConnectionResetError):
        received = await asyncio.wait_for(reader.read(), 10)
    served.gate.set()
    assert received == b""


async def test_during_the_drain_delay_each_response_closes_its_connection(served, monkeypatch):
    monkeypatch.setenv("ACOCA_DRAIN_DELAY", "1500ms")
    stopping = asyncio.create_task(served.serving.aclose())
    async with httpx.AsyncClient(base_url="http://{}:{}".format(*served.address), trust_env=False) as client:
        while (reply := await client.get("/")).headers.get("connection") != "close":
            assert reply.status_code == 200
        later = await client.get("/")
    assert (reply.status_code, later.status_code, later.headers["connection"]) == (200, 200, "close")
    await stopping


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells when bytes arrived")
async def test_a_request_is_timed_from_its_last_byte(served):
    reader, writer = await asyncio.open_connection(*served.address)
    writer.write(b"POST / HTTP/1.1\r\ncontent-length: 1\r\n\r\n")
    await asyncio.sleep(0.05)  # the sender's own delay
    before = time.monotonic()
    writer.write(b"x")
    after = time.monotonic()
    time.sleep(0.2)  # the platform's
    await reader.readuntil(b"\r\n\r\n")
    writer.close()
    assert before - 0.01 <= served.scopes[0][RECEIVED_AT] < after + 0.1


async def test_the_wait_behind_a_pipelined_request_is_not_counted(served):
    reader = await served.send(GET * 2)
    for _ in range(2):
        await reader.readuntil(b"\r\n\r\n")
    assert [RECEIVED_AT in scope for scope in served.scopes] == [True, False]


async def test_a_handler_can_tell_that_its_peer_has_gone(served):
    _, writer = await asyncio.open_connection(*served.address)
    writer.write(b"GET /slow HTTP/1.1\r\n\r\n")
    await eventually(lambda: served.scopes)
    has_gone = served.scopes[0][HAS_GONE]
    assert not has_gone()
    writer.close()
    await eventually(has_gone)
    served.gate.set()


async def test_a_handler_is_told_how_to_watch_its_peer_before_the_body_has_come(served):
    await served.send(b"POST /v1/query HTTP/1.1\r\ncontent-length: 5\r\n\r\n")
    await eventually(lambda: served.begun)
    assert not served.begun[0][HAS_GONE]()


async def test_a_query_is_answered_alike_whether_or_not_the_connection_stays_open(served):
    query = b"POST /v1/query HTTP/1.1\r\n%bcontent-length: 3\r\n\r\nabc"
    replies = await (await served.send(query % b"" * 2 + query % b"connection: close\r\n")).read()
    start = b"HTTP/1.1 200 OK\r\ndate\r\ncontent-length: 2\r\n"
    expected = (start + b"\r\n3.") * 2 + start + b"connection: close\r\n\r\n3."
    assert re.sub(rb"date: [^\r]+", b"date", replies) == expected


OFFER = (
    b"POST / HTTP/1.1\r\nConnection: Upgrade, HTTP2-Settings\r\nUpgrade: %b\r\nHTTP2-Settings: AAMAAABk\r\n"
)


@pytest.mark.parametrize("protocol", [b"h2c", b"websocket"])
@pytest.mark.parametrize("packet_bytes", [1, 7, 10**6])
async def test_an_offer_to_upgrade_is_ignored(served, protocol, packet_bytes):
    offer = OFFER % protocol
    wire = (
        offer + b"content-length: 5\r\n\r\nhello"
        + offer + b"transfer-encoding: chunked\r\n\r\n3\r\nabc\r\n4\r\ndefg\r\n0\r\n\r\n"
        + offer + b"\r\n"
        + GET
        + offer + b"connection: close\r\ncontent-length: 2\r\n\r\nhi"
    )  # fmt: skip
    reader, writer = await asyncio.open_connection(*served.address)
    for start in range(0, len(wire), packet_bytes):
        writer.write(wire[start : start + packet_bytes])
        await asyncio.sleep(0)
    replies = (await reader.read()).split(b"HTTP/1.1 200 OK")[1:]
    writer.close()
    assert [reply.rpartition(b"\r\n")[2] for reply in replies] == [b"5.", b"7.", b"0.", b"0.", b"2."]


async def test_an_offer_to_upgrade_may_wait_for_100_continue(served):
    reader, writer = await asyncio.open_connection(*served.address)
    writer.write(OFFER % b"h2c" + b"expect: 100-continue\r\ncontent-length: 100000\r\n\r\n")
    assert await reader.readuntil(b"\r\n\r\n") == b"HTTP/1.1 100 Continue\r\n\r\n"
    writer.write(bytes(100_000))
    assert (await reader.readuntil(b"\r\n\r\n")).startswith(b"HTTP/1.1 200")
    assert await reader.readuntil(b".") == b"100000."
    writer.close()


async def test_a_whole_body_is_offered_only_before_any_of_it_is_read(served):
    head = b"POST /v1/query HTTP/1.1\r\n%bcontent-length: %d\r\n\r\n"
    reader, writer = await asyncio.open_connection(*served.address)
    writer.write(head % (b"", 3) + b"abc")
    await reader.readuntil(b"3.")
    writer.write(head % (b"expect: 100-continue\r\n", 4) + b"ab")
    await reader.readuntil(b"100 Continue")
    writer.write(b"cd")
    await reader.readuntil(b"4.")
    writer.write(head % (b"", 70_000) + bytes(70_000))
    await reader.readuntil(b"70000.")
    writer.close()
    assert [scope.get(WHOLE_BODY) for scope in served.scopes] == [b"abc", None, None]
