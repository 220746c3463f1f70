"""The scarcity price under one limit: the least that a call must be worth for the limit to last.

Calls are ranked in bands of worth. For each band, the calls that it and all above would have made are
counted over the limit's period, and forecast for the next. The price is that of the lowest band whose
forecast fits, at every moment of the coming period, within what is left and what the window gives back.
The band just below gets what remains: a steady share of the calls that it wants.
"""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from acoca.agent.planner.refresh_cost import Vector
from acoca.interfaces.resolver import LimitUsage

BANDS = 56
BAND_RATIO = 1.2
STEPS = 48
_MARGIN_DEVIATIONS = 0.5
_FIRST_BURST_STEPS = 4  # A first burst may take this many steps' calls, so that a trial is not refused.
_PERIODS_REMEMBERED = 3
_TREND_STEPS = 8
_FADING = np.exp(-np.arange(STEPS) / (2 * _TREND_STEPS))[:, None]
_MAX_CAUTION = 3.0
_PRIOR_SHARE = 0.05  # of the limit: fewer calls than this say little
_MAX_CALIBRATION = 2.0
_MARGINAL_BURST_SHARE = 0.02


class Cutoff(NamedTuple):
    """Calls in `band` and above are made. Of those in the band below, the `marginal_share`."""

    band: int
    marginal_share: float


class DemandHistory:
    """For each step of the period, the mean calls wanted at or above each band."""

    def __init__(self, period_s: float, now: float) -> None:
        self.period_s = period_s
        self.step_s = period_s / STEPS
        self.means: Vector = np.zeros((STEPS, BANDS))
        self.periods = np.zeros(STEPS, dtype=np.int64)
        self._step = math.floor(now / self.step_s)
        self._current = np.zeros(BANDS)
        self._latest = np.zeros(BANDS)
        self._actual, self._expected = np.zeros(BANDS), np.zeros(BANDS)

    def add(self, calls: Vector, now: float) -> None:
        self._advance(now)
        self._current += calls

    def forecast(self, now: float, limit: float) -> tuple[Vector, Vector]:
        """The ends of the coming steps, and for each band the calls wanted from now until each."""
        self._advance(now)
        steps = self._step + np.arange(STEPS)
        ends_at: Vector = (steps + 1.0) * np.float64(self.step_s)
        elapsed = 1 - (ends_at[0] - now) / self.step_s
        usual, is_known = self.means[steps % STEPS], self.periods[steps % STEPS, None] > 0
        # If today runs above or below its usual, so will the near future.
        prior = _PRIOR_SHARE * max(1.0, limit)
        actual, expected = self._actual + self._current * is_known[0], self._expected + usual[0] * elapsed
        wanted = usual * ((actual + prior) / (expected + prior)) ** _FADING
        if not is_known.all():
            wanted = np.where(is_known, wanted, self._first_forecast(elapsed, limit))
        wanted[0] *= 1 - elapsed
        return ends_at, wanted.cumsum(axis=0)

    def _first_forecast(self, elapsed: float, limit: float) -> Vector:
        """For steps never yet seen. They may hold a peak, for which calls of little worth leave room."""
        watched = np.count_nonzero(self.periods) + elapsed
        total, burst = self.means.sum(axis=0) + self._current, max(1.0, limit * _FIRST_BURST_STEPS / STEPS)
        mean = total / (watched + _FIRST_BURST_STEPS / (1 + (total / burst) ** 4))
        latest = (self._latest + self._current) / (_FIRST_BURST_STEPS + elapsed)
        lowest, valuable = (np.count_nonzero(mean >= share * mean[0]) for share in (1.0, 0.25))
        below = (valuable - np.arange(BANDS).clip(lowest - 1) - 1).clip(0)
        caution = np.minimum(_MAX_CAUTION, BAND_RATIO ** (below / 2))
        forecast: Vector = np.maximum(caution * mean, mean + (latest - mean) * _FADING)
        return forecast

    def _advance(self, now: float) -> None:
        step = math.floor(now / self.step_s)
        for ended in range(self._step, min(step, self._step + STEPS * _PERIODS_REMEMBERED)):
            row = ended % STEPS
            if self.periods[row]:
                fade = 1 - 1 / _TREND_STEPS
                self._actual = fade * self._actual + self._current
                self._expected = fade * self._expected + self.means[row]
            self.periods[row] = min(self.periods[row] + 1, _PERIODS_REMEMBERED)
            self.means[row] += (self._current - self.means[row]) / self.periods[row]
            self._latest = (1 - 1 / _FIRST_BURST_STEPS) * self._latest + self._current
            self._current = np.zeros(BANDS)
        self._step = step


class ScarcityPrice:
    """`usage` is the resolver's last report. Calls allowed since then are counted here."""

    def __init__(self, usage: LimitUsage, history: DemandHistory) -> None:
        self.history = history
        self._marginal_calls = 1.0
        self._intended: deque[list[float]] = (
            deque()
        )  # the start of each recent step, and the calls meant for it
        self.report(usage)

    def report(self, usage: LimitUsage) -> None:
        self.usage = usage
        self._allowed = 0
        self._release_times = np.array([release.at for release in usage.releases])
        self._released = np.cumsum([usage.left, *(release.calls for release in usage.releases)])
        self._cutoff: Cutoff | None = None
        self._cutoff_at = -math.inf

    def left(self, now: float) -> int:
        return max(0, math.floor(self._available(np.array([now]))[0]))

    def cutoff(self, now: float) -> Cutoff:
        if self._cutoff is None or abs(now - self._cutoff_at) > self.history.step_s / 8:
            self._cutoff, self._cutoff_at = self._find_cutoff(now), now
        return self._cutoff

    def add_demand(self, calls: NDArray[np.bool_], now: float, weight: float = 1.0) -> None:
        """`calls` has, for each band, whether `weight` of a call would have been made with that cut-off."""
        self.history.add(calls.astype(np.float64) * weight, now)
        band, share = self.cutoff(now)
        sure = int(band < BANDS and calls[band])
        extra = int(calls[band - 1]) - sure if band else 0
        if not self._intended or now - self._intended[-1][0] > self.history.step_s:
            self._intended.append([now, 0.0])
        self._intended[-1][1] += weight * (sure + share * extra)
        if extra:
            burst = 1 + max(1.0, _MARGINAL_BURST_SHARE * self.usage.calls)
            self._marginal_calls = max(-burst, min(burst, self._marginal_calls + weight * share * extra))

    def wait_s(self, band: int, now: float) -> float:
        """0 if a call in `band` may be made now. Otherwise about how long until that could change."""
        cutoff = self.cutoff(now)
        if band >= cutoff.band:
            return 0.0
        if band == cutoff.band - 1 and cutoff.marginal_share and self._marginal_calls >= 1:
            return 0.0
        later = self._release_times[self._release_times > now]
        return max(self.history.step_s, float(later[0] - now) if later.size and not self.left(now) else 0.0)

    def spend(self, band: int, now: float) -> None:
        self._marginal_calls -= band < self.cutoff(now).band
        self._allowed += 1
        self._cutoff = None

    def _available(self, times: Vector) -> Vector:
        available: Vector = self._released[self._release_times.searchsorted(times, "right")] - self._allowed
        return available

    def _calibration(self, now: float) -> float:
        """Calls really made for each that the replay meant. Failures and the key's other users count."""
        while self._intended and self._intended[0][0] < now - self.usage.period_s:
            self._intended.popleft()
        if not self._intended:
            return 1.0
        before = self._release_times.searchsorted(self._intended[0][0] + self.usage.period_s)
        made, prior = (
            self._released[-1] - self._released[before] + self._allowed,
            1 + _PRIOR_SHARE * self.usage.calls,
        )
        ratio = (made + prior) / (max(0.0, sum(calls for _, calls in self._intended)) + prior)
        return float(min(_MAX_CALIBRATION, max(1 / _MAX_CALIBRATION, ratio)))

    def _find_cutoff(self, now: float) -> Cutoff:
        ends_at, wanted = self.history.forecast(now, self.usage.calls)
        wanted *= self._calibration(now)
        # What comes back during a step may come too late for the calls in it.
        available = self._available(np.maximum(now, ends_at - self.history.step_s / 2))
        needed = np.column_stack([wanted + _MARGIN_DEVIATIONS * np.sqrt(wanted), np.zeros(STEPS)])
        spare = available.clip(0)[:, None] - needed
        band = int(np.argmax(spare.min(axis=0) >= 0))
        if not band:
            return Cutoff(0, 1.0)
        marginal = (needed[:, band - 1] - needed[:, band]).clip(1e-9)
        return Cutoff(band, min(1.0, float(((spare[:, band] + 1e-9) / marginal).min())))
