"""Reads a series out of blocks, in time order and within bounds."""

from __future__ import annotations

import asyncio
from collections.abc import Callable
from itertools import groupby, islice

from acoca.domain.errors import BadRequest, Unavailable
from acoca.interfaces.history import Bucket, Instant, Reading, Series
from acoca.records.history.blocks import shards_of, unpack
from acoca.records.history.store import BLOCK_SPAN_MS, Block, HistoryStore
from acoca.records.history.summary import summarise

MAX_SCANNED_BLOCKS = 50_000
MAX_SCANNED_VALUE_BYTES = 16 * 2**20
MAX_READERS = 32

_READERS_AT_ONCE = 2
_BLOCKS_PER_STEP = 250
_WINDOW_GROWTH = 4
_MAX_NARROWINGS = 4


class StoredHistory:
    """Implements `History`."""

    def __init__(self, store: HistoryStore) -> None:
        self._store = store
        self._readers = 0
        self._turn = asyncio.Semaphore(_READERS_AT_ONCE)

    async def points(
        self, series: Series, since_ms: Instant, until_ms: Instant, limit: int
    ) -> tuple[list[Reading], Instant | None]:
        points, reached_ms = await self._scan(series, since_ms, until_ms, lambda point: point.at_ms, limit)
        for index in range(limit, len(points)):
            if points[index].at_ms > points[index - 1].at_ms:
                return points[:index], points[index].at_ms
        return points, reached_ms

    async def newest(
        self, series: Series, since_ms: Instant, until_ms: Instant, count: int, now_ms: Instant
    ) -> list[Reading]:
        """Blocks are read forwards, so this goes back in windows, each wider than the one before."""
        points: list[Reading] = []
        width_ms, narrowings = BLOCK_SPAN_MS, 0
        while len(points) < count and until_ms > since_ms:
            start_ms = max(since_ms, min(until_ms, now_ms) - width_ms)
            found, reached_ms = await self._scan(series, start_ms, until_ms, lambda _: 0, 1)
            if reached_ms is None:
                points, until_ms, width_ms = (found + points)[-count:], start_ms, width_ms * _WINDOW_GROWTH
            else:  # It held more than one scan may read.
                width_ms, narrowings = max(1, width_ms // _WINDOW_GROWTH**2), narrowings + 1
            size_bytes = sum(len(point.value) for point in points)
            if narrowings > _MAX_NARROWINGS or size_bytes > MAX_SCANNED_VALUE_BYTES:
                raise BadRequest("That is more than a request may read. Give a smaller 'last', or a 'since'.")
        return points

    async def buckets(
        self, series: Series, since_ms: Instant, until_ms: Instant, limit: int, bucket_ms: int
    ) -> tuple[list[Bucket], Instant | None]:
        def start_of(point: Reading) -> Instant:
            return point.at_ms // bucket_ms * bucket_ms

        points, reached_ms = await self._scan(series, since_ms, until_ms, start_of, limit)
        next_ms = None if reached_ms is None else reached_ms // bucket_ms * bucket_ms
        if next_ms is not None and next_ms <= since_ms:
            raise BadRequest("One bucket holds more than a request may read. Ask for a shorter 'bucket'.")
        whole = (point for point in points if next_ms is None or point.at_ms < next_ms)
        groups = islice(groupby(whole, start_of), limit + 1)
        buckets = await asyncio.to_thread(lambda: [summarise(start, list(group)) for start, group in groups])
        return buckets[:limit], buckets[limit].start_ms if len(buckets) > limit else next_ms

    async def _scan(
        self,
        series: Series,
        since_ms: Instant,
        until_ms: Instant,
        slot_of: Callable[[Reading], int],
        limit: int,
    ) -> tuple[list[Reading], Instant | None]:
        """Reads until the points fill more than `limit` slots, or a bound is met.

        Gives every point before the instant returned, which is None if the whole period was read.
        """
        if self._readers >= MAX_READERS:
            raise Unavailable("Too many requests are reading history.", retry_after_s=1)
        self._readers += 1
        try:
            async with self._turn:
                points: list[Reading] = []
                slots: set[int] = set()
                scanned = size_bytes = 0
                while True:
                    blocks, reached_ms = await self._step(series, since_ms, until_ms)
                    found = await asyncio.to_thread(_points_in, blocks, series, since_ms, reached_ms)
                    points += found
                    slots.update(map(slot_of, found))
                    scanned += len(blocks)
                    size_bytes += sum(len(point.value) for point in found)
                    is_spent = scanned >= MAX_SCANNED_BLOCKS or size_bytes >= MAX_SCANNED_VALUE_BYTES
                    if len(slots) > limit or is_spent or reached_ms == until_ms:
                        return points, None if reached_ms == until_ms else reached_ms
                    since_ms = reached_ms
        finally:
            self._readers -= 1

    async def _step(
        self, series: Series, since_ms: Instant, until_ms: Instant
    ) -> tuple[list[Block], Instant]:
        """Some blocks, and the instant before which no other block has a point. It is after `since_ms`."""
        shards, limit = shards_of(series.entity), _BLOCKS_PER_STEP
        while limit <= max(MAX_SCANNED_BLOCKS, _BLOCKS_PER_STEP):
            blocks = await self._store.find(series.type, shards, since_ms, until_ms, limit)
            if len(blocks) < limit:
                return blocks, until_ms
            if blocks[-1].first_ms > since_ms:
                return blocks, blocks[-1].first_ms
            limit *= 2
        raise BadRequest("More was recorded at one instant than a request may read. Give a later 'since'.")


def _points_in(blocks: list[Block], series: Series, since_ms: Instant, until_ms: Instant) -> list[Reading]:
    """A provider's reading of one instant counts once, however often it was stored."""
    found: dict[tuple[Instant, str], Reading] = {}
    for block in blocks:
        if (point := unpack(block, series)) and since_ms <= point.at_ms < until_ms:
            found.setdefault((point.at_ms, point.provider), point)
    return [found[key] for key in sorted(found)]
