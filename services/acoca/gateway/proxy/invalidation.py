"""The end of cached replies after a write. Every service knows of it before the write's client does."""

from __future__ import annotations

import asyncio
import logging
from contextlib import suppress
from urllib.parse import urlsplit

from acoca import http_cache
from acoca.cancellation import wait_for
from acoca.domain.errors import BadRequest
from acoca.domain.header_lines import PROXY_PATH, PROXY_URL, headers_in
from acoca.gateway.dependencies import Gateway
from acoca.gateway.proxy.translation import Translator
from acoca.interfaces.proxy import Invalidation, ProxyReply, ProxyRequest

_ANY_ORIGIN = "http://proxy.invalid"
_TIMEOUT_S = 2.0

_log = logging.getLogger(__name__)


async def invalidate(
    gateway: Gateway, translator: Translator, request: ProxyRequest, reply: ProxyReply | None
) -> None:
    """With no reply, the write may still have taken effect. A service that cannot be told fails no write."""
    headers = [
        (name, value.replace(PROXY_URL, _ANY_ORIGIN).replace(PROXY_PATH, ""))
        for name, value in headers_in(reply.headers if reply else b"")
    ]
    status = reply.status if reply else None
    if not (written := http_cache.invalidated("POST", _ANY_ORIGIN + request.target, status, headers)):
        return
    urls = [request.source.bound[0]]
    for named in map(urlsplit, written[1:]):
        with suppress(BadRequest):
            urls.append(translator.url_of(named.path.encode("latin-1"), named.query.encode("latin-1")))
    # By the resolver's clock too, since that is the one that stamps snapshots.
    write = Invalidation(
        translator.name, tuple(urls), max(gateway.clock(), reply.received_at if reply else 0)
    )
    services = gateway.queries.execution, gateway.resolver, gateway.operations
    told = (wait_for(service.invalidate(write), _TIMEOUT_S) for service in services)
    if any(await asyncio.gather(*told, return_exceptions=True)):
        _log.warning(
            "a service was not told of a write to %s, and may serve the earlier reply", translator.name
        )
