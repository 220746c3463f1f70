"""The permit that a rate limiter grants for one request, and the error when it grants none."""

from __future__ import annotations

import asyncio
from collections.abc import Callable

from acoca.domain.clock import Clock
from acoca.domain.context import Source
from acoca.interfaces.resolver import Failure
from acoca.resolver.limits.usage import Hold

TRANSIT_S = 0.25
"""A request that has had no reply is taken to arrive at most this long after it was sent."""
RETRY_S = 1.0


class PermitDenied(Exception):
    """A limit forbids the request. The provider is not at fault."""

    def __init__(self, reason: str, retry_after_s: float) -> None:
        super().__init__(reason)
        self.reason = reason
        self.retry_after_s = retry_after_s

    def as_failure(self, source: Source) -> Failure:
        return Failure(source, self.reason, retry_after_s=self.retry_after_s)


class BudgetDenied(PermitDenied):
    """A consumer's budget forbids the request or, unless `is_spent`, cannot be checked."""

    def __init__(self, reason: str, retry_after_s: float, *, is_spent: bool = True) -> None:
        super().__init__(reason, retry_after_s)
        self.is_spent = is_spent

    def as_failure(self, source: Source) -> Failure:
        return Failure(
            source,
            self.reason,
            retry_after_s=self.retry_after_s,
            starter_only=True,
            over_budget=self.is_spent,
        )


class Permit:
    """A permit for one request. Whoever has it calls `close`, whatever happens.

    `number` is its place among the requests that all resolvers have granted.
    """

    def __init__(
        self, hold: Hold, number: int, clock: Clock, release: Callable[[Permit, bool], None]
    ) -> None:
        self.hold = hold
        self.number = number
        self._clock = clock
        self._release = release
        self._transit: asyncio.TimerHandle | None = None

    def use(self) -> None:
        """Call just before the first byte is written. Raises `PermitDenied` if the hold has run out."""
        if self._clock() + TRANSIT_S > self.hold.until:
            raise PermitDenied("its turn under its limits passed before the request could be sent", RETRY_S)
        self._transit = asyncio.get_running_loop().call_later(TRANSIT_S, self.arrived)

    def arrived(self) -> None:
        if self._transit:
            self._transit.cancel()
        self._release(self, True)

    def close(self) -> None:
        if self._transit is None:
            self._release(self, False)
