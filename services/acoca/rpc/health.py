"""The standard gRPC health service. Probes use `Check`, and other services keep a `Watch` open."""

from __future__ import annotations

import asyncio
import contextlib
import logging
import secrets
from collections.abc import AsyncIterator, Awaitable, Callable
from typing import Any

import grpc
from grpc_health.v1 import health_pb2, health_pb2_grpc

from acoca.rpc.security import Security
from acoca.rpc.settings import STOPPING

log = logging.getLogger(__name__)

Readiness = Callable[[], Awaitable[str | None]]
"""Gives None if calls can be answered, else the reason why not."""

SERVICE_NAME: str = health_pb2.DESCRIPTOR.services_by_name["Health"].full_name
PATHS = (f"/{SERVICE_NAME}/Check", f"/{SERVICE_NAME}/Watch")
CHECK_DEADLINE_S = 2.0
HEARTBEAT_S = 0.5

HEARTBEAT_HEADER = "acoca-heartbeat"
"""A watcher that sends this is told the status every `HEARTBEAT_S`, changed or not."""
IDENTITY_HEADER = "acoca-replica"
"""Names the process, by whichever address it is reached. Only a watcher that has the secret is told."""
DRAINING_TRAILER = "acoca-draining"
"""Comes with a `Check` that fails only because of the drain delay."""

_WHILE_READY_S = 1.0
_WHILE_UNREADY_S = 0.25

_Response = health_pb2.HealthCheckResponse


class HealthService:
    """Answers for the server as a whole (the empty name) and for its one service."""

    def __init__(self, service_name: str, readiness: Readiness, security: Security) -> None:
        self._names = ("", service_name)
        self._readiness = readiness
        self._security = security
        self._identity = secrets.token_hex(8)
        self._ready: bool | None = None
        self._stopping = False
        self._changed = asyncio.Event()

    def add_to(self, server: grpc.aio.Server) -> None:
        handlers: dict[str, Any] = {
            "Check": grpc.unary_unary_rpc_method_handler(
                self._check, health_pb2.HealthCheckRequest.FromString, _Response.SerializeToString
            ),
            "Watch": grpc.unary_stream_rpc_method_handler(
                self._watch, health_pb2.HealthCheckRequest.FromString, _Response.SerializeToString
            ),
        }
        server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler(SERVICE_NAME, handlers)])

    async def keep_watchers_told(self) -> None:
        """All hear of a change at once, and so agree on who owns what. Cancelling this ends their watches."""
        try:
            while True:
                if (ready := not await self._why_unready()) != self._ready:
                    self._ready = ready
                    self._wake_watchers()
                await asyncio.sleep(_WHILE_READY_S if ready else _WHILE_UNREADY_S)
        finally:
            self._ready, self._stopping = False, True
            self._wake_watchers()

    async def _why_unready(self) -> str | None:
        try:
            return await self._readiness()
        except Exception:
            if self._ready is not False:
                log.exception("the check of readiness failed")
            return "the check of readiness failed"

    def _wake_watchers(self) -> None:
        self._changed.set()
        self._changed = asyncio.Event()

    async def _check(self, request: Any, context: Any) -> Any:
        if request.service not in self._names:
            await context.abort(grpc.StatusCode.NOT_FOUND, "no such service here")
        if (reason := await self._why_unready()) == STOPPING:
            context.set_trailing_metadata(((DRAINING_TRAILER, "1"),))
        return self._status(request.service, not reason)

    async def _watch(self, request: Any, context: Any) -> AsyncIterator[Any]:
        metadata = dict(context.invocation_metadata())
        if self._security.admits(metadata.items()):
            await context.send_initial_metadata(((IDENTITY_HEADER, self._identity),))
        pause_s = HEARTBEAT_S if HEARTBEAT_HEADER in metadata else None
        while not self._stopping:
            changed = self._changed
            yield self._status(request.service, bool(self._ready))
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(pause_s):
                    await changed.wait()
        yield self._status(request.service, ready=False)

    def _status(self, name: str, ready: bool) -> Any:
        if name not in self._names:
            return _Response(status=_Response.SERVICE_UNKNOWN)
        return _Response(status=_Response.SERVING if ready else _Response.NOT_SERVING)


async def is_serving(channel: Any, service_name: str) -> bool:
    """True during the drain delay too: until DNS names a successor, there may be no other to call."""
    stub: Any = health_pb2_grpc.HealthStub(channel)
    call = stub.Check(health_pb2.HealthCheckRequest(service=service_name), timeout=CHECK_DEADLINE_S)
    try:
        response = await call
    except grpc.aio.AioRpcError:
        return False
    return response.status == _Response.SERVING or bool(
        (await call.trailing_metadata()).get(DRAINING_TRAILER)
    )
