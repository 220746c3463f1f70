"""The history writer: it buffers snapshots, writes them in the background, and enforces retention."""

from __future__ import annotations

import asyncio
import contextlib
import logging
import math
from collections import Counter

from acoca.config import LiveConfig, Provider
from acoca.domain.clock import Clock
from acoca.domain.context import Snapshot
from acoca.domain.errors import Unavailable
from acoca.records.history.blocks import pack
from acoca.records.history.dedup import MAX_READING_BYTES, ReadingDeduplicator
from acoca.records.history.store import Block, HistoryStore
from acoca.write_health import WriteHealth

MAX_QUEUED_BYTES = 64 * 2**20
GATHER_S = 0.1
PRUNE_EVERY_S = 60.0

_BLOCKS_PER_STEP = 128
_SNAPSHOT_OVERHEAD_BYTES = 1_000
_ROW_OVERHEAD_BYTES = 120
_SAMPLED_ROWS = 64
_WARN_EVERY_S = 60.0

_log = logging.getLogger(__name__)


class HistoryRecorder:
    """Implements `Recorder`."""

    def __init__(
        self, config: LiveConfig, store: HistoryStore, clock: Clock, health: WriteHealth | None = None
    ) -> None:
        self._health = health or WriteHealth()
        self.dropped: Counter[str] = Counter()
        self._config = config
        self._store = store
        self._clock = clock
        self._deduplicator = ReadingDeduplicator()
        self._queue: list[tuple[Snapshot, Provider]] = []
        self._queued_bytes = 0
        self._wake = asyncio.Event()
        self._stopping = False
        self._warned_at = -math.inf

    @property
    def failing(self) -> bool:
        return self._health.failing

    def record(self, snapshot: Snapshot) -> None:
        config = self._config.current
        provider = config.providers.get(snapshot.source.provider)
        if not (config.history.enabled and snapshot.ids and provider):
            return
        if provider.revision != snapshot.source.revision:
            return
        size_bytes = _estimated_bytes(snapshot)
        if self._queue and self._queued_bytes + size_bytes > MAX_QUEUED_BYTES:
            self._drop(_readings([(snapshot, provider)]), "They come faster than they can be written.")
            return
        self._queue.append((snapshot, provider))
        self._queued_bytes += size_bytes
        self._wake.set()

    async def run(self) -> None:
        """Write until `stop` is called, and then what is left."""
        while not self._stopping:
            await self.flush()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(PRUNE_EVERY_S):
                    await self._wake.wait()
            if not self._stopping:
                await asyncio.sleep(GATHER_S)  # Many small retrievals share a transaction.
        await self.flush()

    def stop(self) -> None:
        self._stopping = True
        self._wake.set()

    async def flush(self) -> None:
        """Write what is queued, and remove what is past the limits. Only one call may run at a time."""
        batch, self._queue, self._queued_bytes = self._queue, [], 0
        self._wake.clear()
        unwritten = _readings(batch)
        try:
            blocks, too_large = await asyncio.to_thread(self._pack, batch)
            for start in range(0, len(blocks), _BLOCKS_PER_STEP):
                await self._store.add(blocks[start : start + _BLOCKS_PER_STEP], self._clock())
                self._health.succeeded("history")
            unwritten.clear()
            self._drop(too_large, f"An entity's values take more than {MAX_READING_BYTES // 2**10} KiB.")
        except Exception as error:
            self._health.failed("history")
            self._deduplicator.forget()
            self._drop(unwritten, str(error), unforeseen=not isinstance(error, Unavailable))
        # Also after a failed write: on a full disk, this is what makes room.
        with contextlib.suppress(Unavailable):
            await self._prune()

    def _pack(self, batch: list[tuple[Snapshot, Provider]]) -> tuple[list[Block], Counter[str]]:
        blocks: list[Block] = []
        too_large: Counter[str] = Counter()
        while batch:
            snapshot, provider = batch.pop(0)
            readings, left_out = self._deduplicator.take(snapshot, provider)
            blocks += pack(readings)
            too_large[snapshot.source.provider] += left_out
        return blocks, too_large

    async def _prune(self) -> None:
        store, limits = self._store, self._config.current.history
        expired_before = self._clock() - limits.retention_s
        while not self._stopping:
            is_full = await store.size_bytes() > limits.max_bytes
            if not await store.remove_oldest(math.inf if is_full else expired_before, _BLOCKS_PER_STEP):
                return

    def _drop(self, readings: Counter[str], why: str, *, unforeseen: bool = False) -> None:
        self.dropped += readings
        for removed in self.dropped.keys() - self._config.current.providers.keys():
            del self.dropped[removed]
        if readings.total() and abs(self._clock() - self._warned_at) >= _WARN_EVERY_S:
            self._warned_at = self._clock()
            _log.warning(
                "Readings left out of history: %d so far. %s", self.dropped.total(), why, exc_info=unforeseen
            )


def _readings(batch: list[tuple[Snapshot, Provider]]) -> Counter[str]:
    readings: Counter[str] = Counter()
    for snapshot, _ in batch:
        readings[snapshot.source.provider] += len(snapshot.ids)
    return readings


def _estimated_bytes(snapshot: Snapshot) -> int:
    """From a sample, since this runs on the event loop."""
    rows = len(snapshot.values)
    sample = snapshot.values[:: rows // _SAMPLED_ROWS + 1]
    return _SNAPSHOT_OVERHEAD_BYTES + rows * (_ROW_OVERHEAD_BYTES + sum(map(len, sample)) // len(sample))
