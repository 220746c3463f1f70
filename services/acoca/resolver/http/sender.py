"""The sending of a request to a provider: credentials, redirects, and the permit and bill for each hop."""

from __future__ import annotations

import asyncio
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from functools import partial

from msgspec import structs

from acoca.config import Provider
from acoca.domain.clock import Clock
from acoca.domain.errors import ProvidersFailed, ProvidersTimedOut
from acoca.domain.quantities import format_duration
from acoca.interfaces.http import HttpClient, HttpReply, HttpRequest, Reserve
from acoca.interfaces.records import Journal
from acoca.resolver.auth.base import Authenticator, Credential
from acoca.resolver.http.conditional import conditions, renewed
from acoca.resolver.http.headers import overridden
from acoca.resolver.http.origins import at_home, without_credentials
from acoca.resolver.http.urls import follow
from acoca.resolver.limits.budgets import Reservation
from acoca.resolver.limits.header_limiter import HeaderLimiter
from acoca.resolver.limits.limiter import Limiter
from acoca.resolver.limits.permit import Permit
from acoca.resolver.redaction import Redactor

MAX_REDIRECTS = 5

_REDIRECTS = (301, 302, 303, 307, 308)
_REDIRECTS_KEEPING_METHOD = (307, 308)
_UNAUTHORIZED = 401
_SLOW_LOGIN_S = 0.25


@dataclass(slots=True)
class Sender:
    """Sends the requests of one retrieval in turn, each under a permit and billed before it is sent.

    With a `limiter`, `permit` is for the first request. `requests` counts those billed. `redactor` is told
    of each token that is sent. `reserve_cost` divides each request's cost among those who caused it.
    """

    name: str
    provider: Provider
    http: HttpClient
    journal: Journal
    clock: Clock
    limiter: Limiter | None = None
    permit: Permit | None = None
    header_limiter: HeaderLimiter | None = None
    authenticator: Authenticator | None = None
    redactor: Redactor | None = None
    reserve_cost: Callable[[], Awaitable[Reservation]] | None = None
    requests: int = 0

    async def fetch(
        self, request: HttpRequest, kept_for: Callable[[str], HttpReply | None]
    ) -> tuple[str, HttpReply]:
        """Follows redirects, and returns the URL that answered.

        `kept_for` gives a URL's earlier reply, if there is one to revalidate.
        """
        for hop in range(MAX_REDIRECTS + 1):
            kept = kept_for(request.url)
            asks = conditions(kept) if kept else {}
            if own := at_home(self.provider, request):
                reply = await self._send_authenticated(_with_headers(own, asks))
            else:
                what = "a redirect" if hop else "the link to the next page"
                reply = await self._send(
                    _with_headers(without_credentials(self.provider, request, what), asks)
                )
            if reply.status == 304 and kept:
                return request.url, renewed(kept, reply)
            if reply.status not in _REDIRECTS or "location" not in reply.headers:
                return request.url, reply
            url = follow(request.url, reply.headers["location"], "a redirect")
            request = structs.replace(request, url=url)
            if reply.status not in _REDIRECTS_KEEPING_METHOD and request.method == "POST":
                request = structs.replace(request, method="GET", body=None)
        raise ProvidersFailed(f"it redirected more than {MAX_REDIRECTS} times")

    async def send_home(self, request: HttpRequest) -> HttpReply:
        """For a request to the provider's own origin. A redirect is returned like any other reply."""
        if (own := at_home(self.provider, request)) is None:
            raise ProvidersFailed("the request leaves the provider's origin")
        return await self._send_authenticated(own)

    async def _send_authenticated(self, request: HttpRequest) -> HttpReply:
        """After a 401, the request is repeated once, if there is another token to try."""
        authenticator, timeout_s = self.authenticator, self.provider.timeout_s
        if authenticator is None:
            return await self._send(request)
        # A permit that ran out during a slow login would count as used, so it is given back and taken anew.
        slow = asyncio.get_running_loop().call_later(_SLOW_LOGIN_S, self._close_permit)
        try:
            credential = await authenticator.credential(timeout_s)
        finally:
            slow.cancel()
        reply = await self._send_with(credential, request)
        if reply.status == _UNAUTHORIZED and (
            other := await authenticator.replacement(credential, timeout_s)
        ):
            reply = await self._send_with(other, request)
            authenticator.note_retry(was_refused=reply.status == _UNAUTHORIZED)
        return reply

    async def _send_with(self, credential: Credential, request: HttpRequest) -> HttpReply:
        if self.redactor:
            self.redactor.add_token(credential.secret)
        return await self._send(_with_headers(request, credential.headers))

    async def _send(self, request: HttpRequest) -> HttpReply:
        if self.limiter and self.permit is None:
            self.permit = await self.limiter.permit("continuation")
        if self.header_limiter and self.requests:
            await self.header_limiter.admit("continuation")
        reservation = Reservation()
        try:
            if self.reserve_cost:
                reservation = await self.reserve_cost()
            sent_at = self.clock()
            async with asyncio.timeout(self.provider.timeout_s) as timeout:
                if request.reserve:
                    request = structs.replace(request, reserve=partial(_untimed, timeout, request.reserve))
                reply = await self.http.send(request, partial(self._bill, reservation))
            if self.permit:
                self.permit.arrived()
            if self.limiter and self.permit:
                self.limiter.note_reply(reply.headers, self.permit, sent_at)
            if self.header_limiter:
                self.header_limiter.note_reply(reply.headers, sent_at)
            return reply
        except TimeoutError:
            raise ProvidersTimedOut(
                f"it timed out after {format_duration(self.provider.timeout_s)}"
            ) from None
        finally:
            self._close_permit()
            for permit in reservation.permits:
                permit.close()

    def _close_permit(self) -> None:
        if self.permit:
            self.permit.close()
            self.permit = None

    def _bill(self, reservation: Reservation) -> None:
        if self.permit:
            self.permit.use()
        for permit in reservation.permits:
            permit.use()
        self.journal.retrieval(self.clock(), self.name, self.provider.cost_micros, reservation.shares)
        self.requests += 1


async def _untimed(timeout: asyncio.Timeout, reserve: Reserve, size: int) -> None:
    """A wait for memory is the platform's, so the provider's time-out stands still meanwhile."""
    loop = asyncio.get_running_loop()
    left_s = (timeout.when() or 0.0) - loop.time()
    timeout.reschedule(None)
    await reserve(size)
    timeout.reschedule(loop.time() + left_s)


def _with_headers(request: HttpRequest, added: dict[str, str]) -> HttpRequest:
    return structs.replace(request, headers=overridden(request.headers, added)) if added else request
