"""The follower of one pushed provider's log, which keeps a view of it in this process."""

from __future__ import annotations

import asyncio
from collections.abc import Callable

from acoca.config import Provider
from acoca.domain.clock import Clock
from acoca.domain.errors import Unavailable
from acoca.domain.freshness import is_from_the_future
from acoca.interfaces.ingest import ReadingLog
from acoca.query.pushed.timed_table import CHANGES_PER_SPLICE
from acoca.query.pushed.view import PushedView
from acoca.reading_log import StoredEntity, attribute_keys, entries_after

_LONGEST_WAIT_S = 2.0
_SLOW = "The records do not answer."


class LogFollower:
    """`view` is None until the log has been read once. `fault` says why the last read failed, if it did."""

    def __init__(
        self,
        name: str,
        provider: Provider,
        log: ReadingLog,
        clock: Clock,
        purged_at: float,
        on_change: Callable[[], None],
    ) -> None:
        self.provider = provider
        self.purged_at = purged_at
        self.view: PushedView | None = None
        self.fault: str | None = None
        self._name = name
        self._attributes = attribute_keys(provider)
        self._log = log
        self._clock = clock
        self._on_change = on_change
        self._lock = asyncio.Lock()
        self._next: asyncio.Task[None] | None = None
        self._tasks: set[asyncio.Task[None]] = set()

    async def current(self) -> tuple[PushedView, str | None]:
        """A view with every reading that was acknowledged before this call; or the last one, and why.

        Raises `Unavailable` if there is none.
        """
        fault = self.fault
        if self.view is None or fault is None:  # during an outage, only the background reads wait
            task = self.read_soon()
            done, _ = await asyncio.wait([task], timeout=_LONGEST_WAIT_S if self.view else None)
            if done:
                task.result()
            fault = self.fault if done else _SLOW
        if self.view is None:
            raise Unavailable(f"The readings of {self._name} cannot be loaded. {fault}", retry_after_s=1)
        return self.view, fault

    def read_soon(self) -> asyncio.Task[None]:
        """A read that has not begun yet. Those who ask meanwhile share it."""
        if self._next is None:
            self._next = task = asyncio.create_task(self._read_in_turn())
            self._tasks.add(task)
            task.add_done_callback(self._tasks.discard)
        return self._next

    def cancel(self) -> None:
        for task in self._tasks:
            task.cancel()

    async def _read_in_turn(self) -> None:
        async with self._lock:
            self._next, before = None, self.view
            try:
                self.view, self.fault = await self._read(), None
            except Unavailable as error:
                self.fault = error.detail
            if self.view is not before:
                self._on_change()

    async def _read(self) -> PushedView:
        view = self.view
        if view is None or is_from_the_future(view.newest_at, self._clock()):  # the clock was set back
            view = PushedView.empty(self._name, self.provider)
        is_whole, sequence, changed_at = view is self.view, view.sequence, view.changed_at
        pending: list[StoredEntity] = []
        async for each in entries_after(self._log, self._name, sequence, self._attributes):
            if each.restarts:
                view, pending, is_whole = PushedView.empty(self._name, self.provider), [], False
            sequence = each.sequence
            if not (is_whole and each.entry.is_copy):
                pending += each.entry.entities
                changed_at = each.entry.at
            if len(pending) >= CHANGES_PER_SPLICE // 2:
                view = await view.advanced(pending, sequence, changed_at, self.purged_at, self._clock())
                pending = []
                await asyncio.sleep(0)
        if sequence == view.sequence:
            return view
        return await view.advanced(pending, sequence, changed_at, self.purged_at, self._clock())
