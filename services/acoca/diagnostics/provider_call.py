"""One retrieval outside any platform: made as the resolver makes it, and entered in no ledger."""

from __future__ import annotations

import time
from collections.abc import Callable

from acoca.config import Limits, Provider
from acoca.domain.context import Snapshot, Source
from acoca.domain.errors import ProvidersFailed
from acoca.domain.money import Micros
from acoca.interfaces.http import HttpClient, HttpReply, HttpRequest
from acoca.interfaces.records import Shares
from acoca.resolver.auth.base import Authenticator
from acoca.resolver.compiled_provider import CompiledProvider
from acoca.resolver.retrieval import Retrieval


class CallCounter:
    """A `Journal` that only counts requests and adds up what they cost."""

    def __init__(self) -> None:
        self.requests = 0
        self.cost_micros: Micros = 0

    def retrieval(self, at: float, provider: str, cost_micros: Micros, shares: Shares = ()) -> None:
        self.requests += 1
        self.cost_micros += cost_micros

    def answer(self, at: float, consumer: str, sla: str, valid: bool, amount_micros: Micros) -> None:
        """A retrieval answers no query."""

    def cache(self, at: float, cost_micros: Micros) -> None:
        """A retrieval rents no memory."""


class Recording:
    """An `HttpClient` that calls through until it has a document, and from then on repeats that reply."""

    def __init__(self, http: HttpClient) -> None:
        self.reply: HttpReply | None = None
        self._http = http

    async def send(self, request: HttpRequest, on_send: Callable[[], None]) -> HttpReply:
        reply = self.reply or await self._http.send(request, on_send)
        if 200 <= reply.status < 300:
            self.reply = reply
        return reply


class SecondPage:
    """An `HttpClient` that repeats a first page, calls through for the second, and refuses a third."""

    def __init__(self, first: HttpReply, http: HttpClient) -> None:
        self.second = Recording(http)
        self.was_asked_for = False
        self._first: HttpReply | None = first

    async def send(self, request: HttpRequest, on_send: Callable[[], None]) -> HttpReply:
        if first := self._first:
            self._first = None
            return first
        if self.second.reply:
            raise ProvidersFailed("it has more than two pages")
        self.was_asked_for = True
        return await self.second.send(request, on_send)


async def retrieve(
    provider: Provider,
    http: HttpClient,
    limits: Limits,
    tally: CallCounter,
    bound: tuple[str, ...] = (),
    authenticator: Authenticator | None = None,
) -> Snapshot:
    """Raises `ProvidersFailed`."""
    source = Source(provider.type, provider.revision, bound)
    return await Retrieval(
        source,
        provider,
        CompiledProvider(provider),
        limits,
        http,
        tally,
        time.time,
        None,
        authenticator=authenticator,
    ).run()


def refresh_token_risk(provider: Provider) -> str | None:
    """Why a command, which has no records to keep a rotated token in, must ask before it logs in."""
    if not (provider.auth and provider.auth.oauth2 and provider.auth.oauth2.refresh_token):
        return None
    return (
        "logging in may use up refresh_token, or end the login of a platform that began with it. "
        "With a token that you can spare, add --spend-refresh-token."
    )
