"""The writer of one pushed provider's log: group commit, expiry and compaction.

Any number of replicas may write. An append succeeds only for one that has seen the whole log, and the others
read what they lack and judge their readings again.
"""

from __future__ import annotations

import asyncio
import math
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from itertools import islice

from acoca.config import Provider
from acoca.config.ingest import Ingest
from acoca.domain.clock import Clock
from acoca.domain.errors import Unavailable
from acoca.interfaces.ingest import ReadingLog
from acoca.reading_log import LogEntry, StoredEntity, attribute_keys, encode_entry, entries_after
from acoca.resolver.ingest.changeset import Changeset, Verdict
from acoca.resolver.ingest.messages import PushedReading
from acoca.resolver.ingest.state import LogState

_ENTRY_BYTES = 2**20
_ENTRY_ENTITIES = 1_000
_READINGS_PER_TURN = 250
_COMPACTED_BYTES = 128 * 2**10
_MAX_CONFLICTS = 100
_TICK_S = 1e-6

OnSettled = Callable[[list[PushedReading], list[Verdict]], None]


class _Job:
    """A message's readings, and the verdicts on those that are settled so far."""

    __slots__ = ("done", "on_settled", "readings", "verdicts")

    def __init__(self, readings: list[PushedReading], on_settled: OnSettled) -> None:
        self.readings = readings
        self.on_settled = on_settled
        self.verdicts: list[Verdict] = []
        self.done: asyncio.Future[list[Verdict]] = asyncio.get_running_loop().create_future()


class LogWriter:
    """`settings` may be replaced at any time. `purged_at` gives the provider's last purge."""

    def __init__(
        self, name: str, provider: Provider, log: ReadingLog, clock: Clock, purged_at: Callable[[], float]
    ) -> None:
        assert provider.ingest
        self.settings: Ingest = provider.ingest
        self.attributes = attribute_keys(provider)
        self.state = LogState(self.attributes)
        self._name = name
        self._log = log
        self._clock = clock
        self._purged_at = purged_at
        self._jobs: deque[_Job] = deque()
        self._lock = asyncio.Lock()
        self._committing: asyncio.Task[None] | None = None

    async def write(self, readings: list[PushedReading], on_settled: OnSettled) -> list[Verdict]:
        """Returns once those that it accepts are durable. Raises `Unavailable`, after which some may be.

        `on_settled` gets the verdicts on the first so many readings, also after a failure or cancellation.
        """
        self._jobs.append(job := _Job(readings, on_settled))
        if self._committing is None or self._committing.done():
            self._committing = asyncio.create_task(self._commit_all())
        return await job.done

    async def close(self) -> None:
        if self._committing:
            await asyncio.wait([self._committing])

    async def maintain(self) -> None:
        """Reads what other replicas wrote, and removes what has expired or was purged."""
        async with self._lock:
            await self._catch_up()
            void = self.state.received_by(self._void_until())
        for start in range(0, len(void), _ENTRY_ENTITIES):
            async with self._lock:
                await self._remove_if_void(void[start : start + _ENTRY_ENTITIES])
        while self._should_compact():
            async with self._lock:
                await self._compact()

    def _void_until(self) -> float:
        return max(self._purged_at(), self._clock() - (self.settings.expire_s or math.inf))

    async def _remove_if_void(self, ids: Iterable[str]) -> None:
        void_until, now = self._void_until(), self._clock()
        held = filter(None, map(self.state.entities.get, ids))
        void = [each for each in held if each.values and each.received_at <= void_until]
        if void:
            await self._append([StoredEntity(each.id, now) for each in void])

    async def _commit_all(self) -> None:
        conflicts = 0
        while self._jobs:
            try:
                async with self._lock:
                    conflicts = 0 if await self._commit() else conflicts + 1
                    if conflicts > _MAX_CONFLICTS:
                        raise Unavailable("Other replicas keep writing these readings.", retry_after_s=1)
                    with suppress(Unavailable):
                        for _ in range(2 * _ENTRY_BYTES // _COMPACTED_BYTES):
                            if self.state.needs_compaction:
                                await self._compact()
            except Exception as error:
                conflicts = 0
                while self._jobs:
                    if not (done := self._pop_job().done).done():
                        done.set_exception(error)

    def _pop_job(self) -> _Job:
        job = self._jobs.popleft()
        job.on_settled(job.readings, job.verdicts)
        return job

    async def _commit(self) -> bool:
        """Settles as many waiting readings as one entry holds. False if the state was out of date."""
        for job in [each for each in self._jobs if each.done.cancelled()]:  # no bound counts these any more
            self._jobs.remove(job)
            job.on_settled(job.readings, job.verdicts)
        changes = Changeset(self.state, self.settings, self._void_until(), self._clock())
        judged: list[tuple[_Job, Verdict]] = []
        size_bytes = 0
        waiting = ((job, each) for job in list(self._jobs) for each in _unsettled(job))
        for job, reading in islice(waiting, _ENTRY_ENTITIES):
            judged.append((job, verdict := changes.add(reading)))
            if verdict == "accepted":
                size_bytes += changes.entities[reading.id].size_bytes
                if size_bytes >= _ENTRY_BYTES:
                    break
            if len(judged) % _READINGS_PER_TURN == 0:
                await asyncio.sleep(0)
        if changes.entities:
            if not await self._append(list(changes.entities.values())):
                return False
        elif await self._catch_up():
            return False
        for job, verdict in judged:
            job.verdicts.append(verdict)
        while self._jobs and len(self._jobs[0].verdicts) == len(self._jobs[0].readings):
            if not (job := self._pop_job()).done.done():
                job.done.set_result(job.verdicts)
        return True

    def _should_compact(self) -> bool:
        state = self.state
        return (
            state.needs_compaction
            or state.oldest_at <= self._purged_at()  # purged values must leave the records too
            or state.has_too_many_removals(self.settings.max_entities)
        )

    async def _compact(self) -> None:
        through, needed = self.state.oldest_entries(
            _COMPACTED_BYTES, self._clock(), self.settings.max_entities
        )
        purged_at = self._purged_at()
        needed = [each for each in needed if each.received_at > purged_at]
        # The head is never trimmed, since it holds the log's position.
        if (needed or through == self.state.sequence) and not await self._append(needed, is_copy=True):
            return
        await self._log.trim(self._name, through)
        self.state.trim(through)

    async def _append(self, entities: list[StoredEntity], *, is_copy: bool = False) -> bool:
        """If another replica was first, it catches up and returns False."""
        sequence = self.state.sequence + 1
        at = max(self._clock(), max(self.state.at, self._purged_at()) + _TICK_S)
        entry = LogEntry(at, self.state.attributes, entities, is_copy)
        if await self._log.append(self._name, sequence, encode_entry(entry)):
            self.state.apply(sequence, entry)
            return True
        await self._catch_up()
        return False

    async def _catch_up(self) -> bool:
        """Whether there was anything to read."""
        state, has_read = self.state, False
        async for sequence, entry, restarts in entries_after(
            self._log, self._name, state.sequence, state.attributes, keep_others=True
        ):
            state, has_read = LogState(entry.attributes) if restarts else state, True
            state.apply(sequence, entry)
            await asyncio.sleep(0)
        self.state = state
        return has_read


def _unsettled(job: _Job) -> list[PushedReading]:
    return job.readings[len(job.verdicts) : len(job.verdicts) + _ENTRY_ENTITIES]
