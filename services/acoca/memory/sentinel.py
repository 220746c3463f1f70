"""A pool of connections to whichever server the sentinels name as the primary."""

from __future__ import annotations

import asyncio
from typing import Any

from redis.asyncio import BlockingConnectionPool
from redis.asyncio.connection import to_bool
from redis.asyncio.retry import Retry
from redis.asyncio.sentinel import Sentinel, SentinelConnectionPool
from redis.backoff import NoBackoff

from acoca.config.sentinel_url import SentinelUrl

_TIMEOUT_SHARE = 0.25
"""A sentinel that is frozen must leave time to ask the next."""


class _SerialSentinel(Sentinel):
    """Asks for the primary one caller at a time.

    redis-py swaps the sentinel that answered to the front of its list, and two callers that do so at once
    overwrite another, which is then never asked again or closed.
    """

    def __init__(self, *arguments: Any, **named: Any) -> None:
        super().__init__(*arguments, **named)
        self._asking = asyncio.Lock()

    async def discover_master(self, service_name: str) -> Any:
        async with self._asking:
            return await super().discover_master(service_name)


class SentinelPool(SentinelConnectionPool, BlockingConnectionPool):  # type: ignore[misc]
    """Waits for a free connection, which redis-py's pool for Sentinel does not, and owns its sentinels."""

    async def aclose(self) -> None:
        try:
            await super().aclose()
        finally:
            await self.sentinel_manager.aclose()


def sentinel_pool(url: SentinelUrl, options: dict[str, Any]) -> SentinelPool:
    """`options` are the servers', with `sentinel_username`, `sentinel_password` and `sentinel_ssl`."""
    servers = {name: value for name, value in options.items() if name not in ("host", "connection_class")}
    servers_use_tls = url.server_url.startswith("rediss:")
    sentinels_use_tls = bool(to_bool(servers.pop("sentinel_ssl", servers_use_tls)))
    tls = {name: value for name, value in servers.items() if name.startswith("ssl_")}
    if sentinels_use_tls and not servers_use_tls:
        servers = {name: value for name, value in servers.items() if name not in tls}
    timeout_s = servers["socket_timeout"] * _TIMEOUT_SHARE
    sentinels = _SerialSentinel(
        url.sentinels,
        sentinel_kwargs={
            "username": servers.pop("sentinel_username", None),
            "password": servers.pop("sentinel_password", None),
            "socket_timeout": timeout_s,
            "socket_connect_timeout": timeout_s,
            "protocol": 2,
            "retry": Retry(NoBackoff(), 1),  # The next sentinel is the remedy for a dead one.
            "ssl": sentinels_use_tls,
            **tls,
        },
    )
    return SentinelPool(url.service, sentinels, ssl=servers_use_tls, **servers)  # type: ignore[no-untyped-call]
