"""Takes a gateway's counts every second, writes them in batches, and expires old rows."""

from __future__ import annotations

import asyncio
import contextlib
import logging
import math
import uuid
from collections.abc import Callable, Mapping

from acoca.domain.clock import Clock
from acoca.domain.errors import Unavailable
from acoca.interfaces.statistics import Counts
from acoca.records.statistics.store import KEPT_S, LARGEST_COUNT, Slot, StatisticsStore
from acoca.write_health import WriteHealth

Take = Callable[[], Mapping[tuple[str, str], Counts]]
"""By consumer and SLA, what was counted since the last call."""

MAX_UNWRITTEN_ROWS = 20_000

_EXPIRE_EVERY_S = 60.0
_ROWS_PER_STEP = 1_000

_log = logging.getLogger(__name__)


class StatisticsWriter:
    """Writes one gateway's query counts to the store."""

    def __init__(
        self, store: StatisticsStore, take: Take, clock: Clock, health: WriteHealth | None = None
    ) -> None:
        self._health = health or WriteHealth()
        self._store = store
        self._take = take
        self._clock = clock
        self._name = uuid.uuid4().hex[:12]
        self._second = int(clock())
        self._open: dict[Slot, Counts] = {}
        self._unwritten: dict[Slot, Counts] = {}
        self._expired_at = -math.inf
        self._failing = False

    async def run(self) -> None:
        """Counts are taken on time even while a write hangs."""
        writing: asyncio.Task[None] | None = None
        try:
            while True:
                await asyncio.sleep(1 - self._clock() % 1)
                self.collect()
                if writing is None or writing.done():
                    writing = asyncio.create_task(self._write_and_expire())
        finally:
            if writing:
                writing.cancel()

    def collect(self) -> None:
        """Date what was counted since the last call to the second in which that call was made."""
        for (consumer, sla), counts in self._take().items():
            for span_s in KEPT_S:
                slot = Slot(span_s, self._second - self._second % span_s, self._name, consumer, sla)
                columns = zip(counts, self._open.get(slot) or [0] * len(counts), strict=True)
                self._open[slot] = self._unwritten[slot] = [min(a + b, LARGEST_COUNT) for a, b in columns]
        second = int(self._clock())
        if second < self._second:
            # The clock was set back, to rows whose totals are no longer here. They must not be replaced.
            self._name, self._open = uuid.uuid4().hex[:12], {}
        self._second = second
        self._open = {slot: row for slot, row in self._open.items() if second < slot.start + slot.span_s}
        if len(self._unwritten) > MAX_UNWRITTEN_ROWS:
            # The oldest of the finest go first: the coarser rows still count their queries.
            for slot in sorted(self._unwritten)[: -MAX_UNWRITTEN_ROWS * 9 // 10]:
                del self._unwritten[slot]

    async def write(self) -> None:
        """Raises `Unavailable`, and keeps what it could not write."""
        slots = list(self._unwritten)
        for start in range(0, len(slots), _ROWS_PER_STEP):
            some = slots[start : start + _ROWS_PER_STEP]
            rows = {slot: self._unwritten[slot] for slot in some if slot in self._unwritten}
            await self._store.put(rows)
            for slot, written in rows.items():
                if self._unwritten.get(slot) is written:  # It may have grown meanwhile.
                    del self._unwritten[slot]

    async def expire(self) -> None:
        self._expired_at = now = self._clock()
        for span_s, kept_s in KEPT_S.items():
            while await self._store.expire(span_s, int(now) - kept_s - span_s, _ROWS_PER_STEP):
                pass

    async def _write_and_expire(self) -> None:
        try:
            await self.write()
            self._failing = False
            self._health.succeeded("statistics")
        except Unavailable as error:
            if not self._failing:
                _log.warning("Statistics are waiting to be written: %s", error.detail)
            self._failing = True
            self._health.failed("statistics")
        if abs(self._clock() - self._expired_at) >= _EXPIRE_EVERY_S:
            with contextlib.suppress(Unavailable):
                await self.expire()
