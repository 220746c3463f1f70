"""The HTTP server: uvicorn on the caller's event loop, with a connection limit and a graceful drain."""

from __future__ import annotations

import asyncio
import logging
import math
import resource
import socket
import time
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress
from functools import partial
from typing import Any

import uvicorn
from starlette.types import Message, Receive, Scope, Send

from acoca.config import LiveConfig
from acoca.domain.errors import Unavailable
from acoca.domain.request_id import REQUEST_ID
from acoca.gateway.body import discard_body
from acoca.gateway.cors import Cors
from acoca.gateway.problems import problem_response
from acoca.gateway.request_ids import ID_HEADER, request_id_for, tagging
from acoca.gateway.send_buffers import SendBuffers
from acoca.runtime.http_connection import TIMEOUT_S, BoundedConnection
from acoca.runtime.lifecycle import DRAIN_S, cancel
from acoca.runtime.listener import BACKLOG
from acoca.runtime.options import drain_delay_s
from acoca.runtime.shared_task import SharedTask

REVIEW_EVERY_S = 0.5
MAX_SURPLUS = 256
"""Connections over the limit that are kept just long enough to be told so. Any more are dropped."""

_SURPLUS_TIMEOUT_S = dict.fromkeys(TIMEOUT_S, 2.0)
_STOPPING_WRITE_TIMEOUT_S = 1.0
_PROBES = ("/healthz", "/readyz", "/metrics")
_WANTED_DESCRIPTORS = 2**16


def _is_no_cancelled_request(record: logging.LogRecord) -> bool:
    """When the drain is cut off, uvicorn says so, and then logs each request that it cancels as a crash."""
    if not (record.exc_info and isinstance(record.exc_info[1], asyncio.CancelledError)):
        return True
    task = asyncio.current_task()
    return not (task and task.cancelling())


class _Server(uvicorn.Server):
    """uvicorn's server, with a connection limit and the timeouts of `BoundedConnection`."""

    def __init__(self, app: Any, platform: LiveConfig) -> None:
        connection: Any = partial(_Connection, self)
        super().__init__(
            uvicorn.Config(
                Cors(app, platform).handle,
                interface="asgi3",
                http=connection,
                ws="none",
                lifespan="off",
                backlog=BACKLOG,
                log_config=None,
                log_level="error",
                access_log=False,
                proxy_headers=False,
                server_header=False,
                timeout_graceful_shutdown=int(DRAIN_S),
            )
        )
        logging.getLogger("uvicorn.error").addFilter(_is_no_cancelled_request)
        self.accepting: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self.admitted: set[_Connection] = set()
        self.surplus: set[_Connection] = set()
        self.buffers = SendBuffers()
        self.queries = SharedTask(self.server_state.tasks)
        self.refusing = Cors(self._refuse, platform).handle
        self._closing_at = math.inf
        self._platform = platform
        # The other half is for providers, callbacks, peers and files.
        self._affordable = _raise_descriptor_limit() // 2

    @property
    def max_connections(self) -> int:
        return min(self._platform.current.limits.connections, self._affordable)

    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """Signals are the process's to handle, since more than this server has to stop."""
        yield

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets)
        self.accepting.set_result(None)

    def stop(self, drain_delay_s: float) -> None:
        """Serve on for the delay, closing each connection after its response, and then stop accepting."""
        self.config.timeout_lame_duck = drain_delay_s  # type: ignore[assignment]  # Fractions work too.
        self._closing_at = time.monotonic() + drain_delay_s
        self.should_exit = True

    async def keep_reviewing(self) -> None:
        while True:
            await asyncio.sleep(REVIEW_EVERY_S)
            now, timeouts_s = time.monotonic(), TIMEOUT_S.copy()
            if now >= self._closing_at:
                timeouts_s["writing"] = _STOPPING_WRITE_TIMEOUT_S
            for connection in list(self.admitted):
                connection.review(now, timeouts_s)
            for connection in list(self.surplus):
                connection.review(now, _SURPLUS_TIMEOUT_S)

    async def _refuse(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Answer 503. Probes and scrapes are served, or an overloaded process would be restarted unseen."""
        if scope["path"] in _PROBES:
            return await self.config.loaded_app(scope, receive, send)  # type: ignore[no-any-return]
        headers = dict(scope["headers"])
        request_id = request_id_for(headers.get(ID_HEADER))
        REQUEST_ID.set(request_id.decode())
        await discard_body(receive, headers)
        error = Unavailable(f"Overloaded: limits.connections ({self.max_connections}) is reached.")
        return await problem_response(error)(scope, receive, tagging(send, request_id))


class _Connection(BoundedConnection):
    """A connection that counts towards the limit.

    uvicorn's `limit_concurrency` is fixed at the start, and would refuse the probes too. Replacing `app` is
    needed by `test_a_connection_too_many_is_told_so_but_probes_are_served`.
    """

    def __init__(self, server: _Server, **options: Any) -> None:
        super().__init__(server.buffers, server.queries, **options)
        self._owner = server

    def connection_made(self, transport: Any) -> None:
        super().connection_made(transport)
        owner = self._owner
        if len(owner.admitted) < owner.max_connections:
            owner.admitted.add(self)
        elif len(owner.surplus) < MAX_SURPLUS:
            owner.surplus.add(self)
            self.app = partial(_closing, owner.refusing)
        else:
            transport.abort()

    def connection_lost(self, exc: Exception | None) -> None:
        self._owner.admitted.discard(self)
        self._owner.surplus.discard(self)
        super().connection_lost(exc)


async def _closing(app: Any, scope: Scope, receive: Receive, send: Send) -> None:
    async def send_last(message: Message) -> None:
        if message["type"] == "http.response.start":
            message = {**message, "headers": [*message.get("headers", ()), (b"connection", b"close")]}
        await send(message)

    await app(scope, receive, send_last)


def _raise_descriptor_limit() -> int:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = _WANTED_DESCRIPTORS if hard == resource.RLIM_INFINITY else min(hard, _WANTED_DESCRIPTORS)
    if soft == resource.RLIM_INFINITY:
        return wanted
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))
    return resource.getrlimit(resource.RLIMIT_NOFILE)[0]


@asynccontextmanager
async def serving_http(app: Any, listener: socket.socket, config: LiveConfig) -> AsyncIterator[None]:
    """On leaving: serve on for the drain delay, stop accepting, and let the requests under way finish."""
    server = _Server(app, config)
    serving = asyncio.create_task(server.serve([listener]))
    reviewing = asyncio.create_task(server.keep_reviewing())
    delay_s = 0.0  # After a failure, there is nothing to wait for.
    try:
        await asyncio.wait([serving, server.accepting], return_when=asyncio.FIRST_COMPLETED)
        if serving.done():
            serving.result()
        yield
        delay_s = drain_delay_s()
    finally:
        server.stop(delay_s)
        try:
            await serving
        finally:
            await cancel(reviewing)
