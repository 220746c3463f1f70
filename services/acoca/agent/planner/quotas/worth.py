"""What a call is worth: the stake of the query that wants it, and those of later queries that it serves.

A later query counts for no more than the present one if it could be served by a call of its own: were it
worth more, that call would be made. This is the optimal rule for Poisson arrivals at a fixed price a call.
"""

from __future__ import annotations

import math

import numpy as np

from acoca.agent.planner.forecast import Forecaster
from acoca.agent.planner.quotas.price import BAND_RATIO, BANDS
from acoca.agent.planner.refresh_cost import Vector
from acoca.agent.planner.source_state import SourceState

_MAX_STAKE_RATIO = 500


class Bands:
    """Bands of worth, each a fifth above the last. They begin a little below the smallest stake."""

    def __init__(self, stakes: Vector) -> None:
        positive = stakes[stakes > 0]
        lowest = max(positive.min() / 4, positive.max() / _MAX_STAKE_RATIO) if positive.size else 1.0
        self.lowest = float(lowest)
        self.floors: Vector = np.append(0.0, lowest * BAND_RATIO ** np.arange(BANDS))

    def of(self, worth: float) -> int:
        return min(BANDS - 1, int(self.floors.searchsorted(worth, "right")) - 1)


class CallWorth:
    """For a query that misses at `now`, under the SLA at `place`, and needs `calls` calls in all.

    With `is_foreseen`, the call could be made ahead, and so be in time however slow the provider.
    """

    def __init__(
        self,
        forecaster: Forecaster,
        state: SourceState,
        place: int,
        calls: int,
        now: float,
        *,
        is_foreseen: bool,
    ) -> None:
        slas, model = forecaster.providers.slas, forecaster.providers.cost_model(state)
        too_slow = model.too_slow if model else np.zeros_like(slas.stakes)
        self._own = float(slas.stakes[place] * (1.0 if is_foreseen else 1 - too_slow[place])) / calls
        counted = too_slow * slas.stakes + (1 - too_slow) * np.minimum(slas.stakes, self._own)
        self._limits_s = slas.limits_s(min(state.lifetimes.counts))
        self._weights = forecaster.per_s(state, now) * counted
        for _, timer, its_place in forecaster.timers(state.source):
            # A tick that is due at this moment is this very query.
            first, last = (
                math.floor((at - timer.last_at) / timer.period_s)
                for at in (now + timer.tolerance_s, now + self._limits_s[its_place])
            )
            stake = min(slas.stakes[its_place], self._own) * timer.queries
            self._own += float(stake) * min(max(0, last - first), timer.ticks)

    def at_age(self, age_s: float) -> float:
        """A cached value of that age still serves the laxer SLAs, so a call adds less for them."""
        return self._own + float(np.minimum(age_s, self._limits_s) @ self._weights)

    def at_ages(self, ages_s: Vector) -> Vector:
        worths: Vector = self._own + np.minimum(ages_s[:, None], self._limits_s) @ self._weights
        return worths
