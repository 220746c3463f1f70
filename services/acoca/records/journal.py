"""The journal's writing end. It belongs to one event loop, and an append is a copy into mapped memory."""

from __future__ import annotations

import time
from functools import lru_cache

from acoca.domain.errors import Unavailable
from acoca.domain.money import Micros
from acoca.interfaces.records import Shares
from acoca.records.entries import Charge, Kind, encode
from acoca.records.segments import OpenSegment, SegmentFolder


@lru_cache(maxsize=4096)
def _line(second: int, kind: Kind, party: str, sla: str, amount_micros: Micros) -> bytes:
    return encode(Charge(second, kind, party, sla, amount_micros))


class SegmentJournal:
    """An append-only journal in memory-mapped segment files.

    The shipper follows `active`, takes away what is `filled`, and keeps a `spare` ready.
    """

    def __init__(self, folder: SegmentFolder) -> None:
        self._folder = folder
        self._closed = False
        self.active: OpenSegment | None = None
        self.spare: OpenSegment | None = None
        self.filled: list[OpenSegment] = []
        self.last_error: OSError | None = None
        self.shipped_at = time.monotonic()

    @property
    def fault(self) -> str | None:
        if self.active or self.spare or self.last_error is None:
            return None
        return f"the journal cannot be written: {self.last_error.strerror}"

    async def readiness(self) -> str | None:
        return self.fault

    def answer(self, at: float, consumer: str, sla: str, valid: bool, amount_micros: Micros) -> None:
        self._append(_line(int(at), "valid" if valid else "invalid", consumer, sla, amount_micros))

    def retrieval(self, at: float, provider: str, cost_micros: Micros, shares: Shares = ()) -> None:
        try:
            self._append(encode(Charge(int(at), "retrieval", provider, "", cost_micros), shares))
        except Unavailable as error:
            # The query that fails for this may yet be billed, so it must not read like a withheld answer.
            cause = (
                "the platform is stopping" if self._closed else self.last_error and self.last_error.strerror
            )
            raise Unavailable(f"No provider is called while its cost cannot be recorded: {cause}.") from error

    def cache(self, at: float, cost_micros: Micros) -> None:
        self._append(_line(int(at), "cache", "", "", cost_micros))

    def close(self) -> None:
        """Refuse further entries, and leave every segment in `filled`."""
        self._closed = True
        self.filled += [segment for segment in (self.active, self.spare) if segment]
        self.active = self.spare = None

    def _append(self, line: bytes) -> None:
        if self.active:
            try:
                self.active.memory.write(line)
                return
            except ValueError:  # No room, and nothing was written.
                self.filled.append(self.active)
                self.active = None
        self.active = self._next_segment()
        self.active.memory.write(line)

    def _next_segment(self) -> OpenSegment:
        if self._closed:
            raise Unavailable("The journal is closed, because the platform is stopping.")
        spare, self.spare = self.spare, None
        try:
            return spare or self._folder.create()
        except OSError as error:
            self.last_error = error
            raise Unavailable(f"The journal cannot be written: {error.strerror}.") from error
