"""Answers are late under an SLA with no price, so the planner has no reason to pay for refreshing ahead."""

from collections.abc import Iterator

from acoca.advice.proposal import Proposal, Variation
from acoca.advice.rules.deadline import slas_missed
from acoca.advice.traffic import Traffic
from acoca.advice.wording import round_up, sla_setting
from acoca.config import Config
from acoca.domain.money import to_decimal
from acoca.policies import AGENTS

_RETRIEVALS_AN_ANSWER_IS_WORTH = 5


def propose(traffic: Traffic, config: Config) -> Iterator[Proposal]:
    if not AGENTS[config.cache.agent].estimates_savings or not traffic.cost_micros:
        return
    penalty_micros = round(
        round_up(_RETRIEVALS_AN_ANSWER_IS_WORTH * traffic.cost_micros / traffic.retrievals)
    )
    for name in slas_missed(traffic, config):
        if not (sla := config.slas[name]).is_priced:
            yield Proposal(
                name,
                f"Give the SLA '{name}' a penalty, so that values are refreshed ahead",
                f"{traffic.late[name] / traffic.reads[name]:.0%} of the reads of '{traffic.name}' are late,"
                " and with no price on that, few extra calls are made to prevent it.",
                sla_setting(config, name, penalty=str(to_decimal(penalty_micros))),
                Variation({name: sla.model_copy(update={"given_penalty_micros": penalty_micros})}),
                extent=penalty_micros,
                for_answers=True,
            )
