"""The journal shipper: it moves entries to the store, both this process's and those of dead processes.

The store records how far each segment is shipped together with the counts, and a segment is removed only
when all of it is. So a process may die between any two steps, and the next holder carries on from there.
"""

from __future__ import annotations

import asyncio
import contextlib
import logging
import time
from pathlib import Path

from acoca.domain.errors import AcocaError, ConfigError
from acoca.records.entries import count_charges
from acoca.records.journal import SegmentJournal
from acoca.records.ledger import by_span
from acoca.records.ledger_store import Batch, LedgerStore
from acoca.records.segments import Segment, SegmentFolder
from acoca.write_health import WriteHealth

INTERVAL_S = 0.25

_log = logging.getLogger(__name__)


class Shipper:
    """Copies journal segments to the ledger's store, and removes those that are done."""

    def __init__(
        self,
        journal: SegmentJournal,
        folder: SegmentFolder,
        store: LedgerStore,
        health: WriteHealth | None = None,
    ) -> None:
        self._health = health or WriteHealth()
        self._journal = journal
        self._folder = folder
        self._store = store
        self._caught_up: tuple[str, int] | None = None
        self._unreadable: set[Path] = set()
        self._failing = False

    async def run(self, stop: asyncio.Event) -> None:
        """Ship until `stop` is set, then close the journal and ship the rest."""
        try:
            # A process that dies tells nobody, so its segments have to be looked for.
            while not stop.is_set():
                await self._prepare_spare()
                await self.ship()
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(INTERVAL_S):
                        await stop.wait()
        finally:
            self._journal.close()
            await self.ship()

    async def ship(self) -> None:
        """One round. Whatever cannot be shipped now stays in the journal for a later one."""
        began_at = time.monotonic()
        try:
            await self._release_filled()
            await self._ship_active()
            await self._ship_unheld()
        except Exception as error:
            if not self._failing:
                unforeseen = not isinstance(error, AcocaError | OSError)
                _log.warning("Charges are waiting in the journal: %s", error, exc_info=unforeseen)
            self._failing = True
            self._health.failed("ledger")
            if active := self._journal.active:
                with contextlib.suppress(OSError):
                    await asyncio.to_thread(active.sync)
        else:
            if self._failing:
                _log.warning("The ledger has caught up with the journal.")
            self._failing = False
            self._health.succeeded("ledger")
            self._journal.shipped_at = began_at

    async def _prepare_spare(self) -> None:
        # The journal meets the same error, and refuses charges, if it comes to need the segment.
        if self._journal.spare is None:
            try:
                self._journal.spare = await asyncio.to_thread(self._folder.create)
            except OSError as error:
                self._journal.last_error = error
                if self._health.failed("journal", str(error.strerror)):
                    _log.warning("The journal cannot reserve space: %s.", error.strerror)
            else:
                self._health.succeeded("journal")

    async def _release_filled(self) -> None:
        """Once unlocked, they are shipped like a dead process's, and a backlog holds no descriptors."""
        while self._journal.filled:
            with contextlib.closing(self._journal.filled.pop()) as segment:
                await asyncio.to_thread(segment.sync)

    async def _ship_active(self) -> None:
        if active := self._journal.active:
            end = active.memory.tell()
            if self._caught_up != (active.name, end):
                await self._ship(active, end)
                self._caught_up = active.name, end

    async def _ship_unheld(self) -> None:
        paths = await asyncio.to_thread(self._folder.paths)
        self._unreadable.intersection_update(paths)
        for path in paths:
            if path not in self._unreadable and (segment := self._folder.adopt(path)):
                with contextlib.closing(segment):
                    await self._ship_and_remove(segment)
                await self._ship_active()  # A long backlog must not hold up the present.

    async def _ship_and_remove(self, segment: Segment) -> None:
        try:
            await self._ship(segment, None)
        except ConfigError as error:
            self._unreadable.add(segment.path)
            _log.error("A journal segment is left as it is: %s", error)
            return
        await asyncio.to_thread(segment.remove)
        await self._store.forget(segment.name)

    async def _ship(self, segment: Segment, end: int | None) -> None:
        # A batch that an earlier holder gave up on may land first and displace ours, so ask again.
        while (start := await self._store.shipped(segment.name)) != end:
            batch = await asyncio.to_thread(_read_batch, segment, start, end)
            if batch is None:
                return
            await self._store.add(batch)


def _read_batch(segment: Segment, start: int, end: int | None) -> Batch | None:
    written, reached = segment.read(start, end)
    if not written:
        return None
    charges, torn = count_charges(written)
    if torn:
        _log.warning("Torn entries left out of the ledger: %d, in %s", torn, segment.path)
    return Batch(segment.name, start, reached, by_span(charges))
