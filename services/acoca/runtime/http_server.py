"""Serves the gateway with uvicorn, on the caller's event loop, to a bounded number of connections."""

from __future__ import annotations

import asyncio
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
from acoca.gateway.problems import problem_response
from acoca.gateway.request_ids import ID_HEADER, request_id_for, tagging
from acoca.runtime.http_connection import TIMEOUT_S, BoundedConnection
from acoca.runtime.lifecycle import DRAIN_S, cancel
from acoca.runtime.listener import BACKLOG
from acoca.runtime.options import drain_delay_s

REVIEW_EVERY_S = 0.5
MAX_SURPLUS = 256
"""Connections over the limit that are kept just long enough to be told so. Any more are dropped."""

_SURPLUS_TIMEOUT_S = dict.fromkeys(TIMEOUT_S, 2.0)
_STOPPING_WRITE_TIMEOUT_S = 1.0
_PROBES = ("/healthz", "/readyz", "/metrics")
_WANTED_DESCRIPTORS = 2**16


class _Server(uvicorn.Server):
    def __init__(self, app: Any, platform: LiveConfig) -> None:
        connection: Any = partial(_Connection, self)
        super().__init__(
            uvicorn.Config(
                app,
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
        self.accepting: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self.admitted: set[_Connection] = set()
        self.surplus: set[_Connection] = set()
        self.retiring = False
        self._platform = platform
        # The other half is for providers, callbacks, peers and files.
        self._affordable = _raise_descriptor_limit() // 2

    @property
    def most_connections(self) -> int:
        return min(self._platform.current.limits.connections, self._affordable)

    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """Signals are the process's to handle, since more than this server has to stop."""
        yield

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets)
        self.accepting.set_result(None)

    def retire(self) -> None:
        """Each response now closes its connection, so that callers move to other gateways."""
        self.retiring = True
        for connection in self.admitted:
            connection.app = partial(_closing, self.config.loaded_app)

    async def keep_reviewing(self) -> None:
        while True:
            await asyncio.sleep(REVIEW_EVERY_S)
            now, patience_s = time.monotonic(), TIMEOUT_S.copy()
            if self.should_exit:
                patience_s["writing"] = _STOPPING_WRITE_TIMEOUT_S
            for connection in list(self.admitted):
                connection.review(now, patience_s)
            for connection in list(self.surplus):
                connection.review(now, _SURPLUS_TIMEOUT_S)

    async def turn_away(self, scope: Scope, receive: Receive, send: Send) -> None:
        """A crowd must not get the process killed as dead, nor hide it from its operators."""
        if scope["path"] in _PROBES:
            return await self.config.loaded_app(scope, receive, send)  # type: ignore[no-any-return]
        headers = dict(scope["headers"])
        request_id = request_id_for(headers.get(ID_HEADER))
        REQUEST_ID.set(request_id.decode())
        await discard_body(receive, headers)
        error = Unavailable(f"Overloaded: limits.connections ({self.most_connections}) is reached.")
        return await problem_response(error)(scope, receive, tagging(send, request_id))


class _Connection(BoundedConnection):
    def __init__(self, server: _Server, **options: Any) -> None:
        super().__init__(**options)
        self._owner = server

    def connection_made(self, transport: Any) -> None:
        super().connection_made(transport)
        owner = self._owner
        if len(owner.admitted) < owner.most_connections:
            owner.admitted.add(self)
            if owner.retiring:
                self.app = partial(_closing, self.app)
        elif len(owner.surplus) < MAX_SURPLUS:
            owner.surplus.add(self)
            self.app = partial(_closing, owner.turn_away)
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
    try:
        await asyncio.wait([serving, server.accepting], return_when=asyncio.FIRST_COMPLETED)
        if serving.done():
            serving.result()
        yield
        server.retire()
        await asyncio.sleep(drain_delay_s())
    finally:
        server.should_exit = True
        try:
            await serving
        finally:
            await cancel(reviewing)
