"""What the services pass to one another for a request to a proxy. Headers are as `lines_of` gives them."""

from __future__ import annotations

from typing import Literal

from msgspec import Struct

from acoca.domain.context import Source

ProxyOutcome = Literal["fresh", "stale", "error", "rejected"]
"""How a reply is billed. `error` is the API's failure, and `rejected` the client's mistake, which is free."""


class ProxyRequest(Struct, frozen=True, gc=False):
    """A client's request, as it is to be forwarded. It may hold credentials, so it is never stored or logged.

    `target` is the path and query below the proxy's URL. Only what `is_read` is cached or shared.
    `secret` encrypts the stored reply, and only one who can make the same request can derive it.
    """

    source: Source
    method: str
    target: str
    headers: bytes
    body: bytes
    is_read: bool
    secret: bytes

    def __repr__(self) -> str:
        return f"ProxyRequest({self.method})"


class ProxyReply(Struct, frozen=True, gc=False):
    """An API's reply. With a `stream`, the body is to be read from the resolver under that name."""

    status: int
    headers: bytes
    body: bytes
    received_at: float
    stream: str = ""

    def __repr__(self) -> str:
        return f"ProxyReply({self.status})"


class ProxyAnswer(Struct, frozen=True, gc=False):
    """The reply for one client. `added` are the cache's own headers, and `baseline_s` is as in `Answer`."""

    reply: ProxyReply
    added: bytes
    outcome: ProxyOutcome
    is_hit: bool
    baseline_s: float = 0.0


class Chunk(Struct, frozen=True):
    """The next part of a streamed body. It is empty if nothing came for a while."""

    data: bytes
    is_last: bool


class Invalidation(Struct, frozen=True):
    """A write: what was requested for `urls` up to `at` is void. Each is a source's first bound value."""

    provider: str
    urls: tuple[str, ...]
    at: float
