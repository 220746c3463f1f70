"""The gRPC client: a proxy with a service's interface, whose methods run in other processes."""

from __future__ import annotations

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import asynccontextmanager, suppress
from types import SimpleNamespace
from typing import Any

import grpc

from acoca.config import Config, LiveConfig
from acoca.domain import request_id
from acoca.domain.errors import Unavailable
from acoca.interfaces.proxy import Invalidation, ProxyRequest
from acoca.interfaces.query import Answer, QueryRequest
from acoca.interfaces.resolver import ProviderCounters, ProviderHealth
from acoca.rpc import settings
from acoca.rpc.pool import Pool
from acoca.rpc.problems import Lost, error_from
from acoca.rpc.replica import Replica
from acoca.rpc.routing import SINGLE_ROLES, merge_health, route_of
from acoca.rpc.schema import Method, methods_of
from acoca.rpc.security import OPEN, Security

_Send = Callable[[Replica, Sequence[Any]], Awaitable[Any]]


class Peer:
    """The client of another role.

    `service` has the role's interface. While every replica is unavailable, it raises `Unavailable` at once.
    """

    def __init__(self, role: str, pool: Pool, config: LiveConfig, security: Security) -> None:
        self._role = role
        self._pool = pool
        self._config = config
        self._credentials = security.metadata
        self._methods = {method.name: method for method in methods_of(role)}
        self._deadlines_s: dict[str, float] = {}
        config.follow(self._set_deadlines)
        self.service = SimpleNamespace(**{name: self._caller(each) for name, each in self._methods.items()})
        if role == "resolver":
            self.service.health = self._merged_health
            self.service.counters = self._all_counters
        if role in ("query", "resolver"):
            self.service.invalidate = self._invalidate_everywhere

    async def connected(self) -> None:
        """Return once there is a connection, however long that takes."""
        await self._pool.connected()

    async def readiness(self) -> str | None:
        """None if some replica is serving, else why none is."""
        await self._pool.settled()
        checks = [asyncio.create_task(replica.is_serving()) for replica in self._pool.reachable]
        try:
            for check in asyncio.as_completed(checks):
                if await check:
                    return None
        finally:
            for check in checks:
                check.cancel()
        return await self.mismatch() or f"the {self._role} service is not ready"

    async def mismatch(self) -> str | None:
        """None unless the secret or TLS keeps this process from every replica."""
        fault = self._pool.fault()
        return fault and f"the {self._role} service {fault}"

    def _set_deadlines(self, config: Config) -> None:
        self._deadlines_s = {name: settings.deadline_s(config, name) for name in self._methods}

    def _caller(self, method: Method) -> Callable[..., Awaitable[Any]]:
        send = self._ask if method.name == "execute" else self._sender(method)
        route, pool = route_of(self._role, method.name, self._config), self._pool

        async def call(*arguments: Any, **named: Any) -> Any:
            row = method.row(arguments, named)
            key = route(row)
            replica = pool.choose(method.name, key) or await pool.first_choice(method.name, key)
            try:
                return await send(replica, row)
            except Lost:
                is_once = self._role in SINGLE_ROLES or any(map(_may_be_write, row))
                other = None if is_once else pool.choose(method.name, key, replica)
            # Only once more, so that a call which brings a replica down cannot bring down them all.
            if other:
                with suppress(Lost):
                    return await send(other, row)
            raise pool.absence()

        return call

    def _ask(self, replica: Replica, row: Sequence[QueryRequest]) -> Awaitable[Answer]:
        return replica.query_stream.execute(row[0], self._deadlines_s["execute"])

    def _sender(self, method: Method) -> _Send:
        wait_index = method.parameters.index("wait_s") if "wait_s" in method.parameters else None

        async def send(replica: Replica, row: Sequence[Any]) -> Any:
            timeout_s = self._deadlines_s[method.name] + (0 if wait_index is None else row[wait_index])
            metadata = self._credentials
            if serial := self._config.serial:
                metadata += ((settings.SERIAL_HEADER, str(serial)),)
            if on_behalf_of := request_id.REQUEST_ID.get():
                metadata += ((request_id.HEADER, on_behalf_of),)
            try:
                wire = await replica.call(method.path, method.request.encode(row), timeout_s, metadata)
            except grpc.aio.AioRpcError as failure:
                raise error_from(failure, self._role) from None
            return method.decode_result(wire)

        return send

    async def _merged_health(self) -> list[ProviderHealth]:
        return merge_health(await self._ask_each("health"))

    async def _all_counters(self) -> list[ProviderCounters]:
        return [each for report in await self._ask_each("counters") for each in report]

    async def _invalidate_everywhere(self, write: Invalidation) -> None:
        send = self._sender(self._methods["invalidate"])
        await self._pool.settled()
        told = [send(replica, (write,)) for replica in self._pool.reachable]
        if not told or any(await asyncio.gather(*told, return_exceptions=True)):
            raise self._pool.absence()

    async def _ask_each(self, method_name: str) -> list[list[Any]]:
        """The reports of the replicas that answer. Raises `Unavailable` if none does."""
        send = self._sender(self._methods[method_name])

        async def ask(replica: Replica) -> list[Any] | None:
            with suppress(Lost, Unavailable):
                report: list[Any] = await send(replica, ())
                return report
            return None

        await self._pool.settled()
        reports = await asyncio.gather(*map(ask, self._pool.lively))
        if all(report is None for report in reports):
            raise self._pool.absence()
        return list(filter(None, reports))


def _may_be_write(argument: object) -> bool:
    return isinstance(argument, ProxyRequest) and not argument.is_read


@asynccontextmanager
async def connect(
    role: str, addresses: Sequence[str] | str, config: LiveConfig, security: Security = OPEN
) -> AsyncIterator[Peer]:
    """An address is `HOST:PORT` or `unix:PATH`. No replica need be there yet."""
    pool = Pool(role, [addresses] if isinstance(addresses, str) else addresses, config, security)
    try:
        yield Peer(role, pool, config, security)
    finally:
        await pool.close()
