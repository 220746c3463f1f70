import asyncio
import socket
from contextlib import AsyncExitStack
from types import SimpleNamespace

import pytest
from starlette.responses import Response

from acoca.config import Config, LiveConfig
from acoca.domain.errors import TooManyRequests
from acoca.gateway.arrival import RECEIVED_AT
from acoca.gateway.send_buffers import BUFFERS, CONSUMER, MAX_TOTAL_BYTES, SendBuffers, bounding
from acoca.runtime.http_server import serving_http

LARGE = bytes(30 * 2**20)


@pytest.fixture
async def served():
    served = SimpleNamespace(started=[])

    async def app(scope, receive, send):
        _, scope[CONSUMER], kind = scope["path"].split("/")
        served.started.append(kind)
        served.buffers, served.is_timed = scope[BUFFERS], RECEIVED_AT in scope
        send = bounding(scope, receive, send)
        if kind == "stream":
            await send({"type": "http.response.start", "status": 200})
            await send({"type": "http.response.body", "body": LARGE, "more_body": True})
        else:
            await Response(LARGE if kind == "large" else b"small")(scope, receive, send)

    async def ask(*paths):
        reader, writer = await asyncio.open_connection(*listener.getsockname())
        stack.callback(lambda: writer.transport.abort())  # The closure keeps the writer alive.
        served.writer = writer
        writer.write(b"".join(b"GET %b HTTP/1.1\r\n\r\n" % path.encode() for path in paths))
        return int((await reader.readuntil(b"\r\n\r\n")).split()[1]), reader

    served.ask = ask
    with socket.create_server(("127.0.0.1", 0)) as listener:
        async with serving_http(app, listener, LiveConfig(Config(providers={}))), AsyncExitStack() as stack:
            yield served


async def test_replies_that_wait_for_a_reader_are_bounded(served):
    paths = ["/a/large"] * 3 + ["/a/small", "/b/large"]
    statuses, readers = zip(*[await served.ask(path) for path in paths], strict=True)
    assert statuses == (200, 200, 429, 200, 200)
    await readers[0].readexactly(len(LARGE))
    assert (await served.ask("/a/large"))[0] == 200


async def test_a_stream_with_no_room_is_ended(served):
    for _ in range(2):
        await served.ask("/a/stream")
    _, reader = await served.ask("/a/stream")
    assert await reader.readexactly(5) == b"0\r\n\r\n"


async def test_a_pipelined_request_waits_until_the_last_reply_is_read(served):
    _, reader = await served.ask("/a/large", "/a/small")
    await served.ask("/b/other")
    assert served.started == ["large", "other"]
    await reader.readexactly(len(LARGE))
    await reader.readuntil(b"small")
    assert served.buffers.total_bytes == 0


async def test_the_wait_behind_an_unread_reply_is_not_the_platforms(served):
    _, reader = await served.ask("/a/large")
    assert served.is_timed
    served.writer.write(b"GET /a/small HTTP/1.1\r\n\r\n")
    await served.ask("/b/other")
    await reader.readexactly(len(LARGE))
    await reader.readuntil(b"small")
    assert not served.is_timed


def test_the_total_is_bounded_and_one_reply_of_any_size_passes():
    buffers = SendBuffers()
    buffers.check("a", 2 * MAX_TOTAL_BYTES)
    buffers.hold("connection", {CONSUMER: "a"}, 2 * MAX_TOTAL_BYTES)
    with pytest.raises(TooManyRequests, match="All consumers"):
        buffers.check("b", 2**20)
    buffers.release("connection")
    buffers.check("b", 2**20)
