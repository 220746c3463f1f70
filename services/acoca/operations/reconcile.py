"""Brings the books into line with cache memory: at the start, and whenever it may have been flushed."""

from __future__ import annotations

import asyncio

from acoca.domain.errors import AcocaError
from acoca.interfaces.memory import CacheMemory, EntryMetadata
from acoca.operations.cache_index import CacheIndex
from acoca.operations.writer import RETRY_S, Writer

_WAIT_S = 3_600.0
_PAUSE_S = 0.25
_FEW_CHANGES = 100
_RESIDENTS_A_TURN = 1_000


async def reconcile_forever(memory: CacheMemory, books: CacheIndex, writer: Writer) -> None:
    cursor = ""
    while True:
        try:
            news = await memory.changes(cursor, _WAIT_S)
            if not news.complete:
                await _take_stock(memory, books, writer)
        except AcocaError:
            await asyncio.sleep(RETRY_S)
            continue
        cursor = news.cursor
        # The changes are this service's own, and only a gap in them is news: let them gather.
        await asyncio.sleep(_PAUSE_S if len(news.changes) < _FEW_CHANGES else 0)


async def _take_stock(memory: CacheMemory, books: CacheIndex, writer: Writer) -> None:
    """Offers go on meanwhile. For a source that they touch, the books know better than the inventory."""
    unseen = {resident.source: resident for resident in books.space}
    with writer.watching() as is_changing:
        cursor = ""
        while True:
            page = await memory.inventory(cursor)
            for holding in page.holdings:
                unseen.pop(holding.source, None)
                if not is_changing(holding.source) and holding.source not in books.ghosts:
                    _enter(books, holding)
            if not (cursor := page.cursor):
                break
        for number, (source, resident) in enumerate(unseen.items(), 1):
            if books.space.get(source) is resident and not is_changing(source):
                books.forget(resident)
            if number % _RESIDENTS_A_TURN == 0:
                await asyncio.sleep(0)


def _enter(books: CacheIndex, holding: EntryMetadata) -> None:
    resident = books.space.get(holding.source)
    if resident is None:
        books.adopt(holding)
    elif resident.stamp != (holding.observed_at, holding.sent_at):  # restored from a backup
        books.discard(resident)
