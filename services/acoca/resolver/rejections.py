"""Values that a provider rejects, and whether the asker or the provider is at fault. No I/O."""

from __future__ import annotations

import math
from collections.abc import Iterable

from acoca.domain.bounded import BoundedMap
from acoca.domain.context import Source
from acoca.domain.errors import ProvidersFailed
from acoca.interfaces.resolver import Failure

REJECTION_STATUSES = (400, 413, 414, 422, 431)
REMEMBERED_S = 30.0
SUSPICIOUS_ROUNDS = 8

_MAX_SOURCES = 10_000


class ValueRejected(ProvidersFailed):
    """The provider answered a request that has bound values with one of `REJECTION_STATUSES`."""


class Rejections:
    """One provider's negative cache of rejected values, and the values that it is known to accept.

    A rejection is the asker's mistake, unless there is evidence that the provider rejects everything: it
    has rejected a value that it once accepted, or has accepted none in `SUSPICIOUS_ROUNDS`. Calls that
    overlap are one round. A success ends the suspicion.
    """

    def __init__(self) -> None:
        self._rejected: BoundedMap[Source, tuple[Failure, float, float]] = BoundedMap(_MAX_SOURCES)
        self._accepted: BoundedMap[Source, bool] = BoundedMap(_MAX_SOURCES)
        self._last_accepted: Source | None = None
        self._lapsed: set[Source] = set()  # accepted once, and rejected since the last success
        self._rounds = 0
        self._round_ended_at = -math.inf
        self._checked_at = -math.inf

    def remembered(self, source: Source, now: float) -> Failure | None:
        entry = self._rejected.get(source)
        return entry[0] if entry and 0 <= now - entry[1] < REMEMBERED_S else None

    def forget(self, source: Source, began_by: float) -> None:
        """Forget the source's rejection, unless its call began after that time."""
        if (entry := self._rejected.get(source)) and entry[2] <= began_by:
            self._rejected.pop(source)

    def note_accepted(self, sources: Iterable[Source]) -> None:
        while self._lapsed:  # the provider works, so these values have ceased to be good
            self._accepted.pop(self._lapsed.pop())
        for source in sources:
            self._accepted.put(source, True)
            self._rejected.pop(source)
            self._last_accepted = source
        self._rounds = 0

    def judge(self, source: Source, reason: str, began_at: float, now: float) -> Failure | None:
        """The asker's mistake, which is then remembered, or None if the provider is at fault."""
        if began_at >= self._round_ended_at:
            self._rounds, self._round_ended_at = self._rounds + 1, now
        if self._accepted.get(source):
            self._lapsed.add(source)
        if self._lapsed or (self._last_accepted is None and self._rounds > SUSPICIOUS_ROUNDS):
            self._rejected.clear()
            return None
        failure = Failure(source, reason, rejected=True)
        self._rejected.put(source, (failure, now, began_at))
        return failure

    def take_check(self, now: float) -> Source | None:
        """A good value to call now, if only that can tell many mistakes from a provider that rejects all."""
        if self._lapsed or self._rounds < SUSPICIOUS_ROUNDS or 0 <= now - self._checked_at < REMEMBERED_S:
            return None
        self._checked_at = now
        return self._last_accepted

    def return_check(self) -> None:
        """The call could not be made, so the next rejection tries again."""
        self._checked_at = -math.inf
