"""One retrieval: every request that it takes, each billed before it is sent."""

from __future__ import annotations

import asyncio
from dataclasses import dataclass

import msgspec

from acoca.config import Limits, Provider
from acoca.domain.clock import Clock
from acoca.domain.context import Snapshot, Source
from acoca.domain.errors import ProvidersFailed, ProvidersTimedOut
from acoca.interfaces.http import HttpClient, HttpReply, HttpRequest
from acoca.interfaces.records import Journal
from acoca.resolver.formats.json import is_charset_guessed, parse_document
from acoca.resolver.http.conditional import RevalidationCache, conditions, renewed
from acoca.resolver.http.headers import age_s, retry_after_s
from acoca.resolver.http.urls import first_url, follow
from acoca.resolver.limits.limiter import Limiter, Permit
from acoca.resolver.mapper import Mapper, Rows
from acoca.resolver.paging import Pager

MAX_REDIRECTS = 5

_REDIRECTS = (301, 302, 303, 307, 308)
_REDIRECTS_KEEPING_METHOD = (307, 308)
_NO_SUCH_ENTITY = (404, 410)
_COME_BACK_LATER = (429, 503)


class CompiledProvider:
    """What every retrieval from one revision of a provider shares."""

    def __init__(self, provider: Provider) -> None:
        self.mapper = Mapper(provider)
        self.pager = Pager(provider.paging) if provider.paging else None
        body = provider.body
        self.body = (
            None if body is None else body.encode() if isinstance(body, str) else msgspec.json.encode(body)
        )
        defaults = {"Accept": "application/json, */*;q=0.5", "User-Agent": "acoca"}
        if self.body is not None:
            is_json = not isinstance(body, str) or body.lstrip().startswith(("{", "["))
            defaults["Content-Type"] = "application/json" if is_json else "text/plain; charset=utf-8"
        given = {name.lower() for name in provider.headers}
        self.headers = {name: value for name, value in defaults.items() if name.lower() not in given}
        self.headers.update(provider.headers)


@dataclass(slots=True)
class Retrieval:
    """With no `kept`, no request is conditional. With a `quota`, `permit` is for the first request."""

    source: Source
    provider: Provider
    recipe: CompiledProvider
    limits: Limits
    http: HttpClient
    journal: Journal
    clock: Clock
    kept: RevalidationCache | None
    quota: Limiter | None = None
    permit: Permit | None = None
    requests: int = 0
    _read_bytes: int = 0
    _age_s: float = 0.0

    async def run(self) -> Snapshot:
        """All pages or none. Raises `ProvidersFailed`, `Refused`, or `Unavailable` if it cannot bill."""
        sent_at = self.clock()
        rows = Rows(self.recipe.mapper, self.source)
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
        content_type = reply.headers.get("content-type", "")
        document = await parse_document(reply.body, content_type)
        if is_charset_guessed(reply.body, content_type):
            rows.flaws.note("charset", "not UTF-8 and no other is declared, so text is read as Windows-1252")
        known = len(rows)
        items = await rows.add_page(document, consume=self.recipe.pager is None)
        if self.kept and self.provider.method == "GET":
            self.kept.keep(self.source, url, reply)
        if items and len(rows) == known and self.provider.paging and self.provider.paging.offset:
            rows.flaws.note("paging.offset", "a page brought nothing new, so it was taken as the last")
            return None
        pager = self.recipe.pager
        return pager.next_url(url, reply.headers, document, items) if pager else None

    async def _fetch(self, url: str) -> tuple[str, HttpReply]:
        """Follows redirects, and returns the URL that answered."""
        method: str = self.provider.method
        body = self.recipe.body
        for _ in range(MAX_REDIRECTS + 1):
            kept = self.kept.get(self.source, url) if self.kept else None
            headers = {**self.recipe.headers, **conditions(kept)} if kept else self.recipe.headers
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
        if self.quota and self.permit is None:
            self.permit = await self.quota.permit("continuation")
        try:
            async with asyncio.timeout(self.provider.timeout_s):
                reply = await self.http.send(request, self._bill)
            if self.permit:
                self.permit.arrived()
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
