"""The delayed reward for a decision: the paper's equations 4 to 6, and our correction of them.

A decision is rewarded when its cached lifetime (or ten windows, if sooner) or its delay time ends, when the
source is evicted, or when a cached source has collected ten returns.

In the paper, caching earns the mean return of an access, or -10 if the source went unread. Leaving it out
earns that mean less the return expected had it been cached, or +5 if it went unread. Corrected, both actions
are measured from the return expected of a miss, and a decision that goes unread earns 0.

A hit earns the price. A miss earns the price or pays the penalty, as its query did, and pays for a retrieval.

Rewards are in units of the money scale: the mean of the source's price, penalty and cost. They are clipped
to ±10. In savings and explanations, a late query is blamed on its sources in equal parts.
"""

from __future__ import annotations

from acoca.agent.acoca_paper.features import Forecast
from acoca.config import Sla
from acoca.domain.money import MICROS_PER_UNIT

CACHED_UNREAD = -10.0
LEFT_OUT_UNREAD = 5.0


def return_of(count: int, valid: int, sla: Sla, *, hit: bool, cost: float) -> float:
    """The sum of Ret over `count` like accesses. A hit earns the price even if another source was late."""
    if hit:
        return count * sla.price_micros / MICROS_PER_UNIT
    return (valid * sla.price_micros - (count - valid) * sla.penalty_micros) / MICROS_PER_UNIT - count * cost


def paper_reward(cached: bool, accesses: int, total_return: float, forecast: Forecast) -> float:
    """The mean Ret if cached; otherwise what it fell short of E[Ret]. `forecast` is the decision's."""
    if not accesses:
        return CACHED_UNREAD if cached else LEFT_OUT_UNREAD
    mean = total_return / accesses - (0.0 if cached else forecast.cached_return)
    return _scaled(mean, forecast)


def corrected_reward(accesses: int, total_return: float, forecast: Forecast) -> float:
    """What the mean Ret gained over that expected of a miss, whichever the action."""
    return _scaled(total_return / accesses - forecast.miss_return, forecast) if accesses else 0.0


def _scaled(money: float, forecast: Forecast) -> float:
    return min(-CACHED_UNREAD, max(CACHED_UNREAD, money / forecast.money_scale))
