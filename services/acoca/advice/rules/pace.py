"""A quota runs out, and is spent on whichever queries come first."""

from collections.abc import Iterator

from acoca.advice.proposal import Proposal, Variation, place_of
from acoca.advice.replay import tightest_limit
from acoca.advice.traffic import Traffic
from acoca.advice.wording import setting
from acoca.config import Config
from acoca.domain.quantities import format_duration
from acoca.policies import AGENTS

SHORTEST_QUOTA_S = 60.0
"""A limit over a shorter period makes calls wait, and does not run out."""


def propose(traffic: Traffic, config: Config) -> Iterator[Proposal]:
    provider, limit = traffic.provider, tightest_limit(traffic)
    if limit.period_s >= SHORTEST_QUOTA_S and not provider.pace and AGENTS[config.cache.agent].prices_quotas:
        yield Proposal(
            traffic.name,
            f"The quota of '{traffic.name}' runs out, so pace it",
            f"At this rate, its {limit.key} does not last {format_duration(limit.period_s)}. Paced, its calls"
            " would go where they are worth most, and other queries would get a stale value or a 503.",
            setting(*place_of(traffic.name, provider), "pace", value="true"),
            Variation(pace=True),
            for_quota=True,
        )
