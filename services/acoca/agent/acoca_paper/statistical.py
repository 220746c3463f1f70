"""The statistical agent (StatAgn), which goes by present statistics alone."""

from __future__ import annotations

from collections.abc import Sequence

from acoca.agent.acoca_paper.estimates import HORIZONS, LONG, MID, SHORT
from acoca.agent.acoca_paper.features import Forecast
from acoca.agent.acoca_paper.selective import Choice, SelectivePolicy

_SPANS = (SHORT, MID - SHORT, LONG - MID)


class Statistical(SelectivePolicy):
    """Caches an item up to the horizon at which its expected gain in return is greatest, if there is one."""

    async def _choose(self, forecasts: Sequence[Forecast]) -> list[Choice]:
        return [_choice(forecast) for forecast in forecasts]


def _choice(forecast: Forecast) -> Choice:
    gain, best_gain, best_horizon = 0.0, 0.0, 0
    for horizon, span, saving_per_s in zip(HORIZONS, _SPANS, forecast.savings_per_s, strict=True):
        gain += (saving_per_s - forecast.rent_per_s) * span * forecast.window_s
        if gain > best_gain:
            best_gain, best_horizon = gain, horizon
    if best_horizon:
        return Choice(
            True, best_horizon, f"that was expected to return {best_gain:.3g} more than not caching"
        )
    if any(forecast.savings_per_s):
        return Choice(False, MID, f"its hits would not pay its rent of {forecast.rent_per_s:.3g} a second")
    return Choice(False, MID, "no hit was expected" if forecast.miss_loss else "a miss is free and on time")
