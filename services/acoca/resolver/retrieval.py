"""A retrieval: the HTTP requests that fetch one source, each billed before it is sent."""

from __future__ import annotations

from collections.abc import Awaitable, Callable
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
from acoca.resolver.http.sender import Sender
from acoca.resolver.limits.budgets import Reservation
from acoca.resolver.limits.header_limiter import HeaderLimiter
from acoca.resolver.limits.limiter import Limiter
from acoca.resolver.limits.permit import Permit
from acoca.resolver.page_reader import PageReader
from acoca.resolver.paging.base import PageRequest
from acoca.resolver.reply_memory import ReplyLease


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
    lease: ReplyLease | None = None
    reserve_cost: Callable[[], Awaitable[Reservation]] | None = None
    purged_at: float = 0.0
    """The source's last purge. Replies that were kept under an earlier one are not revalidated."""
    first_status: int = field(default=0, init=False)
    """The HTTP status of the first page, once it has one."""
    _sender: Sender = field(init=False)
    _read_bytes: int = 0
    _headers: dict[str, str] = field(default_factory=dict)
    _replies: list[tuple[str, HttpReply]] = field(default_factory=list)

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
            self.reserve_cost,
        )

    @property
    def requests(self) -> int:
        """How many have been billed so far."""
        return self._sender.requests

    @property
    def _revalidation_key(self) -> tuple[Source, float]:
        return self.source, self.purged_at

    async def run(self) -> Snapshot:
        """All pages or none. Raises `ProvidersFailed`, `PermitDenied`, or `Unavailable` if it cannot bill."""
        try:
            return await self._retrieve()
        finally:
            self._replies.clear()
            if self.lease:
                self.lease.release()

    async def _retrieve(self) -> Snapshot:
        sent_at = self.clock()
        first = self.compiled.request.fill(self.source.bound, sent_at)
        self._headers = first.headers
        reader = PageReader(self.source, self.provider, self.compiled, self.limits)
        try:
            await self._read_pages(PageRequest(first.url, first.body), reader)
        except ProvidersFailed:
            if self.compiled.paginator:  # a kept page may be what promises one that is gone
                self._keep_for_revalidation(0)
            raise
        self._keep_for_revalidation(reader.revalidatable_pages)
        return await reader.snapshot(sent_at, self.requests * self.provider.cost_micros, self.clock)

    async def _read_pages(self, request: PageRequest | None, reader: PageReader) -> None:
        while request is not None:
            asked_at = self.clock()
            url, reply = await self._fetch(request)
            self.first_status = self.first_status or reply.status
            self._replies.append((url, reply))
            request = await reader.read(request, url, reply, asked_at)

    def _keep_for_revalidation(self, pages: int) -> None:
        """Keeps that many replies, and forgets what was kept for the others."""
        if self.revalidation is None or self.provider.method != "GET":
            return
        for number, (url, reply) in enumerate(self._replies):
            if number < pages:
                self.revalidation.keep(self._revalidation_key, url, reply)
            else:
                self.revalidation.forget(self._revalidation_key, url)

    async def _fetch(self, page: PageRequest) -> tuple[str, HttpReply]:
        """Follows redirects, and returns the URL that answered."""
        room_bytes = self.limits.reply_bytes - self._read_bytes
        request = HttpRequest(
            self.provider.method, page.url, self._headers, page.body, room_bytes, reserve=self._make_room
        )
        url, reply = await self._sender.fetch(request, self._kept_for)
        await self._make_room(len(reply.body))  # one that was kept is decoded again too
        self._read_bytes += len(reply.body)
        if self._read_bytes > self.limits.reply_bytes:
            raise ProvidersFailed("the reply is larger than limits.reply_size")
        return url, reply

    async def _make_room(self, page_bytes: int) -> None:
        if self.lease:
            await self.lease.grow_to(self._read_bytes + page_bytes)

    def _kept_for(self, url: str) -> HttpReply | None:
        return self.revalidation.get(self._revalidation_key, url) if self.revalidation else None
