"""The interface of the resolver's HTTP client. The simulator replaces it on virtual time."""

from __future__ import annotations

from collections.abc import Awaitable, Callable, Mapping
from typing import Protocol

from msgspec import Struct

from acoca.config.access import ProviderTls

Reserve = Callable[[int], Awaitable[None]]
"""Waits until there is memory for a body of that many bytes."""


class Route(Struct, frozen=True):
    """How a connection is made: with which authority and client certificate, and through which proxy."""

    tls: ProviderTls | None = None
    proxy: str | None = None

    def __repr__(self) -> str:
        return "Route()"  # the proxy's URL may hold a password


class HttpRequest(Struct, frozen=True):
    """A request to a provider.

    `url` is percent-encoded already. `max_reply_bytes` counts the body after decompression. `reserve` is
    awaited as the body grows.
    """

    method: str
    url: str
    headers: Mapping[str, str]
    body: bytes | None
    max_reply_bytes: int
    route: Route = Route()
    reads_errors: bool = False
    reserve: Reserve | None = None

    def __repr__(self) -> str:
        return f"HttpRequest({self.method})"  # the rest may hold secrets


class HttpReply(Struct, frozen=True):
    """A provider's reply.

    Header names are in lower case. `body` is decompressed. Unless the request `reads_errors`, it is only
    read under a 2xx status.
    """

    status: int
    body: bytes = b""
    headers: Mapping[str, str] = {}


class HttpClient(Protocol):
    async def send(self, request: HttpRequest, on_send: Callable[[], None]) -> HttpReply:
        """Send the request at most once: no retry, no redirect. The caller times it out by cancelling.

        `on_send` bills the request. It is called once there is a connection, before the first byte is
        written; if it raises, nothing is sent and its error passes on. With no whole reply, this raises
        `ProvidersFailed`, whose text holds no URL or header.
        """


class OpenReply(Protocol):
    """A reply as it was sent, whose body is yet to be read. Whoever has it calls `close`.

    `headers` are in order, with lower-case names and Latin-1 values. `length` is None if it is not known.
    """

    status: int
    headers: list[tuple[str, str]]
    length: int | None

    async def read(self, max_bytes: int) -> bytes:
        """Empty at the end. Raises `ProvidersFailed` if the body is cut off."""

    def close(self) -> None: ...


class StreamingHttpClient(HttpClient, Protocol):
    async def open(self, request: HttpRequest, on_send: Callable[[], None]) -> OpenReply:
        """As `send`, but no header is added to the request, and it returns once the reply's have come."""
