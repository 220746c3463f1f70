"""A circuit breaker for cache memory, so that queries do not wait on a dead or frozen cache."""

from __future__ import annotations

import asyncio
import logging
from collections.abc import Awaitable, Callable

from acoca.domain.clock import Clock

log = logging.getLogger(__name__)

PROBE_INTERVAL_S = 0.25
IDLE_AFTER_S = 60.0
"""Probing stops when nobody has asked for this long."""


class CacheCircuitBreaker:
    """A breaker that is open from `trip` until `probe`, which runs in the background, returns true."""

    def __init__(self, probe: Callable[[], Awaitable[bool]], clock: Clock) -> None:
        self._probe = probe
        self._clock = clock
        self._open = False
        self._reported = False
        self._asked_at = 0.0
        self._prober: asyncio.Task[None] | None = None

    def allows(self) -> bool:
        if self._open:
            self.trip()
        return not self._open

    def trip(self) -> None:
        self._open = True
        self._asked_at = self._clock()
        if self._prober is None or self._prober.done():
            self._prober = asyncio.create_task(self._probe_until_healthy(), name="cache-probe")

    async def aclose(self) -> None:
        if self._prober:
            self._prober.cancel()
            await asyncio.wait([self._prober])

    async def _probe_until_healthy(self) -> None:
        # The first probe goes at once, and quietly: one slow, large read is no outage.
        while not await self._probe():
            if not self._reported:
                log.warning("Cache memory does not answer; queries go on without it.")
                self._reported = True
            if self._clock() - self._asked_at > IDLE_AFTER_S:
                return
            await asyncio.sleep(PROBE_INTERVAL_S)
        if self._reported:
            log.warning("Cache memory answers again.")
        self._open = self._reported = False
