"""The replies whose bodies a gateway reads part by part, so that a slow client slows the API down."""

from __future__ import annotations

import asyncio
import secrets
from collections import Counter
from dataclasses import dataclass

from acoca.domain.errors import ProvidersFailed, Unavailable
from acoca.interfaces.proxy import Chunk
from acoca.resolver.proxy.body import ProxiedBody
from acoca.resolver.reply_memory import ReplyLease

MAX_STREAMS = 256
"""Half of the resolver's connections."""
MAX_CONSUMER_STREAMS = 192
UNREAD_S = 45.0
"""Longer than a gateway waits for a client that does not read."""
POLL_S = 1.0


@dataclass(slots=True)
class _Stream:
    body: ProxiedBody
    lease: ReplyLease
    expiry: asyncio.TimerHandle


class OpenStreams:
    """Open bodies by name. One that nobody reads for `UNREAD_S` is closed."""

    def __init__(self) -> None:
        self._streams: dict[str, _Stream] = {}
        self._by_consumer: Counter[str] = Counter()

    def add(self, body: ProxiedBody, lease: ReplyLease) -> str:
        """`lease` is released once what was read ahead has been passed on."""
        if len(self._streams) >= MAX_STREAMS or self._by_consumer[lease.consumer] >= MAX_CONSUMER_STREAMS:
            raise Unavailable("Overloaded: too many replies are being streamed.")
        name = secrets.token_hex(16)
        self._streams[name] = _Stream(body, lease, self._expiry(name))
        self._by_consumer[lease.consumer] += 1
        return name

    async def read(self, name: str) -> Chunk:
        if (stream := self._streams.get(name)) is None:
            raise ProvidersFailed("the reply's stream was closed")
        stream.expiry.cancel()
        stream.expiry, body = self._expiry(name), stream.body
        try:
            async with asyncio.timeout(POLL_S):
                data = await body.read()
        except TimeoutError:
            data = b""
        except ProvidersFailed:
            self.close(name)
            raise
        if not body.ahead:
            stream.lease.release()
        if is_last := body.has_ended and not body.ahead:
            self.close(name)
        return Chunk(data, is_last)

    def close(self, name: str) -> None:
        if stream := self._streams.pop(name, None):
            stream.expiry.cancel()
            stream.body.close()
            stream.lease.release()
            self._by_consumer -= Counter([stream.lease.consumer])

    def close_all(self) -> None:
        for name in list(self._streams):
            self.close(name)

    def _expiry(self, name: str) -> asyncio.TimerHandle:
        return asyncio.get_running_loop().call_later(UNREAD_S, self.close, name)
