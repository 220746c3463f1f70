"""The scarcity price under one limit: the least that a call must be worth for the limit to last.

Calls are ranked in bands of worth. For each band, the calls that it and all above would have made are
counted over the limit's period, and forecast for the next. The price is that of the lowest band whose
forecast fits, at every moment of the coming period, within what is left and what the window gives back.
The band just below gets what remains, at an even pace.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from acoca.agent.planner.refresh_cost import Vector
from acoca.interfaces.resolver import LimitUsage

BANDS = 56
STEPS = 48
_MARGIN_DEVIATIONS = 0.5
_FIRST_BURST_STEPS = 4  # What comes first is taken as spread over this long, so that a trial is not refused.
_PERIODS_REMEMBERED = 3
_TREND_STEPS = 8
_TREND_PRIOR = 0.05  # of the limit
_EVEN_BURST_SHARE = 0.02


@dataclass(frozen=True, slots=True)
class Cutoff:
    """Calls in `band` and above are made. Those in the band below are made at `marginal_per_s`."""

    band: int
    marginal_per_s: float


class DemandHistory:
    """For each step of the period, the mean calls wanted at or above each band."""

    def __init__(self, period_s: float, now: float) -> None:
        self.period_s = period_s
        self.step_s = period_s / STEPS
        self.means: Vector = np.zeros((STEPS, BANDS))
        self.periods = np.zeros(STEPS, dtype=np.int64)
        self._step = math.floor(now / self.step_s)
        self._current = np.zeros(BANDS)
        self._recent, self._expected = np.zeros(BANDS), np.zeros(BANDS)

    def add(self, calls: NDArray[np.bool_], now: float) -> None:
        self._advance(now)
        self._current += calls

    def forecast(self, now: float, limit: float) -> tuple[Vector, Vector]:
        """The ends of the coming steps, and for each band the calls wanted from now until each."""
        self._advance(now)
        steps = self._step + np.arange(STEPS)
        ends_at: Vector = (steps + 1.0) * np.float64(self.step_s)
        left_share = (ends_at[0] - now) / self.step_s
        is_known = self.periods[steps % STEPS, None] > 0
        watched = np.count_nonzero(self.periods) + 1 - left_share
        mean = (self.means.sum(axis=0) + self._current) / (watched + _FIRST_BURST_STEPS)
        usual = self.means[steps % STEPS]
        # If today runs above or below its usual, so will the near future.
        prior = _TREND_PRIOR * limit
        trend = (self._recent + self._current * is_known[0] + prior) / (
            self._expected + usual[0] * (1 - left_share) + prior
        )
        fading = np.exp(-np.arange(STEPS) / (2 * _TREND_STEPS))[:, None]
        wanted = np.where(is_known, usual * trend**fading, mean)
        wanted[0] *= left_share
        return ends_at, wanted.cumsum(axis=0)

    def _advance(self, now: float) -> None:
        step = math.floor(now / self.step_s)
        for ended in range(self._step, min(step, self._step + STEPS * _PERIODS_REMEMBERED)):
            row = ended % STEPS
            if self.periods[row]:
                fade = 1 - 1 / _TREND_STEPS
                self._recent = fade * self._recent + self._current
                self._expected = fade * self._expected + self.means[row]
            self.periods[row] = min(self.periods[row] + 1, _PERIODS_REMEMBERED)
            self.means[row] += (self._current - self.means[row]) / self.periods[row]
            self._current = np.zeros(BANDS)
        self._step = step


class ScarcityPrice:
    """`usage` is the resolver's last report. Calls allowed since then are counted here."""

    def __init__(self, usage: LimitUsage, history: DemandHistory) -> None:
        self.history = history
        self._marginal_at = -math.inf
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

    def wait_s(self, band: int, now: float) -> float:
        """0 if a call in `band` may be made now. Otherwise about how long until that could change."""
        cutoff = self.cutoff(now)
        if band >= cutoff.band:
            return 0.0
        if band == cutoff.band - 1 and cutoff.marginal_per_s:
            burst = max(0.0, _EVEN_BURST_SHARE * self.usage.calls - 1)
            return max(0.0, self._marginal_at - burst / cutoff.marginal_per_s - now)
        later = self._release_times[self._release_times > now]
        return max(self.history.step_s, float(later[0] - now) if later.size and not self.left(now) else 0.0)

    def spend(self, band: int, now: float) -> None:
        cutoff = self.cutoff(now)
        if band < cutoff.band:
            spacing_s = min(1 / cutoff.marginal_per_s, self.history.period_s)
            self._marginal_at = max(now, self._marginal_at) + spacing_s
        self._allowed += 1
        self._cutoff = None

    def _available(self, times: Vector) -> Vector:
        available: Vector = self._released[self._release_times.searchsorted(times, "right")] - self._allowed
        return available

    def _find_cutoff(self, now: float) -> Cutoff:
        ends_at, wanted = self.history.forecast(now, self.usage.calls)
        # What comes back during a step may come too late for the calls in it.
        available = self._available(np.maximum(now, ends_at - self.history.step_s / 2))
        spare = available[:, None] - wanted - _MARGIN_DEVIATIONS * np.sqrt(wanted)
        fitting = np.flatnonzero(spare.min(axis=0) >= 0)
        if not fitting.size:
            return Cutoff(BANDS, max(0.0, float((available / (ends_at - now)).min())))
        band = int(fitting[0])
        return Cutoff(band, float((spare[:, band] / (ends_at - now)).min()))
