"""Notifies the agent of evictions and refused admissions."""

from __future__ import annotations

import asyncio
import itertools
from collections import OrderedDict

from acoca.domain.context import Source
from acoca.domain.errors import AcocaError
from acoca.interfaces.agent import CachingAgent

_MAX_WAITING = 100_000
_MAX_PER_CALL = 500
_RETRY_S = 1.0


class EvictionNotifier:
    """A bounded queue of evictions to report to the agent.

    Those that gather during one call go in the next. Past the bound, the oldest are dropped.
    """

    def __init__(self, agent: CachingAgent) -> None:
        self._agent = agent
        self._waiting: OrderedDict[Source, object] = OrderedDict()
        self._posted = asyncio.Event()

    def post(self, source: Source) -> None:
        self._waiting[source] = object()  # tells this notice from one that is already on its way
        if len(self._waiting) > _MAX_WAITING:
            self._waiting.popitem(last=False)
        self._posted.set()

    def withdraw(self, source: Source) -> None:
        self._waiting.pop(source, None)

    async def run(self) -> None:
        while True:
            await self._posted.wait()
            while batch := dict(itertools.islice(self._waiting.items(), _MAX_PER_CALL)):
                try:
                    await self._agent.evicted(list(batch))
                except AcocaError:
                    await asyncio.sleep(_RETRY_S)
                    continue
                for source, notice in batch.items():
                    if self._waiting.get(source) is notice:
                        del self._waiting[source]
                await asyncio.sleep(0)
            self._posted.clear()
