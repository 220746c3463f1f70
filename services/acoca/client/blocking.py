"""The synchronous client."""

from __future__ import annotations

import time
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from datetime import timedelta
from typing import Self

import httpx

from acoca.client import calls
from acoca.client.calls import HttpCall, Instant, Params, Result
from acoca.client.connection import DEFAULT_URL, TIMEOUT_S, reaching, settings
from acoca.client.errors import ClientError, NotFound
from acoca.client.listening import FIRST_PAUSE_S, RECONNECT_FOR_S, Listening
from acoca.client.models import Answer, Event, Ledger, Receipt


class Client:
    """The synchronous client of a platform.

    Threads may share one. `timeout` is the seconds that any one step of a request may take.
    """

    def __init__(
        self, url: str = DEFAULT_URL, *, key: str | None = None, timeout: float | None = TIMEOUT_S
    ) -> None:
        self._http = httpx.Client(**settings(url, key, timeout))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._http.close()

    def query(self, text: str, *, params: Params | None = None, sla: str | None = None) -> Answer:
        """A stale or partial answer is returned like any other. It is billed, so it is never sent twice."""
        return _send(self._http, calls.query(text, params, sla))

    def subscribe(
        self,
        text: str,
        *,
        params: Params | None = None,
        sla: str | None = None,
        patience: float = RECONNECT_FOR_S,
    ) -> Subscription:
        """Store a push query. `patience` is the seconds for which a listener tries to connect again."""
        name, secret = _send(self._http, calls.subscribe(text, params, sla))
        return Subscription(self._http, Listening(name, 0, patience), secret)

    def subscription(self, id: str, *, after: int = 0, patience: float = RECONNECT_FOR_S) -> Subscription:
        """Take up one that exists, after the event with that id. Nothing is sent until it is used."""
        return Subscription(self._http, Listening(id, after, patience), None)

    def send_readings(self, provider: str, message: object) -> Receipt:
        """Returns once they are stored. Bytes and text are sent as they are, and anything else as JSON."""
        return _send(self._http, calls.send_readings(provider, message))

    def ledger(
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
        return _send(self._http, calls.ledger(consumer, provider, since, until, by, bucket))


class Subscription:
    """An iterator of events, each once and in order, across lost connections. Leaving `with` deletes it."""

    def __init__(self, http: httpx.Client, listening: Listening, secret: str | None) -> None:
        self._http = http
        self._listening = listening
        self._secret = secret
        self._stream: tuple[httpx.Response, Iterator[bytes]] | None = None

    @property
    def id(self) -> str:
        return self._listening.subscription

    @property
    def secret(self) -> str | None:
        """For `verify_webhook`. Only `subscribe` learns it, and only if there is a callback."""
        return self._secret

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.delete()

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Event:
        while not self._listening.is_over:
            if event := self._listening.take():
                return event
            try:
                with reaching(self._http.base_url):
                    self._receive()
            except ClientError as error:
                self._hang_up()
                time.sleep(self._listening.pause_s(error, time.monotonic()))
        raise StopIteration

    def close(self) -> None:
        """Stop listening. The subscription goes on, and so does its bill."""
        self._listening.is_over = True
        self._hang_up()

    def delete(self) -> None:
        """End it at the platform, unless it is gone already."""
        self._listening.is_over = True
        try:
            with suppress(NotFound):
                _send(self._http, calls.unsubscribe(self.id))
        finally:
            self._hang_up()

    def _receive(self) -> None:
        if stream := self._stream:
            if chunk := next(stream[1], b""):
                self._listening.feed(chunk)
            else:  # A stream does not say why it ends. The status of the next one does.
                self._hang_up()
                time.sleep(FIRST_PAUSE_S)
            return
        response = self._http.send(self._http.build_request(**self._listening.request()), stream=True)
        if self._listening.accepts(response):
            self._stream = response, response.iter_bytes()
        else:
            self._listening.refused(response, _read(response))

    def _hang_up(self) -> None:
        stream, self._stream = self._stream, None
        if stream:
            stream[0].close()


def _send(http: httpx.Client, call: HttpCall[Result]) -> Result:
    with reaching(http.base_url):
        response = http.send(http.build_request(call.method, call.path, **call.options), stream=True)
        body = _read(response)
    return call.result(response, body)


def _read(response: httpx.Response) -> bytes:
    body = bytearray()
    with closing(response):
        for chunk in response.iter_bytes():
            calls.gather(body, chunk)
    return bytes(body)
