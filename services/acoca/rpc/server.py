"""The gRPC server, which exposes an object with a service's interface."""

from __future__ import annotations

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from typing import Any

import grpc
from grpc_reflection.v1alpha import reflection

from acoca.config import LiveConfig
from acoca.domain import request_id
from acoca.domain.errors import ConfigError
from acoca.rpc import health, settings, stream
from acoca.rpc.problems import Lost, abort, problem_from
from acoca.rpc.schema import Method, descriptor_of, methods_of
from acoca.rpc.secret_check import SecretInterceptor
from acoca.rpc.security import OPEN, Security
from acoca.rpc.stream_server import stream_handler


@asynccontextmanager
async def serving(
    role: str,
    service: Any,
    address: str,
    config: LiveConfig,
    readiness: health.Readiness,
    drain_s: float,
    security: Security = OPEN,
) -> AsyncIterator[int]:
    """Listen on `HOST:PORT` or `unix:PATH`, and give the port. Calls under way get `drain_s` at the end."""
    name = descriptor_of(role).full_name
    polls = _LongPolls()
    # Cache memory on one server has none of the calls about sites.
    methods = [method for method in methods_of(role) if role != "memory" or hasattr(service, method.name)]
    handlers = {method.rpc_name: _handler(role, service, method, config, polls) for method in methods}
    if role == "query":
        handlers[stream.RPC.name] = stream_handler(service, config)
    server = grpc.aio.server(
        interceptors=[SecretInterceptor(security)] if security.secret else [],
        options=settings.server_options(config.current),
    )
    server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler(name, handlers)])
    status = health.HealthService(name, readiness, security)
    status.add_to(server)
    reflection.enable_server_reflection([name, health.SERVICE_NAME, reflection.SERVICE_NAME], server)
    try:
        port = _bind(server, address, security)
    except RuntimeError:
        raise ConfigError(f"cannot listen on {address}") from None
    telling = asyncio.create_task(status.keep_watchers_told())
    await server.start()
    try:
        yield port
    finally:
        telling.cancel()
        await asyncio.wait([telling])
        polls.end()
        await server.stop(drain_s)


def _bind(server: grpc.aio.Server, address: str, security: Security) -> int:
    if not (tls := security.tls):
        return server.add_insecure_port(address)
    assert tls.key and tls.certificate
    return server.add_secure_port(address, grpc.ssl_server_credentials([(tls.key, tls.certificate)]))


class _LongPolls:
    """These would hold up a drain, and lose nothing by being made again elsewhere."""

    def __init__(self) -> None:
        self._open: set[asyncio.Timeout] = set()
        self._ended = False

    def cut_short(self, poll: Callable[..., Awaitable[Any]]) -> Callable[..., Awaitable[Any]]:
        async def call(*arguments: Any) -> Any:
            try:
                async with asyncio.timeout(0 if self._ended else None) as limit:
                    self._open.add(limit)
                    return await poll(*arguments)
            except TimeoutError:
                raise Lost from None
            finally:
                self._open.discard(limit)

        return call

    def end(self) -> None:
        self._ended = True
        for limit in self._open:
            limit.reschedule(0)


def _handler(role: str, service: Any, method: Method, config: LiveConfig, polls: _LongPolls) -> Any:
    function = getattr(service, method.name)
    if "wait_s" in method.parameters:
        function = polls.cut_short(function)

    async def handle(wire: bytes, context: Any) -> bytes:
        metadata = dict(context.invocation_metadata())
        request_id.REQUEST_ID.set(metadata.get(request_id.HEADER, ""))
        try:
            if config.catch_up:
                serial = int(metadata.get(settings.SERIAL_HEADER, 0))
                if serial > config.serial:
                    await config.catch_up(serial)
            response = method.encode_result(await function(*method.request.decode(wire)))
        except Lost:
            await context.abort(grpc.StatusCode.UNAVAILABLE, "draining")
        except Exception as error:
            await abort(context, problem_from(error, role))
        return response

    return grpc.unary_unary_rpc_method_handler(handle)
