"""The client for asyncio. It mirrors `blocking`, and what the two decide is in `calls` and `listening`."""

from __future__ import annotations

import asyncio
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import aclosing, suppress
from datetime import timedelta
from typing import Self

import httpx

from acoca.client import calls
from acoca.client.calls import HttpCall, Instant, Params, Result
from acoca.client.connection import DEFAULT_URL, TIMEOUT_S, reaching, settings
from acoca.client.errors import ClientError, NotFound
from acoca.client.listening import FIRST_PAUSE_S, RECONNECT_FOR_S, Listening
from acoca.client.models import Answer, Event, Ledger, Receipt


class AsyncClient:
    """The asyncio client of a platform.

    Tasks may share one. `timeout` is the seconds that any one step of a request may take.
    """

    def __init__(
        self, url: str = DEFAULT_URL, *, key: str | None = None, timeout: float | None = TIMEOUT_S
    ) -> None:
        self._http = httpx.AsyncClient(**settings(url, key, timeout))

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def close(self) -> None:
        await self._http.aclose()

    async def query(self, text: str, *, params: Params | None = None, sla: str | None = None) -> Answer:
        """A stale or partial answer is returned like any other. It is billed, so it is never sent twice."""
        return await _send(self._http, calls.query(text, params, sla))

    async def subscribe(
        self,
        text: str,
        *,
        params: Params | None = None,
        sla: str | None = None,
        patience: float = RECONNECT_FOR_S,
    ) -> AsyncSubscription:
        """Store a push query. `patience` is the seconds for which a listener tries to connect again."""
        name, secret = await _send(self._http, calls.subscribe(text, params, sla))
        return AsyncSubscription(self._http, Listening(name, 0, patience), secret)

    def subscription(
        self, id: str, *, after: int = 0, patience: float = RECONNECT_FOR_S
    ) -> AsyncSubscription:
        """Take up one that exists, after the event with that id. Nothing is sent until it is used."""
        return AsyncSubscription(self._http, Listening(id, after, patience), None)

    async def send_readings(self, provider: str, message: object) -> Receipt:
        """Returns once they are stored. Bytes and text are sent as they are, and anything else as JSON."""
        return await _send(self._http, calls.send_readings(provider, message))

    async def ledger(
        self,
        *,
        consumer: str | None = None,
        provider: str | None = None,
        since: Instant | None = None,
        until: Instant | None = None,
        by: str | Sequence[str] = (),
        bucket: timedelta | float | str | None = None,
    ) -> Ledger:
        """The bill, as far as the key may see it."""
        return await _send(self._http, calls.ledger(consumer, provider, since, until, by, bucket))


class AsyncSubscription:
    """Yields each event once and in order, across lost connections. Leaving `async with` deletes it."""

    def __init__(self, http: httpx.AsyncClient, listening: Listening, secret: str | None) -> None:
        self._http = http
        self._listening = listening
        self._secret = secret
        self._stream: tuple[httpx.Response, AsyncIterator[bytes]] | None = None

    @property
    def id(self) -> str:
        return self._listening.subscription

    @property
    def secret(self) -> str | None:
        """For `verify_webhook`. Only `subscribe` learns it, and only if there is a callback."""
        return self._secret

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.delete()

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Event:
        while not self._listening.is_over:
            if event := self._listening.take():
                return event
            try:
                with reaching(self._http.base_url):
                    await self._receive()
            except ClientError as error:
                await self._hang_up()
                await asyncio.sleep(self._listening.pause_s(error, time.monotonic()))
        raise StopAsyncIteration

    async def close(self) -> None:
        """Stop listening. The subscription goes on, and so does its bill."""
        self._listening.is_over = True
        await self._hang_up()

    async def delete(self) -> None:
        """End it at the platform, unless it is gone already."""
        self._listening.is_over = True
        try:
            with suppress(NotFound):
                await _send(self._http, calls.unsubscribe(self.id))
        finally:
            await self._hang_up()

    async def _receive(self) -> None:
        if stream := self._stream:
            if chunk := await anext(stream[1], b""):
                self._listening.feed(chunk)
            else:  # A stream does not say why it ends. The status of the next one does.
                await self._hang_up()
                await asyncio.sleep(FIRST_PAUSE_S)
            return
        response = await self._http.send(self._http.build_request(**self._listening.request()), stream=True)
        if self._listening.accepts(response):
            self._stream = response, response.aiter_bytes()
        else:
            self._listening.refused(response, await _read(response))

    async def _hang_up(self) -> None:
        stream, self._stream = self._stream, None
        if stream:
            await stream[0].aclose()


async def _send(http: httpx.AsyncClient, call: HttpCall[Result]) -> Result:
    with reaching(http.base_url):
        response = await http.send(http.build_request(call.method, call.path, **call.options), stream=True)
        body = await _read(response)
    return call.result(response, body)


async def _read(response: httpx.Response) -> bytes:
    body = bytearray()
    async with aclosing(response):
        async for chunk in response.aiter_bytes():
            calls.gather(body, chunk)
    return bytes(body)
