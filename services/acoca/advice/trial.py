"""What a proposal would gain for one provider: the model's difference, scaled to what really happened."""

from __future__ import annotations

from typing import NamedTuple

from acoca.advice.proposal import Proposal, Variation
from acoca.advice.replay import WARM_UP_SHARE, Outcome, replay, stake_micros, tightest_limit
from acoca.advice.traffic import Traffic
from acoca.config import Config

_DAY_S = 86_400
_LEAST_MICROS_A_DAY = 10_000
_LEAST_SHARE_OF_LOSS = 0.1
_LEAST_SHARE_OF_ANSWERS = 0.03
_MOST_CORRECTION = 1.25
"""A loss further above the model's has a cause that no proposal touches, such as an outage or evictions."""


class Gain(NamedTuple):
    """What a proposal would gain in a day, judging by `observed_s` of traffic."""

    money_micros: float
    answers: float
    calls: float
    observed_s: float


class ProviderTrial:
    """Tries proposals on one provider's traffic, which has at least one retrieval."""

    def __init__(self, traffic: Traffic, config: Config) -> None:
        self.traffic = traffic
        self._config = config
        self._cost_micros = traffic.cost_micros / traffic.retrievals
        self._invalid = traffic.late + traffic.unfresh
        self._forfeit_micros = sum(
            stake_micros(config.slas[sla]) * count for sla, count in self._invalid.items()
        )
        self._loss_micros = traffic.cost_micros + self._forfeit_micros
        self._allowed_per_s = tightest_limit(traffic).retrievals_per_s
        self._before: Outcome | None = None

    @property
    def _is_short_of_quota(self) -> bool:
        return self._before is not None and self._before.retrievals >= self._allowed_per_s * (1 - 1e-6)

    async def if_worthwhile(self, proposal: Proposal) -> Gain | None:
        traffic, reads = self.traffic, self.traffic.reads.total()
        if proposal.needs_s > WARM_UP_SHARE * traffic.observed_s:
            return None
        if self._loss_micros < proposal.least_loss_share * reads * self._cost_micros:
            return None
        gain, days = await self.gain(proposal), traffic.observed_s / _DAY_S
        if proposal.for_quota:
            return gain if self._is_short_of_quota else None
        helps_answers = gain.answers * days >= _LEAST_SHARE_OF_ANSWERS * reads
        saves = gain.money_micros >= max(_LEAST_MICROS_A_DAY, _LEAST_SHARE_OF_LOSS * self._loss_micros / days)
        if proposal.for_answers:
            return gain if helps_answers else None
        return gain if saves or (helps_answers and gain.money_micros >= 0) else None

    async def gain(self, proposal: Proposal) -> Gain:
        traffic, cost_micros = self.traffic, self._cost_micros
        before = self._before = self._before or await replay(traffic, self._config, Variation())
        after = await replay(traffic, self._config, proposal.variation)
        if proposal.for_answers:  # a penalty that is only proposed loses no money
            after = after._replace(forfeit_micros=min(after.forfeit_micros, before.forfeit_micros))
        retrievals = self._fall(traffic.retrievals, before.retrievals, after.retrievals)
        losses_micros = (each.retrievals * cost_micros + each.forfeit_micros for each in (before, after))
        money_micros = self._fall(self._loss_micros, *losses_micros)
        if not proposal.for_answers:
            # The model may trade calls for late answers where the planner does not: take the lesser.
            forfeit_micros = self._fall(self._forfeit_micros, before.forfeit_micros, after.forfeit_micros)
            money_micros = min(money_micros, retrievals * cost_micros + forfeit_micros)
        price_micros = traffic.provider.cost_micros
        calls_each = cost_micros / price_micros if price_micros else traffic.pages / traffic.retrievals
        return Gain(
            money_micros,
            self._fall(self._invalid.total(), before.invalid, after.invalid),
            retrievals * calls_each,
            traffic.observed_s,
        )

    def _fall(self, real: float, before_per_s: float, after_per_s: float) -> float:
        """The fall of a figure in a day, scaled by how its `real` total compares with the model's."""
        observed_s, correction = self.traffic.observed_s, 1.0
        # Until its quota runs out, what a provider really costs says nothing of what it will.
        is_overspending = self.traffic.retrievals > _MOST_CORRECTION * self._allowed_per_s * observed_s
        if before_per_s and not (is_overspending and self._is_short_of_quota):
            correction = min(real / observed_s / before_per_s, _MOST_CORRECTION)
        return (before_per_s - after_per_s) * correction * _DAY_S
