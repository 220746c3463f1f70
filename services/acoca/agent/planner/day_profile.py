"""The daily profile of a provider's demand, as a clock that runs faster at busy times of day.

Sources' rates are estimated on this clock, so a quiet night is no sign that demand has ended, and the
morning's rise is expected. The profile counts only as far as it has predicted later days.
"""

from __future__ import annotations

import math
from typing import Annotated

from msgspec import Meta, Struct, field

SLOTS = 48
SLOT_S = 86_400 / SLOTS
_DAYS_REMEMBERED = 7
_MIN_FACTOR = 0.005
_PRIOR_QUERIES = 0.1
_SLOTS_TO_TRUST = 6
_NOTABLE_RATIO = 1.5
_WHOLE_DAY = Meta(min_length=SLOTS, max_length=SLOTS)


class DayShape(Struct):
    """What has been learnt: mean queries in each slot of a UTC day, and how well these have predicted.

    The last three are fading sums for the regression of actual on predicted deviations from the mean.
    """

    means: Annotated[list[float], _WHOLE_DAY] = field(default_factory=lambda: [0.0] * SLOTS)
    days: Annotated[list[int], _WHOLE_DAY] = field(default_factory=lambda: [0] * SLOTS)
    covariance: float = 0.0
    variance: float = 0.0
    predictions: float = 0.0

    def add(self, slot: int, count: float) -> None:
        if all(self.days):
            mean, fade = sum(self.means) / SLOTS, 1 - 1 / (SLOTS * _DAYS_REMEMBERED)
            predicted = self.means[slot] - mean
            self.covariance = fade * self.covariance + predicted * (count - mean)
            self.variance = fade * self.variance + predicted**2
            self.predictions = fade * self.predictions + 1
        self.days[slot] = min(self.days[slot] + 1, _DAYS_REMEMBERED)
        self.means[slot] += (count - self.means[slot]) / self.days[slot]

    def factors(self) -> list[float]:
        """Each slot's rate, as a multiple of the day's mean."""
        if self.variance <= 0:
            return [1.0] * SLOTS
        slope = min(1.0, max(0.0, self.covariance / self.variance))
        trust = slope * self.predictions / (self.predictions + _SLOTS_TO_TRUST)
        prior = _PRIOR_QUERIES / min(self.days)
        weights = [(each + prior) ** trust for each in self.means]
        mean = sum(weights) / SLOTS
        return [max(_MIN_FACTOR, weight / mean) for weight in weights]


class DayProfile:
    """`factor` is how fast the clock runs now. Call `advance` before reading either."""

    def __init__(self, now: float, shape: DayShape | None = None) -> None:
        self.shape = shape or DayShape()
        self._slot = math.floor(now / SLOT_S)
        self._reading = self._slot * SLOT_S  # the clock's, at the start of the slot
        self._count = 0.0
        self._watched_from = now
        self._read_shape()

    def add(self, count: int) -> None:
        self._count += count

    def advance(self, now: float) -> None:
        if now < (self._slot + 1) * SLOT_S:
            return
        slot = math.floor(now / SLOT_S)
        learnt_until = min(slot, self._slot + SLOTS * _DAYS_REMEMBERED)
        for ended in range(self._slot, learnt_until):
            watched_s = (ended + 1) * SLOT_S - max(ended * SLOT_S, self._watched_from)
            if watched_s >= SLOT_S / 2:
                self.shape.add(ended % SLOTS, self._count * SLOT_S / watched_s)
            self._count = 0.0
            self._reading += SLOT_S * self._factors[ended % SLOTS]
        self._reading += SLOT_S * (slot - learnt_until)
        self._slot = slot
        self._read_shape()

    def clock(self, at: float) -> float:
        """The clock's reading at `at`, which is recent."""
        since_s = at - self._slot * SLOT_S
        return self._reading + since_s * self._factors[(self._slot - (since_s < 0)) % SLOTS]

    def _read_shape(self) -> None:
        self._factors = self.shape.factors()
        self.factor = self._factors[self._slot % SLOTS]
        changes = (
            slot * SLOT_S
            for slot in range(self._slot + 1, self._slot + SLOTS)
            if not 1 / _NOTABLE_RATIO < self._factors[slot % SLOTS] / self.factor < _NOTABLE_RATIO
        )
        self.changes_at = next(changes, math.inf)
