"""A provider's readings are too old for an SLA when they arrive, so no call can make an answer fresh."""

from collections.abc import Iterator

from acoca.advice.proposal import Proposal, Variation, quantile
from acoca.advice.traffic import Traffic
from acoca.advice.wording import duration, key, round_up, setting, sla_setting
from acoca.config import Config
from acoca.config.proxy import ProxyProvider
from acoca.domain.quantities import format_duration

_LEAST_STALE_SHARE = 0.05
_MARGIN = 1.5
_LONGEST_LIFETIMES = 20
"""Readings older than this are a feed that has stopped, which no setting should hide."""


def propose(traffic: Traffic, config: Config) -> Iterator[Proposal]:
    provider, age_s = traffic.provider, quantile(traffic.ages_s, 0.95)
    if isinstance(provider, ProxyProvider):
        return
    for name, lifetime_s in traffic.lifetimes_s.items():
        sla, stale_share = config.slas[name], traffic.unfresh[name] / traffic.reads[name]
        limit_s = sla.age_limit_s(lifetime_s)
        if stale_share < _LEAST_STALE_SHARE or not limit_s < age_s < _LONGEST_LIFETIMES * lifetime_s:
            continue
        wanted_s = round_up(_MARGIN * age_s)
        detail = (
            f"The readings of '{traffic.name}' are up to {format_duration(age_s)} old when they arrive,"
            f" and the SLA '{name}' accepts {format_duration(limit_s)},"
            f" so {stale_share:.0%} of its reads are stale."
        )
        if sla.max_age_s < wanted_s:
            relaxed = sla.model_copy(update={"max_age_s": wanted_s})
            subject, variation = name, Variation({name: relaxed})
            change = sla_setting(config, name, max_age=duration(wanted_s))
            accepted_s = relaxed.age_limit_s(lifetime_s)
        elif sla.freshness < 1:
            longer_s = round_up(wanted_s / (1 - sla.freshness))
            shorter = [
                each for each in provider.attributes if provider.lifetime_s(each, lifetime_s) < longer_s
            ]
            lifetimes = ", ".join(f"{key(each)}: {{lifetime: {duration(longer_s)}}}" for each in shorter)
            subject, variation = traffic.name, Variation(least_lifetime_s=longer_s)
            change = setting("providers", traffic.name, "attributes", value=f"{{{lifetimes}}}")
            accepted_s = sla.age_limit_s(longer_s)
        else:
            continue
        accepted = format_duration(accepted_s)
        title = f"The SLA '{name}' cannot be met by '{traffic.name}': accept values {accepted} old"
        yield Proposal(subject, title, detail, change, variation, extent=wanted_s, for_answers=True)
