"""A retrieval: the HTTP requests that fetch one source, each billed before it is sent."""

from __future__ import annotations

import asyncio
from dataclasses import dataclass

from acoca.config import Limits, Provider
from acoca.domain.clock import Clock
from acoca.domain.context import Snapshot, Source
from acoca.domain.errors import ProvidersFailed, ProvidersTimedOut
from acoca.interfaces.http import HttpClient, HttpReply, HttpRequest
from acoca.interfaces.records import Journal
from acoca.resolver.compiled_provider import CompiledProvider
from acoca.resolver.http.conditional import RevalidationCache, conditions, renewed
from acoca.resolver.http.headers import age_s, retry_after_s
from acoca.resolver.http.urls import first_url, follow
from acoca.resolver.limits.header_limiter import HeaderLimiter
from acoca.resolver.limits.limiter import Limiter
from acoca.resolver.limits.permit import Permit
from acoca.resolver.paging.base import FetchedPage
from acoca.resolver.rows import Rows

MAX_REDIRECTS = 5

_REDIRECTS = (301, 302, 303, 307, 308)
_REDIRECTS_KEEPING_METHOD = (307, 308)
_NO_SUCH_ENTITY = (404, 410)
_COME_BACK_LATER = (429, 503)


@dataclass(slots=True)
class Retrieval:
    """One fetch of a source, through all its redirects and pages, into a snapshot.

    With no `revalidation`, no request is conditional. With a `limiter`, `permit` is for the first request.
    """

    source: Source
    provider: Provider
    compiled: CompiledProvider
    limits: Limits
    http: HttpClient
    journal: Journal
    clock: Clock
    revalidation: RevalidationCache | None
    limiter: Limiter | None = None
    permit: Permit | None = None
    header_limiter: HeaderLimiter | None = None
    requests: int = 0
    _read_bytes: int = 0
    _age_s: float = 0.0

    async def run(self) -> Snapshot:
        """All pages or none. Raises `ProvidersFailed`, `PermitDenied`, or `Unavailable` if it cannot bill."""
        sent_at = self.clock()
        rows = Rows(self.compiled.mapper, self.source)
        url: str | None = first_url(self.provider, self.source.bound)
        asked: set[str] = set()
        while url is not None:
            if url in asked:
                raise ProvidersFailed("its pages run in a circle")
            if len(asked) == self.limits.pages:
                raise ProvidersFailed(f"it has more than {self.limits.pages} pages (limits.pages)")
            asked.add(url)
            url = await self._read_page(url, rows, is_first=len(asked) == 1)
        return await rows.snapshot(
            sent_at, self._age_s, self.requests * self.provider.cost_micros, self.clock
        )

    async def _read_page(self, url: str, rows: Rows, is_first: bool) -> str | None:
        """Returns the URL of the next page."""
        url, reply = await self._fetch(url)
        self._age_s = max(self._age_s, age_s(reply.headers))
        if reply.status in _NO_SUCH_ENTITY and self.source.bound and is_first:
            return None
        if not 200 <= reply.status < 300:
            wait_s = retry_after_s(reply.headers, self.clock()) if reply.status in _COME_BACK_LATER else None
            raise ProvidersFailed(f"it answered with HTTP {reply.status}", retry_after_s=wait_s)
        self._read_bytes += len(reply.body)
        if self._read_bytes > self.limits.reply_bytes:
            raise ProvidersFailed("the reply is larger than limits.reply_size")
        document, warnings = await self.compiled.format.decode(
            reply.body, reply.headers.get("content-type", "")
        )
        for warning in warnings:
            rows.warnings.note(*warning)
        paginator, known = self.compiled.paginator, len(rows)
        items = await rows.add_page(document, consume=paginator is None)
        if self.revalidation and self.provider.method == "GET":
            self.revalidation.keep(self.source, url, reply)
        if paginator is None:
            return None
        if items and len(rows) == known and paginator.repeated_page_warning:
            rows.warnings.note(*paginator.repeated_page_warning)
            return None
        return paginator.next_url(FetchedPage(url, reply.headers, document, items))

    async def _fetch(self, url: str) -> tuple[str, HttpReply]:
        """Follows redirects, and returns the URL that answered."""
        method: str = self.provider.method
        body = self.compiled.body
        for _ in range(MAX_REDIRECTS + 1):
            kept = self.revalidation.get(self.source, url) if self.revalidation else None
            headers = await self.compiled.headers() | (conditions(kept) if kept else {})
            room_bytes = self.limits.reply_bytes - self._read_bytes
            reply = await self._send(HttpRequest(method, url, headers, body, room_bytes))
            if reply.status == 304 and kept:
                return url, renewed(kept, reply)
            if reply.status not in _REDIRECTS or "location" not in reply.headers:
                return url, reply
            url = follow(url, reply.headers["location"], "a redirect")
            if reply.status not in _REDIRECTS_KEEPING_METHOD and method == "POST":
                method, body = "GET", None
        raise ProvidersFailed(f"it redirected more than {MAX_REDIRECTS} times")

    async def _send(self, request: HttpRequest) -> HttpReply:
        if self.limiter and self.permit is None:
            self.permit = await self.limiter.permit("continuation")
        if self.header_limiter and self.requests:
            await self.header_limiter.admit("continuation")
        sent_at = self.clock()
        try:
            async with asyncio.timeout(self.provider.timeout_s):
                reply = await self.http.send(request, self._bill)
            if self.permit:
                self.permit.arrived()
            if self.limiter and self.permit:
                self.limiter.note_reply(reply.headers, self.permit, sent_at)
            if self.header_limiter:
                self.header_limiter.note_reply(reply.headers, sent_at)
            return reply
        except TimeoutError:
            raise ProvidersTimedOut(f"it timed out after {self.provider.timeout_s:g} s") from None
        finally:
            if self.permit:
                self.permit.close()
                self.permit = None

    def _bill(self) -> None:
        if self.permit:
            self.permit.use()
        self.journal.retrieval(self.clock(), self.source.provider, self.provider.cost_micros)
        self.requests += 1
