"""Reconciles the cache index with cache memory: at the start, and whenever it may have been flushed."""

from __future__ import annotations

import asyncio

from acoca.domain.errors import AcocaError
from acoca.interfaces.memory import CacheMemory, EntryMetadata
from acoca.operations.cache_index import CacheIndex
from acoca.operations.writer import RETRY_S, Writer

_WAIT_S = 3_600.0
_PAUSE_S = 0.25
_FEW_CHANGES = 100
_ENTRIES_PER_BATCH = 1_000


async def reconcile_forever(memory: CacheMemory, index: CacheIndex, writer: Writer) -> None:
    cursor = ""
    while True:
        try:
            news = await memory.changes(cursor, _WAIT_S)
            if not news.complete:
                await _reconcile(memory, index, writer)
        except AcocaError:
            await asyncio.sleep(RETRY_S)
            continue
        cursor = news.cursor
        # The changes are this service's own, and only a gap in them is news: let them gather.
        await asyncio.sleep(_PAUSE_S if len(news.changes) < _FEW_CHANGES else 0)


async def _reconcile(memory: CacheMemory, index: CacheIndex, writer: Writer) -> None:
    """Offers go on meanwhile. For a source that they touch, the index knows better than the inventory."""
    unseen = {entry.source: entry for entry in index.capacity_manager}
    with writer.watching() as is_changing:
        cursor = ""
        while True:
            page = await memory.inventory(cursor)
            for metadata in page.holdings:
                unseen.pop(metadata.source, None)
                if not is_changing(metadata.source) and metadata.source not in index.ghosts:
                    _enter(index, metadata)
            if not (cursor := page.cursor):
                break
        for number, (source, entry) in enumerate(unseen.items(), 1):
            if index.capacity_manager.get(source) is entry and not is_changing(source):
                index.forget(entry)
            if number % _ENTRIES_PER_BATCH == 0:
                await asyncio.sleep(0)


def _enter(index: CacheIndex, metadata: EntryMetadata) -> None:
    entry = index.capacity_manager.get(metadata.source)
    if entry is None:
        index.adopt(metadata)
    elif entry.stamp != (metadata.observed_at, metadata.sent_at):  # restored from a backup
        index.discard(entry)
