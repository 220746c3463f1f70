"""The bill for scalable memory."""

from __future__ import annotations

import asyncio
import contextlib
import math
from fractions import Fraction

from acoca.domain.clock import Clock
from acoca.domain.errors import Unavailable
from acoca.domain.quantities import Rate
from acoca.interfaces.records import Journal

_POST_EVERY_S = 1.0
_TICKS_A_SECOND = 1_000_000


class CapacityCost:
    """The running cost of scalable memory.

    Accrues while `run` runs. What is less than a micro, or could not be journalled, is carried.
    """

    def __init__(self, journal: Journal, clock: Clock) -> None:
        self._journal = journal
        self._clock = clock
        self._micros_a_tick = Fraction(0)
        self._owed_micros = Fraction(0)
        self._counted_to: int | None = None
        self._charging = asyncio.Event()

    async def run(self) -> None:
        self._counted_to = self._tick()
        try:
            while True:
                await self._charging.wait()
                await asyncio.sleep(_POST_EVERY_S)
                self._post()
                if not self._micros_a_tick and self._owed_micros < 1:
                    self._charging.clear()
        finally:
            self._post()
            self._counted_to = None

    def charge(self, units: int, rate: Rate | None) -> None:
        """From now on, `rate` for each of `units`."""
        self._accrue()
        self._micros_a_tick = Fraction(0)
        if rate and rate.amount:
            self._micros_a_tick = units * rate.amount / (Fraction(str(rate.period_s)) * _TICKS_A_SECOND)
            self._charging.set()

    def _post(self) -> None:
        self._accrue()
        if micros := math.floor(self._owed_micros):
            with contextlib.suppress(Unavailable):
                self._journal.cache(self._clock(), micros)
                self._owed_micros -= micros

    def _accrue(self) -> None:
        if self._counted_to is not None:
            tick = self._tick()
            self._owed_micros += max(0, tick - self._counted_to) * self._micros_a_tick
            self._counted_to = tick

    def _tick(self) -> int:
        return round(self._clock() * _TICKS_A_SECOND)
