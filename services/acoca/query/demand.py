"""Demand reporting: what queries read, batched for the agent and cache operations. No query waits."""

from __future__ import annotations

import asyncio
import contextlib
from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from acoca.config import LiveConfig
from acoca.domain.errors import Unavailable
from acoca.interfaces.agent import Demand, Read
from acoca.interfaces.query import QueryRequest

_MAX_KINDS_PER_BATCH = 10_000
_MAX_BATCHES_WAITING = 16

Listener = Callable[[list[Demand]], Awaitable[None]]


@dataclass(slots=True)
class _Counts:
    count: int
    valid: int
    first_at: float
    last_at: float
    waited_s: float
    consumers: dict[str, int]


class DemandLog:
    """Counts like queries and sends them in batches, dropping what overflows or cannot be delivered."""

    def __init__(self, config: LiveConfig, *listeners: Listener) -> None:
        self._config = config
        self._counts: dict[tuple[tuple[Read, ...], str, str, float], _Counts] = {}
        self._has_counts = asyncio.Event()
        self._outboxes = [
            (listener, asyncio.Queue[list[Demand]](_MAX_BATCHES_WAITING)) for listener in listeners
        ]

    def record(
        self, reads: tuple[Read, ...], request: QueryRequest, valid: bool, waited_s: float = 0.0
    ) -> None:
        kind, arrived_at = (reads, request.sla, request.site, request.every_s), request.arrived_at
        counts = self._counts.get(kind)
        if counts is not None:
            counts.count += 1
            counts.valid += valid
            counts.last_at = arrived_at
            consumers = counts.consumers
            consumers[request.consumer] = consumers.get(request.consumer, 0) + 1
            if waited_s > counts.waited_s:
                counts.waited_s = waited_s
        elif len(self._counts) < _MAX_KINDS_PER_BATCH:
            self._counts[kind] = _Counts(
                1, int(valid), arrived_at, arrived_at, waited_s, {request.consumer: 1}
            )
            self._has_counts.set()

    async def run(self) -> None:
        async with asyncio.TaskGroup() as group:
            for listener, outbox in self._outboxes:
                group.create_task(_deliver(listener, outbox))
            while True:
                await self._has_counts.wait()
                await asyncio.sleep(self._config.current.cache.demand_delay_s)
                self._has_counts.clear()
                self._flush()

    def _flush(self) -> None:
        counts_by_kind, self._counts = self._counts, {}
        batch = []
        for (reads, sla, site, every_s), each in counts_by_kind.items():
            first_at, last_at = sorted((each.first_at, each.last_at))
            batch.append(
                Demand(
                    reads,
                    sla,
                    each.count,
                    each.valid,
                    first_at,
                    last_at,
                    site,
                    each.waited_s,
                    every_s,
                    each.consumers,
                )
            )
        for _, outbox in self._outboxes:
            if outbox.full():
                outbox.get_nowait()
            outbox.put_nowait(batch)


async def _deliver(listener: Listener, outbox: asyncio.Queue[list[Demand]]) -> None:
    while True:
        batch = await outbox.get()
        with contextlib.suppress(Unavailable):
            await listener(batch)
