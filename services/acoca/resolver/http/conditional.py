"""Conditional requests (RFC 9110): revalidation of earlier replies by ETag and Last-Modified."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Hashable

from acoca.interfaces.http import HttpReply
from acoca.resolver.http.headers import http_date

MAX_KEPT_BYTES = 64 * 2**20
_ENTRY_OVERHEAD_BYTES = 2**10


def conditions(reply: HttpReply) -> dict[str, str]:
    """The request headers that ask whether `reply` still holds."""
    etag, modified = reply.headers.get("etag", ""), reply.headers.get("last-modified", "")
    asks = {"If-None-Match": etag}
    # A document may change again within the second that it was sent in, and keep its date.
    if modified and (modified_at := http_date(modified)) is not None:
        sent_at = http_date(reply.headers.get("date", ""))
        if sent_at is None or sent_at > modified_at:
            asks["If-Modified-Since"] = modified
    return {name: value for name, value in asks.items() if value and value.isascii() and value.isprintable()}


def renewed(kept: HttpReply, not_modified: HttpReply) -> HttpReply:
    """The kept body, under the headers that came with the 304."""
    lasting = {name: value for name, value in kept.headers.items() if name not in ("age", "date")}
    content_type = {"content-type": kept.headers.get("content-type", "")}
    return HttpReply(kept.status, kept.body, {**lasting, **not_modified.headers, **content_type})


class RevalidationCache:
    """An LRU cache, bounded in bytes, of the latest good reply to each URL that has a validator."""

    def __init__(self, max_bytes: int = MAX_KEPT_BYTES) -> None:
        self._free_bytes = max_bytes
        self._replies: OrderedDict[tuple[Hashable, str], tuple[HttpReply, int]] = OrderedDict()

    def get(self, owner: Hashable, url: str) -> HttpReply | None:
        entry = self._replies.get((owner, url))
        return entry[0] if entry else None

    def forget(self, owner: Hashable, url: str) -> None:
        if forgotten := self._replies.pop((owner, url), None):
            self._free_bytes += forgotten[1]

    def keep(self, owner: Hashable, url: str, reply: HttpReply) -> None:
        self.forget(owner, url)
        if "no-store" in reply.headers.get("cache-control", "").lower() or not conditions(reply):
            return
        header_bytes = sum(len(name) + len(value) for name, value in reply.headers.items())
        size_bytes = len(reply.body) + header_bytes + len(url) + _ENTRY_OVERHEAD_BYTES
        self._replies[owner, url] = reply, size_bytes
        self._free_bytes -= size_bytes
        while self._free_bytes < 0:
            self._free_bytes += self._replies.popitem(last=False)[1][1]
