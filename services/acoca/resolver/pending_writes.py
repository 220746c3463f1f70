"""Pending cache writes: finished retrievals, readable until the cache has them."""

from __future__ import annotations

import asyncio
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from acoca.domain.context import Snapshot, Source
from acoca.domain.errors import Unavailable
from acoca.interfaces.operations import CacheOperations
from acoca.interfaces.resolver import FetchRequest

MAX_SNAPSHOTS = 4_096
MAX_ENTITIES = 1_000_000
OFFER_TIMEOUT_S = 10.0
FLUSH_TIMEOUT_S = 2.0
_PASSES_TO_ANSWER = 12
"""Of the event loop: enough for the queries that waited to be answered before the agent and Redis work."""

log = logging.getLogger(__name__)


class PendingWrites:
    """A write buffer of the snapshots that are being offered to the cache.

    A query can miss the cache just before a write completes, and get here just after the retrieval ended.
    So that it does not pay for a second one, a snapshot stays readable while it is being offered, and for a
    moment more if it was cached. One that the agent declined goes at once: this is no cache.
    """

    def __init__(self, operations: CacheOperations, purged_at: Callable[[Source], float]) -> None:
        self._purged_at = purged_at
        self._operations = operations
        self._pending: dict[Source, list[Snapshot]] = {}
        self._snapshots = 0
        self._entities = 0
        self._offers: set[asyncio.Future[None]] = set()

    def find(self, request: FetchRequest) -> Snapshot | None:
        usable = (
            snapshot
            for source in request.sources
            for snapshot in self._pending.get(source, ())
            if snapshot.sent_at > self._purged_at(source)
            if snapshot.received_at >= request.arrived_at or snapshot.sent_at > request.sent_after
        )
        return max(usable, key=lambda snapshot: snapshot.stamp, default=None)

    async def write(self, snapshot: Snapshot, hold_s: float) -> None:
        """`find` sees the snapshot from before the first await. Past the bounds it goes uncached."""
        if self._snapshots >= MAX_SNAPSHOTS or self._entities >= MAX_ENTITIES:
            return
        pending = self._pending.setdefault(snapshot.source, [])
        pending.append(snapshot)
        self._snapshots += 1
        self._entities += snapshot.size
        try:
            with self._offering():
                for _ in range(_PASSES_TO_ANSWER):
                    await asyncio.sleep(0)
                is_cached = await self._offer(snapshot)
            if is_cached:
                await asyncio.sleep(hold_s)
        finally:
            self._snapshots -= 1
            self._entities -= snapshot.size
            pending.remove(snapshot)
            if not pending:
                del self._pending[snapshot.source]

    async def flush(self) -> None:
        """Wait for the offers under way, so that a stop does not waste what was just paid for."""
        if self._offers:
            await asyncio.wait(self._offers, timeout=FLUSH_TIMEOUT_S)

    @contextmanager
    def _offering(self) -> Iterator[None]:
        ended = asyncio.get_running_loop().create_future()
        self._offers.add(ended)
        try:
            yield
        finally:
            self._offers.remove(ended)
            ended.set_result(None)

    async def _offer(self, snapshot: Snapshot) -> bool:
        try:
            async with asyncio.timeout(OFFER_TIMEOUT_S):
                return await self._operations.offer(snapshot)
        except (Unavailable, TimeoutError):
            log.debug("cache operations did not take a retrieval from %s", snapshot.source.provider)
        except Exception:
            log.exception("cache operations failed on a retrieval from %s", snapshot.source.provider)
        return False
