"""Context providers on loopback, with programmable routes and a record of calls.

    async with Feeds() as feeds:
        feeds.routes["parks"] = {"rows": []}                    # a JSON document
        feeds.routes["down"] = Reply(503, b"down")              # exact bytes
        feeds.routes["cars"] = lambda call: {"vin": call.query["vin"]}
        feeds.routes["slow"] = gate = Gate({"free": 1})         # answers once released

A route is chosen by the first segment of the path. A function may be async, and may return an aiohttp
response of its own. `feeds_in_thread` is for tests that block their own thread.
"""

import asyncio
import inspect
import json
import threading
from collections import defaultdict
from collections.abc import Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field

from aiohttp import web


@dataclass
class Reply:
    """`body` is bytes, or a document to send as JSON."""

    status: int = 200
    body: object = b""
    headers: dict = field(default_factory=dict)


@dataclass
class Call:
    """`path` is as it was sent, with its query string."""

    method: str
    path: str
    query: Mapping
    headers: Mapping
    body: bytes
    request: web.BaseRequest


class Gate:
    """A route that holds each call until the test releases it."""

    def __init__(self, reply=None):
        self._reply = reply
        self._held = []
        self._arrived = asyncio.Condition()

    async def __call__(self, call):
        reply = asyncio.get_running_loop().create_future()
        async with self._arrived:
            self._held.append(reply)
            self._arrived.notify_all()
        return await reply

    async def holding(self, count=1):
        """Wait until `count` calls have arrived, released ones included."""
        async with self._arrived:
            await self._arrived.wait_for(lambda: len(self._held) >= count)

    def release(self, index=None, reply=None):
        """Answer the call at `index`, or every call that is waiting."""
        for held in self._held if index is None else [self._held[index]]:
            if not held.done():
                held.set_result(self._reply if reply is None else reply)


class Feeds:
    def __init__(self, tls=None):
        self._tls = tls
        self.routes = {}
        self.calls = defaultdict(list)

    async def __aenter__(self):
        server = web.Server(self._handle, access_log=None, handler_cancellation=True)
        self._runner = web.ServerRunner(server, shutdown_timeout=0.05)
        await self._runner.setup()
        await web.TCPSite(self._runner, "127.0.0.1", 0, backlog=1024, ssl_context=self._tls).start()
        self.url = f"{'https' if self._tls else 'http'}://127.0.0.1:{self._runner.addresses[0][1]}"
        return self

    async def __aexit__(self, *_):
        await self._runner.cleanup()

    @property
    def total_calls(self):
        return sum(map(len, self.calls.values()))

    async def _handle(self, request):
        name = request.raw_path.split("?")[0].split("/")[1]
        body = await request.read()
        call = Call(request.method, request.raw_path, request.query, request.headers, body, request)
        self.calls[name].append(call)
        made = self.routes.get(name, Reply(404))
        if callable(made):
            made = made(call)
        if inspect.isawaitable(made):
            made = await made
        if isinstance(made, web.StreamResponse):
            return made
        reply = made if isinstance(made, Reply) else Reply(body=made)
        body = reply.body if isinstance(reply.body, bytes) else json.dumps(reply.body).encode()
        # No date, since the real time would be an age to a test that has a clock of its own.
        headers = {"Content-Type": "application/json", "Date": "", **reply.headers}
        return web.Response(status=reply.status, body=body, headers=headers)


@contextmanager
def feeds_in_thread():
    """`Feeds` on an event loop of their own. A `Gate` cannot be released across threads."""
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()
    feeds = asyncio.run_coroutine_threadsafe(Feeds().__aenter__(), loop).result()
    try:
        yield feeds
    finally:
        asyncio.run_coroutine_threadsafe(feeds.__aexit__(), loop).result()
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()
