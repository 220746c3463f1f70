"""A retrieval from a proxy's API: one request, whose reply becomes a snapshot if it may be stored."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from email.utils import formatdate
from math import inf

from acoca import http_cache
from acoca.config import Limits
from acoca.config.proxy import ProxyProvider, is_private
from acoca.domain.context import Snapshot
from acoca.domain.errors import ProvidersFailed, ProvidersTimedOut
from acoca.domain.graphql import reports_errors
from acoca.domain.header_lines import headers_in, lines_of
from acoca.domain.quantities import format_duration
from acoca.http_cache import Headers, ReplyPolicy, field_value
from acoca.interfaces.http import HttpReply, HttpRequest, OpenReply, StreamingHttpClient
from acoca.interfaces.proxy import ProxyReply
from acoca.resolver.http.headers import overridden, retry_after_s
from acoca.resolver.http.sender import Sender
from acoca.resolver.proxy.addresses import ApiAddress
from acoca.resolver.proxy.body import STEP_BYTES, ProxiedBody
from acoca.resolver.proxy.exchange import Exchange, RepeatableRequests
from acoca.resolver.proxy.streams import OpenStreams
from acoca.resolver.redaction import Redactor
from acoca.resolver.reply_memory import ReplyLease
from acoca.stored_reply import StoredReply

# A body of unknown length that pauses, or takes, this long is a stream.
_STORABLE_WAITS_S = 1.0, 5.0
_UNSTORABLE_WAITS_S = 0.1, 0.25

_is_stream_type = re.compile(r" *(text/event-stream|multipart/x-mixed-replace)", re.IGNORECASE).match
_INFLATABLE = ("gzip", "x-gzip", "deflate")
_OF_THE_ENCODED_BODY = ("content-encoding", "content-length", "content-md5", "content-digest", "repr-digest")


@dataclass(slots=True)
class Opener:
    """The `HttpClient` that a `Sender` uses for a proxy. It leaves the last reply open, with its body unread.

    If `is_clients_quota`, the reply's headers tell of the client's own limits, and no limiter sees them.
    """

    http: StreamingHttpClient
    is_clients_quota: bool
    reply: OpenReply | None = None

    async def send(self, request: HttpRequest, on_send: Callable[[], None]) -> HttpReply:
        self.close()
        self.reply = reply = await self.http.open(request, on_send)
        return HttpReply(reply.status, b"", {} if self.is_clients_quota else _joined(reply.headers))

    def close(self) -> None:
        if self.reply:
            self.reply.close()


@dataclass(slots=True)
class ProxyRetrieval:
    """Sends an `exchange`'s request, and gives it the reply. Redirects are passed on, not followed."""

    exchange: Exchange
    provider: ProxyProvider
    limits: Limits
    sender: Sender
    opener: Opener
    redactor: Redactor
    lease: ReplyLease
    streams: OpenStreams
    repeatable: RepeatableRequests
    _address: ApiAddress = field(init=False)

    def __post_init__(self) -> None:
        self._address = ApiAddress(self.provider.url)

    async def run(self) -> Snapshot:
        """Raises as `Retrieval.run` does. An API's error is a failure only if the API is at fault."""
        exchange = self.exchange
        try:
            return await self._retrieve()
        finally:
            exchange.was_sent = self.sender.requests > 0
            if not (exchange.reply and exchange.reply.stream):
                self.opener.close()
                self.lease.release()

    async def _retrieve(self) -> Snapshot:
        exchange, request, clock = self.exchange, self.exchange.request, self.sender.clock
        sent_at, held = clock(), exchange.held
        conditions = http_cache.validators(headers_in(held.headers)) if held else []
        told = await self.sender.send_home(self._http_request(conditions))
        opened, began_at = self.opener.reply, clock()
        assert opened
        status = exchange.api_status = opened.status
        headers = self._passed_on(opened.headers, began_at)
        if held and conditions and status == 304:
            status, headers = held.status, http_cache.freshened(headers_in(held.headers), headers)
            policy = self._policy(status, headers, sent_at, began_at)
            reply = ProxyReply(status, lines_of(headers), held.body, clock())
        else:
            policy = self._policy(status, headers, sent_at, began_at)
            reply = await self._read(opened, headers, may_store=policy is not None)
        exchange.reply = reply
        exchange.is_error = status >= 400 or (self._is_graphql and reports_errors(reply.body))
        cost_micros = self.sender.requests * self.provider.cost_micros
        if policy and not reply.stream and not (exchange.is_error and status < 400):
            since = sent_at if self.provider.settings.max_age_s else began_at
            return self._store(reply, policy, sent_at, since).as_snapshot(request, sent_at, cost_micros)
        if status >= 500 or (status == 429 and not self.opener.is_clients_quota):
            wait_s = retry_after_s(told.headers, clock()) if status in (429, 503) else None
            raise ProvidersFailed(f"it answered with HTTP {status}", retry_after_s=wait_s)
        self.repeatable.forget(request.source)  # or every refresh would pay for what cannot be kept
        return Snapshot(
            request.source, sent_at, reply.received_at, sent_at, (), [], [], cost_micros=cost_micros
        )

    @property
    def _is_graphql(self) -> bool:
        request = self.exchange.request
        return request.is_read and request.target.partition("?")[0] in self.provider.settings.reads

    def _http_request(self, conditions: Headers) -> HttpRequest:
        request = self.exchange.request
        headers = headers_in(request.headers)
        if request.is_read:
            headers = [*http_cache.unconditional(headers), *conditions]
        elif self.redactor and not http_cache.has_other_range(headers):
            # A range of bytes could hold a part of a secret, too short to be recognised.
            headers = [(name, value) for name, value in headers if name not in ("range", "if-range")]
        # One uncompressed reply serves every client, whatever codings each accepts.
        own = overridden(self.provider.headers, {"Accept-Encoding": "identity"})
        theirs = {name: _as_text(value) for name, value in _joined(headers).items()}
        url = self._address.url_of(request.target)
        return HttpRequest(request.method, url, overridden(theirs, own), request.body or None, 0)

    def _passed_on(self, received: Headers, now: float) -> list[tuple[str, str]]:
        headers = self._address.rewritten(http_cache.end_to_end(received), self.exchange.request.target)
        if field_value(headers, "date") is None:
            headers.append(("date", formatdate(now, usegmt=True)))
        return headers_in(self.redactor.mask_bytes(lines_of(headers))) if self.redactor else headers

    def _policy(self, status: int, headers: Headers, sent_at: float, now: float) -> ReplyPolicy | None:
        request, held = self.exchange.request, self.exchange.held
        if not request.is_read or (status >= 400 and held and held.status < 400):
            return None
        return http_cache.storage_policy(
            status,
            headers,
            received_at=now,
            delay_s=now - sent_at,
            max_age_s=self.provider.settings.max_age_s,
            per_client=is_private(request.source),
        )

    async def _read(self, opened: OpenReply, headers: Headers, *, may_store: bool) -> ProxyReply:
        status, clock = opened.status, self.sender.clock
        if self.exchange.request.method == "HEAD" or status in (204, 304):
            return ProxyReply(status, lines_of(headers), b"", clock())
        if self.redactor and status == 206 and _is_of_bytes(headers):
            raise ProvidersFailed("it answered with a range of bytes, which may hold a part of its key")
        if inflates := self._must_inflate(headers):
            headers = [(name, value) for name, value in headers if name not in _OF_THE_ENCODED_BODY]
        body = ProxiedBody(opened, self.redactor, inflates=inflates)
        if not _is_stream_type(field_value(headers, "content-type") or ""):
            await self._read_ahead(body, opened.length, may_store=may_store)
        if body.has_ended or opened.length is None:
            headers = [(name, value) for name, value in headers if name != "content-length"]
        if body.has_ended:
            headers = [*headers, ("content-length", str(len(body.ahead)))]
            return ProxyReply(status, lines_of(headers), bytes(body.ahead), clock())
        if self.exchange.is_refresh:
            self.repeatable.forget(self.exchange.request.source)
            raise ProvidersFailed("its reply is streamed or larger than limits.reply_size")
        return ProxyReply(status, lines_of(headers), b"", clock(), self.streams.add(body, self.lease))

    async def _read_ahead(self, body: ProxiedBody, length: int | None, *, may_store: bool) -> None:
        max_bytes = self.limits.reply_bytes if may_store else min(STEP_BYTES, self.limits.reply_bytes)
        if length is not None and length > max_bytes:
            return
        waits_s = _STORABLE_WAITS_S if may_store else _UNSTORABLE_WAITS_S
        if length is None or not may_store:
            await body.read_ahead(max_bytes, self.lease.grow_to, *waits_s)
            return
        await body.read_ahead(max_bytes, self.lease.grow_to, inf, self.provider.timeout_s)
        if not body.has_ended and len(body.ahead) <= max_bytes:
            raise ProvidersTimedOut(f"it timed out after {format_duration(self.provider.timeout_s)}")

    def _must_inflate(self, headers: Headers) -> bool:
        """A body that is compressed unasked stays so, unless it has to be searched."""
        coding = (field_value(headers, "content-encoding") or "identity").strip().lower()
        if coding in _INFLATABLE:
            return bool(self.redactor) or self._is_graphql
        if coding != "identity" and self.redactor:
            raise ProvidersFailed(
                "its reply is compressed in a way that was not offered, and may hold its key"
            )
        return False

    def _store(self, reply: ProxyReply, policy: ReplyPolicy, sent_at: float, since: float) -> StoredReply:
        request = self.exchange.request
        lines = lines_of(http_cache.stored_headers(headers_in(reply.headers)))
        stored = StoredReply(
            ProxyReply(reply.status, lines, reply.body, reply.received_at),
            policy,
            http_cache.vary_key(policy.vary, headers_in(request.headers)),
            since - policy.initial_age_s,
        )
        if policy.lifetime_s > policy.initial_age_s and not is_private(request.source):
            self.repeatable.keep(request, stored, sent_at)
        else:
            self.repeatable.forget(request.source)
        return stored


def _is_of_bytes(partial: Headers) -> bool:
    return "bytes" in (field_value(partial, "content-range") or "bytes").lower()


def _joined(headers: Headers) -> dict[str, str]:
    lines: dict[str, list[str]] = {}
    for name, value in headers:
        lines.setdefault(name, []).append(value)
    return {name: ("; " if name == "cookie" else ", ").join(values) for name, values in lines.items()}


def _as_text(value: str) -> str:
    """aiohttp writes UTF-8, so this gives the client's own bytes wherever they are UTF-8."""
    try:
        return value.encode("latin-1").decode()
    except UnicodeError:
        return value
