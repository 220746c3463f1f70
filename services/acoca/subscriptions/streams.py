"""Server-sent events. Each listener reads the records at its own pace, so a slow one holds nothing up."""

from __future__ import annotations

import asyncio
import contextlib
import time
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from starlette.types import Message, Receive, Send

from acoca.billing.answer import with_time
from acoca.config import LiveConfig
from acoca.domain.clock import Clock
from acoca.domain.errors import TooManyRequests, Unavailable
from acoca.subscriptions.model import StoredSubscription
from acoca.subscriptions.retry import RETRY_S, wait_for
from acoca.subscriptions.store import SubscriptionStore

HEARTBEAT_S = 10.0
STALLED_S = 30.0

_POLL_S = 0.2
_PAGE_BYTES = 64 * 2**10
_LAST_APPEND_S = 0.5  # a notification made just before the end may still be on its way to the records
_LAST_WORD_S = 0.1
_RETRY_AFTER_S = 5
_HEADERS = [
    (b"content-type", b"text/event-stream; charset=utf-8"),
    (b"cache-control", b"no-store"),
    (b"x-accel-buffering", b"no"),
]


@dataclass(eq=False)
class _Listener:
    subscription: StoredSubscription
    sequence: int
    is_allowed: Callable[[], bool]
    news: asyncio.Event = field(default_factory=asyncio.Event)
    dismissed: asyncio.Event = field(default_factory=asyncio.Event)


class Streams:
    """The open event streams of one gateway."""

    def __init__(self, config: LiveConfig, store: SubscriptionStore, clock: Clock) -> None:
        self._config = config
        self._store = store
        self._clock = clock
        self._listeners: dict[str, set[_Listener]] = {}
        self._counts: Counter[str] = Counter()
        self._wanted = asyncio.Event()
        self._closed = False

    @property
    def listeners(self) -> int:
        return self._counts.total()

    def announce(self, name: str, sequence: int) -> None:
        for listener in self._listeners.get(name, ()):
            if sequence > listener.sequence:
                listener.news.set()

    def review(self) -> None:
        """End the streams whose subscription is over, or whose key is gone."""
        for name, listeners in self._listeners.items():
            for listener in listeners:
                if self._closed or name not in self._store.known or not listener.is_allowed():
                    listener.dismissed.set()
                elif listener.subscription.left_s(self._clock()) < -_LAST_APPEND_S:
                    listener.news.set()  # its own timer knows nothing of a clock that was set forward

    def close(self) -> None:
        self._closed = True
        self.review()

    async def follow(self) -> None:
        """Learn of what other gateways append: one read for all listeners, and none without any."""
        while True:
            if not self._listeners:
                self._wanted.clear()
                await self._wanted.wait()
            await asyncio.sleep(_POLL_S)
            with contextlib.suppress(Unavailable):
                for name, span in (await self._store.notifications.spans(self._listeners)).items():
                    self.announce(name, span.last)

    async def serve(
        self,
        subscription: StoredSubscription,
        after: int,
        consumer: str,
        is_allowed: Callable[[], bool],
        receive: Receive,
        send: Send,
    ) -> None:
        """Raises `TooManyRequests` or `Unavailable`, and only before it has sent anything."""
        listener = _Listener(subscription, after, is_allowed)
        with self._admitted(listener, consumer):
            await send({"type": "http.response.start", "status": 200, "headers": _HEADERS})
            ends = self._pump(listener, send), _hang_up(receive), listener.dismissed.wait()
            tasks = [asyncio.create_task(end) for end in ends]
            try:
                done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            finally:
                for task in tasks:
                    task.cancel()
            with contextlib.suppress(TimeoutError):  # it has stopped reading
                for task in done:
                    task.result()
                async with asyncio.timeout(_LAST_WORD_S):
                    await send({"type": "http.response.body"})

    @contextlib.contextmanager
    def _admitted(self, listener: _Listener, consumer: str) -> Iterator[None]:
        settings, name = self._config.current.push, listener.subscription.id
        if self._closed:
            raise Unavailable("This gateway is stopping.")
        for count, maximum, key in (
            (self._counts[consumer], settings.listeners_per_consumer, "listeners_per_consumer"),
            (self._counts.total(), settings.listeners, "listeners"),
        ):
            if count >= maximum:
                raise TooManyRequests(f"push.{key} ({maximum}) is reached.", retry_after_s=_RETRY_AFTER_S)
        self._counts[consumer] += 1
        self._listeners.setdefault(name, set()).add(listener)
        self._wanted.set()
        try:
            yield
        finally:
            self._counts -= Counter([consumer])
            self._listeners[name].remove(listener)
            if not self._listeners[name]:
                del self._listeners[name]

    async def _pump(self, listener: _Listener, send: Send) -> None:
        subscription = listener.subscription
        heartbeat_at = 0.0
        while True:
            listener.news.clear()
            wait_s = subscription.left_s(self._clock()) + _LAST_APPEND_S
            try:
                page = await self._store.notifications.after(subscription.id, listener.sequence, _PAGE_BYTES)
            except Unavailable:
                page, wait_s = [], RETRY_S
            if not listener.is_allowed() or (wait_s <= 0 and not page):
                return
            if page:
                listener.sequence = page[-1].sequence
            if page or time.monotonic() >= heartbeat_at:
                events = b"".join(
                    b"id: %d\ndata: %b\n\n" % (each.sequence, with_time(each.body, each.at)) for each in page
                )
                async with asyncio.timeout(STALLED_S):
                    await send(_chunk(events or b": heartbeat\n\n"))
                heartbeat_at = time.monotonic() + HEARTBEAT_S
            if not page:
                await wait_for(listener.news, min(wait_s, heartbeat_at - time.monotonic()))


def _chunk(body: bytes) -> Message:
    return {"type": "http.response.body", "body": body, "more_body": True}


async def _hang_up(receive: Receive) -> None:
    while (await receive())["type"] != "http.disconnect":
        pass
