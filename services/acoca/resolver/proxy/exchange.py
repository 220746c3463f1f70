"""One client's request to a proxy in the resolver, and which other clients may have its reply. No I/O."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from msgspec import structs

from acoca.domain.bounded import BoundedMap
from acoca.domain.context import Snapshot, Source
from acoca.domain.header_lines import headers_in, lines_of
from acoca.http_cache import stored_headers, validators, vary_key, vary_names
from acoca.http_cache.directives import directives
from acoca.interfaces.proxy import ProxyReply, ProxyRequest
from acoca.stored_reply import StoredReply

MAX_KEPT_BYTES = 64 * 2**20
_ENTRY_OVERHEAD_BYTES = 2**10
# Any other 4xx may be due to a header that only the first client sent.
_SHARED_CLIENT_ERRORS = (404, 410, 429)


@dataclass(slots=True, eq=False)
class Exchange:
    """A request, and its reply once it has one. `held` is the reply that the cache has for it.

    A snapshot with no entity stands for a reply that may not be stored.
    """

    request: ProxyRequest
    held: ProxyReply | None = None
    is_refresh: bool = False
    may_join: bool = True
    reply: ProxyReply | None = None
    is_error: bool = False
    is_collapsed: bool = False
    api_status: int = 0
    was_sent: bool = False

    def takes(self, outcome: object, joined: Iterable[Exchange | None]) -> bool:
        """Whether the outcome of others' calls answers this request too. If not, it makes its own."""
        answered = [other for other in joined if other and other.reply]
        if not (isinstance(outcome, Snapshot) and outcome.ids) and (
            answered or isinstance(outcome, Snapshot)
        ):
            self.may_join = any(self._takes_error_of(other) for other in answered)
        return self.may_join

    def _takes_error_of(self, other: Exchange) -> bool:
        """Or else every waiter would pay for a call to an API that has just failed."""
        reply = other.reply
        if not reply or not other.is_error or reply.stream:
            return False
        if 400 <= reply.status < 500 and reply.status not in _SHARED_CLIENT_ERRORS:
            return False
        headers = headers_in(reply.headers)
        vary = vary_names(headers)
        keys = {vary_key(vary, headers_in(each.request.headers)) for each in (self, other)}
        if "*" in vary or len(keys) > 1 or "private" in directives(headers):
            return False
        self.reply = structs.replace(reply, headers=lines_of(stored_headers(headers)))
        self.is_error = self.is_collapsed = True
        self.api_status = reply.status
        return True


class RepeatableRequests:
    """What a refresh needs, in memory alone: a source's request, and the reply to revalidate."""

    def __init__(self) -> None:
        self._kept: BoundedMap[Source, tuple[ProxyRequest, ProxyReply, float]] = BoundedMap(MAX_KEPT_BYTES)

    def keep(self, request: ProxyRequest, stored: StoredReply, sent_at: float) -> None:
        reply = stored.reply
        if not validators(headers_in(reply.headers)):
            reply = structs.replace(reply, body=b"")
        parts = request.target, request.headers, request.body, reply.headers, reply.body
        self._kept.put(
            request.source, (request, reply, sent_at), _ENTRY_OVERHEAD_BYTES + sum(map(len, parts))
        )

    def forget(self, source: Source) -> None:
        self._kept.pop(source)

    def refresh_of(self, source: Source, purged_at: float) -> Exchange | None:
        if (kept := self._kept.get(source)) is None:
            return None
        request, reply, sent_at = kept
        return Exchange(request, reply if sent_at > purged_at else None, is_refresh=True)
