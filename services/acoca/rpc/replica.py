"""The connection to one address of a service, and what is known of the process there."""

from __future__ import annotations

import asyncio
import logging
import re
from collections.abc import Callable
from typing import Any, Literal

import grpc
from grpc_health.v1 import health_pb2, health_pb2_grpc

from acoca.config import LiveConfig
from acoca.rpc import health, settings
from acoca.rpc.discovery import PeerAddress
from acoca.rpc.problems import Lost
from acoca.rpc.schema import descriptor_of
from acoca.rpc.security import SECRET_VARIABLE, Security
from acoca.rpc.stream_client import QueryStream

log = logging.getLogger(__name__)

State = Literal["connecting", "ready", "unready", "unavailable", "refusing", "untrusted"]
"""A replica is `connecting` only at first. It is `unready` in its drain delay, and then `unavailable`."""

FAULTS: dict[State, str] = {
    "refusing": f"has a different {SECRET_VARIABLE}",
    "untrusted": "failed the TLS handshake; check its certificate's names, --tls-ca, and that it uses TLS",
}

_FIRST_CONTACT_S = 5.0
_RETRY_S = 0.2
_TLS_FAILURE = re.compile(r"\b(ssl|tls)|verification|peer name", re.IGNORECASE)
_Status = health_pb2.HealthCheckResponse


class Replica:
    """A connection to one replica, and its health.

    `on_news` is called at each heartbeat, and at each change of `state`.
    """

    def __init__(
        self,
        role: str,
        endpoint: PeerAddress,
        config: LiveConfig,
        security: Security,
        on_news: Callable[[], None],
    ) -> None:
        self.state: State = "connecting"
        self.identity = ""
        self.heard_at = 0.0
        self._role = role
        self._endpoint = endpoint
        self._security = security
        self._on_news = on_news
        self._logged: State | None = None
        self._channel = _open_channel(endpoint, settings.channel_options(config.current), security)
        self._senders: dict[str, Any] = {}
        self._config = config
        self.query_stream = QueryStream(self._channel, config, security)
        self._winding_up: list[QueryStream] = []
        self._closed = False
        self._watching = asyncio.create_task(self._keep_watching())

    async def call(self, path: str, request: bytes, timeout_s: float, metadata: Any) -> bytes:
        if path not in self._senders:
            self._senders[path] = self._channel.unary_unary(path)
        try:
            response: bytes = await self._senders[path](request, timeout=timeout_s, metadata=metadata)
        except asyncio.CancelledError:
            # A channel that closes cancels its calls, and that must not pass for the caller's cancellation.
            if self._closed and (task := asyncio.current_task()) and not task.cancelling():
                raise Lost from None
            raise
        return response

    async def is_serving(self) -> bool:
        return await health.is_serving(self._channel, descriptor_of(self._role).full_name)

    async def close(self) -> None:
        self._watching.cancel()
        await asyncio.wait([self._watching])
        self._become("unavailable")
        for stream in (self.query_stream, *self._winding_up):
            await stream.close()
        self._closed = True
        await self._channel.close()

    async def _keep_watching(self) -> None:
        while True:
            state: State = "unavailable"
            try:
                await self._watch()
            except TimeoutError:
                pass
            except grpc.aio.AioRpcError as failure:
                if self._security.tls and _TLS_FAILURE.search(failure.details() or ""):
                    state = "untrusted"
            self._become(state)
            self._wind_up_stream()
            await asyncio.sleep(_RETRY_S)

    def _wind_up_stream(self) -> None:
        """A draining replica stops once its streams end. Its successor at this address gets a new one."""
        if self.query_stream.is_open:
            self.query_stream.wind_up()
            self._winding_up = [each for each in (*self._winding_up, self.query_stream) if each.is_open]
            self.query_stream = QueryStream(self._channel, self._config, self._security)

    async def _watch(self) -> None:
        """Returns when the process begins to drain, or turns out to be some other service."""
        stub: Any = health_pb2_grpc.HealthStub(self._channel)
        request = health_pb2.HealthCheckRequest(service=descriptor_of(self._role).full_name)
        call = stub.Watch(request, metadata=(*self._security.metadata, (health.HEARTBEAT_HEADER, "1")))
        try:
            async with asyncio.timeout(_FIRST_CONTACT_S):
                response = await call.read()
                self.identity = (await call.initial_metadata()).get(health.IDENTITY_HEADER) or ""
            while response is not grpc.aio.EOF and response.status != _Status.SERVICE_UNKNOWN:
                self.heard_at = asyncio.get_running_loop().time()
                if not self.identity:
                    self._become("refusing")
                else:
                    self._become("ready" if response.status == _Status.SERVING else "unready")
                response = await call.read()
        finally:
            call.cancel()

    def _become(self, state: State) -> None:
        if state in FAULTS and state != self._logged:
            where = self._endpoint.target.removeprefix("ipv4:").removeprefix("ipv6:")
            log.error("the %s service at %s %s", self._role, where, FAULTS[state])
        if state != "unavailable":
            self._logged = state
        self.state = state
        self._on_news()


def _open_channel(
    endpoint: PeerAddress, options: list[tuple[str, Any]], security: Security
) -> grpc.aio.Channel:
    if not security.tls:
        return grpc.aio.insecure_channel(endpoint.target, options)
    name = f"[{endpoint.name}]" if ":" in endpoint.name else endpoint.name
    credentials = grpc.ssl_channel_credentials(security.tls.authorities)
    return grpc.aio.secure_channel(
        endpoint.target, credentials, [*options, ("grpc.ssl_target_name_override", name)]
    )
