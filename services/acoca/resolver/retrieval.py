"""A retrieval: the HTTP requests that fetch one source, each billed before it is sent."""

from __future__ import annotations

from dataclasses import dataclass, field

from acoca.config import Limits, Provider
from acoca.domain.clock import Clock
from acoca.domain.context import Snapshot, Source
from acoca.domain.errors import ProvidersFailed
from acoca.interfaces.http import HttpClient, HttpReply, HttpRequest
from acoca.interfaces.records import Journal
from acoca.resolver.auth.base import Authenticator
from acoca.resolver.compiled_provider import CompiledProvider
from acoca.resolver.http.conditional import RevalidationCache
from acoca.resolver.http.headers import age_s, retry_after_s
from acoca.resolver.http.sender import Sender
from acoca.resolver.http.urls import first_url
from acoca.resolver.limits.header_limiter import HeaderLimiter
from acoca.resolver.limits.limiter import Limiter
from acoca.resolver.limits.permit import Permit
from acoca.resolver.paging.base import FetchedPage
from acoca.resolver.rows import Rows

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
    authenticator: Authenticator | None = None
    first_status: int = field(default=0, init=False)
    """The HTTP status of the first page, once it has one."""
    _sender: Sender = field(init=False)
    _read_bytes: int = 0
    _age_s: float = 0.0

    def __post_init__(self) -> None:
        self._sender = Sender(
            self.source.provider,
            self.provider,
            self.http,
            self.journal,
            self.clock,
            self.limiter,
            self.permit,
            self.header_limiter,
            self.authenticator,
            self.compiled.mapper.redactor,
        )

    @property
    def requests(self) -> int:
        """How many have been billed so far."""
        return self._sender.requests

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
        self.first_status = self.first_status or reply.status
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
        room_bytes = self.limits.reply_bytes - self._read_bytes
        request = HttpRequest(
            self.provider.method, url, self.compiled.headers, self.compiled.body, room_bytes
        )
        return await self._sender.fetch(request, self._kept_for)

    def _kept_for(self, url: str) -> HttpReply | None:
        return self.revalidation.get(self.source, url) if self.revalidation else None
