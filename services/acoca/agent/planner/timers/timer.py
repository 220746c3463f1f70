"""A timer: one client that asks on a period, and the prediction of its next ticks.

Three kinds of client keep time differently, so a predictor for each runs, and the best so far is believed:
a cron job keeps its phase, a loop counts from when it last asked, and another from when it was answered.
The last matters because a cache that begins to answer at once shortens that client's period.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from msgspec import Struct

from acoca.agent.planner.timers.search import MAX_ERROR_SHARE, coincidence

MAX_MISSED = 3
_CONFIRMED_P_VALUE = 1e-5
_ERRORS_KEPT = 8
_PERIOD_MEMORY = 16
_TOLERANCE_ERRORS = 5.0
_MIN_TOLERANCE_SHARE = 0.02
_MAX_RANDOM_CLAIMS = 0.2  # the tolerance is kept so narrow that random queries seldom pass for a tick
_PLAUSIBLE_RATIO = 2.5


class Tick(NamedTuple):
    """A predicted tick. `errors_s` are the recent errors of the predictor behind it."""

    at: float
    errors_s: list[float]


class Predictor(Struct):
    """An alpha-beta filter on tick times. `gain` is the share of an error that moves the phase."""

    gain: float
    counts_from_answer: bool
    anchor: float
    period_s: float = 0.0
    errors_s: list[float] = []

    @property
    def error_s(self) -> float:
        return sum(map(abs, self.errors_s)) / len(self.errors_s) if self.errors_s else 0.0

    def add(self, at: float, waited_s: float, steps: int, ticks: int) -> None:
        """The tick came `steps` periods after the last, which was number `ticks`."""
        error_s = at - self.anchor - steps * self.period_s
        if self.period_s:
            self.errors_s = [*self.errors_s[1 - _ERRORS_KEPT :], error_s]
        # Until the steady gains take over, these are those of a least-squares line.
        memory = min(ticks, _PERIOD_MEMORY)
        gain = max(self.gain, 2 * (2 * ticks + 1) / ((ticks + 1) * (ticks + 2)))
        period_gain = 1 / memory if self.gain == 1 else 6 / ((memory + 1) * (memory + 2))
        self.period_s += period_gain * error_s / steps
        self.anchor = at - (1 - gain) * error_s + (waited_s if self.counts_from_answer else 0.0)


class Timer(Struct, eq=False):
    """`queries` is how many come at a tick, and `p_value` how likely random ones were to fit as well."""

    predictors: list[Predictor]
    last_at: float
    p_value: float = 1.0
    ticks: int = 1
    skips: int = 0
    queries: float = 1.0
    tolerance_s: float = 0.0
    is_declared: bool = False

    @classmethod
    def starting(cls, at: float, waited_s: float) -> Timer:
        kinds = [Predictor(0.25, False, at), Predictor(1, False, at), Predictor(1, True, at + waited_s)]
        return cls(kinds, at)

    @classmethod
    def declared(cls, at: float, period_s: float) -> Timer:
        """One whose period is known outright, as a subscription's is."""
        return cls([Predictor(1, False, at, period_s)], at, p_value=0.0, is_declared=True)

    @property
    def period_s(self) -> float:
        return min(self.predictors[:2], key=lambda predictor: predictor.error_s).period_s

    @property
    def is_confirmed(self) -> bool:
        return self.p_value <= _CONFIRMED_P_VALUE

    def add(self, at: float, waited_s: float, steps: int) -> None:
        period_s = self.period_s
        for predictor in self.predictors:
            predictor.add(at, waited_s, steps, self.ticks)
        if self.is_declared:
            self.predictors[0].period_s = period_s
        self.last_at, self.ticks, self.skips = at, self.ticks + 1, self.skips + steps - 1

    def note_fit(self, error_s: float, random_per_s: float) -> None:
        self.p_value *= coincidence(error_s, self.period_s, random_per_s + 1 / self.period_s)

    def set_tolerance(self, random_per_s: float, floor_s: float) -> None:
        period_s, error_s = self.period_s, min(predictor.error_s for predictor in self.predictors)
        wanted_s = max(_TOLERANCE_ERRORS * error_s, _MIN_TOLERANCE_SHARE * period_s, floor_s)
        limit_s = _MAX_RANDOM_CLAIMS / random_per_s if random_per_s and not self.is_declared else math.inf
        self.tolerance_s = min(wanted_s, MAX_ERROR_SHARE * period_s, limit_s)

    def match(self, at: float) -> tuple[float, int] | None:
        """How far `at` is from a tick, and how many periods after the last that is. None if it is none."""
        steps = round((at - self.last_at) / self.period_s)
        if not 0 <= steps <= MAX_MISSED:
            return None
        expected = [tick.at for tick in self.tick(steps)] if steps else [self.last_at]
        error_s = min(abs(at - each) for each in expected)
        return (error_s, steps) if error_s <= self.tolerance_s else None

    def tick(self, steps: int) -> list[Tick]:
        """When the tick `steps` after the last may come: one time for each plausible predictor."""
        best_s = min(predictor.error_s for predictor in self.predictors)
        # With few errors to go by, a predictor may be ahead by luck.
        bar_s = best_s * (_PLAUSIBLE_RATIO if self.ticks < _ERRORS_KEPT else 1.0)
        return [
            Tick(predictor.anchor + steps * predictor.period_s, predictor.errors_s)
            for predictor in self.predictors
            if predictor.error_s <= bar_s
        ]

    def missed(self, reported_until: float) -> int:
        """How many ticks in a row should have been reported by now, and were not."""
        return max(0, math.floor((reported_until - self.tolerance_s - self.last_at) / self.period_s))

    def chance(self, steps: int, missed: int) -> float:
        """The probability that the tick `steps` after the last comes, given that `missed` did not.

        The longer a timer has run the longer it is expected to, and the more it has skipped the less a
        missed tick says.
        """
        stopping = 1 / (self.ticks + (10 if self.is_declared else 2))
        skipping = 0.0 if self.is_declared else (self.skips + 0.5) / (self.ticks + self.skips + 10)
        alive = 1.0
        for _ in range(missed):
            skipped = alive * (1 - stopping) * skipping
            alive = skipped / (1 - alive * (1 - stopping) * (1 - skipping))
        return alive * (1 - stopping) ** (steps - missed) * (1 - skipping)
