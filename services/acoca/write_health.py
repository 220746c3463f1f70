"""Whether a store takes writes, as its writers have found."""

from __future__ import annotations

import math
import time

from acoca.domain.clock import Clock

FAILURE_STANDS_S = 30.0
"""A failure is forgotten after this long, if nothing more is written."""
QUIET_S = 10.0
"""After a recovery, failures are not logged for this long."""
_MAX_CAUSES = 8


class WriteHealth:
    """The latest outcome of each of a few kinds of write.

    `failed` and `succeeded` return whether to log it: once for each cause of an outage, and not at every
    turn of a store that fails on and off.
    """

    def __init__(self, clock: Clock = time.monotonic) -> None:
        self._clock = clock
        self._failed_at: dict[str, float] = {}
        self._reported: set[str] = set()
        self._quiet_until = -math.inf

    @property
    def failing(self) -> bool:
        return any(self._clock() - at < FAILURE_STANDS_S for at in self._failed_at.values())

    def is_failing(self, kind: str) -> bool:
        return kind in self._failed_at

    def failed(self, kind: str, cause: str = "") -> bool:
        """Without a `cause`, the caller logs by its own rule."""
        self._failed_at[kind] = now = self._clock()
        if not cause:
            return False
        if cause in self._reported or len(self._reported) >= _MAX_CAUSES or now < self._quiet_until:
            return False
        self._reported.add(cause)
        return True

    def succeeded(self, *kinds: str) -> bool:
        for kind in kinds:
            self._failed_at.pop(kind, None)
        if not self._reported or self.failing:
            return False
        self._reported.clear()
        self._quiet_until = self._clock() + QUIET_S
        return True
