"""Wakes subscriptions whose sources were refreshed. One long poll serves them all."""

from __future__ import annotations

import asyncio
from collections.abc import Sequence
from functools import partial

from acoca.domain.bounded import BoundedMap
from acoca.domain.context import Source
from acoca.interfaces.query import QueryExecution, SourceVersion
from acoca.subscriptions.retry import retry_while_unavailable, wait_for

_WAIT_S = 3.0  # short, because a query service that is stopping waits for the calls under way
_MAX_REMEMBERED = 10_000


class ChangeWatcher:
    """Watches the cache for refreshed sources.

    `epoch` moves on whenever anything at all may have changed.
    """

    def __init__(self, query: QueryExecution) -> None:
        self._query = query
        self.epoch = 0
        # A refresh may be announced while an evaluation that read the older value is still under way.
        self._sent_at: BoundedMap[Source, float] = BoundedMap(_MAX_REMEMBERED)
        self._waiting: set[asyncio.Event] = set()
        self._by_source: dict[Source, dict[asyncio.Event, float]] = {}
        self._wanted = asyncio.Event()

    def wake_all(self) -> None:
        self.epoch += 1
        for woken in self._waiting:
            woken.set()

    async def wait(self, inputs: Sequence[SourceVersion], epoch: int, timeout_s: float) -> None:
        """Until a source has something newer than was read of it, or `epoch` is past, or for `timeout_s`."""
        read = {each.source: each.sent_at for each in inputs}
        if epoch != self.epoch or any(self._sent_at.get(source, 0.0) > at for source, at in read.items()):
            return
        woken = asyncio.Event()
        self._waiting.add(woken)
        for source, sent_at in read.items():
            self._by_source.setdefault(source, {})[woken] = sent_at
            self._wanted.set()
        try:
            await wait_for(woken, timeout_s)
        finally:
            self._waiting.remove(woken)
            for source in read:
                del self._by_source[source][woken]
                if not self._by_source[source]:
                    del self._by_source[source]

    async def follow(self) -> None:
        cursor = ""
        while True:
            if not self._by_source:
                self._wanted.clear()
                await self._wanted.wait()
            news = await retry_while_unavailable(partial(self._query.refreshes, cursor, _WAIT_S))
            cursor = news.cursor
            if not news.complete:
                self.wake_all()
            for refreshed in news.inputs:
                self._sent_at.put(refreshed.source, refreshed.sent_at)
                for woken, sent_at in self._by_source.get(refreshed.source, {}).items():
                    if refreshed.sent_at > sent_at:
                        woken.set()
