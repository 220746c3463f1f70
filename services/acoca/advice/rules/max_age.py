"""Values twice as old would take fewer calls."""

from collections.abc import Iterator
from math import inf

from acoca.advice.proposal import Proposal, Variation
from acoca.advice.traffic import Traffic
from acoca.advice.wording import duration, setting, sla_setting
from acoca.config import Config, Sla
from acoca.config.proxy import ProxyProvider
from acoca.domain.quantities import format_duration

_LEAST_LOSS_SHARE = 0.1
"""Older values always save something. Past half their lifetime, they are not proposed once most is saved."""


def propose(traffic: Traffic, config: Config) -> Iterator[Proposal]:
    provider = traffic.provider
    if isinstance(provider, ProxyProvider):
        yield from _for_proxy(traffic, provider)
        return
    for name, lifetime_s in traffic.lifetimes_s.items():
        sla = config.slas[name]
        relaxed, values = _relaxed(sla)
        limit_s, longer_s = sla.age_limit_s(lifetime_s), relaxed.age_limit_s(lifetime_s)
        if longer_s > limit_s:
            # The title holds for every provider under the SLA, whatever its lifetimes.
            older = f"{format_duration(sla.max_age_s)} older" if sla.max_age_s < inf else "twice as old"
            yield Proposal(
                name,
                f"Accept values up to {older} under the SLA '{name}'",
                f"Those of '{traffic.name}' could be {format_duration(longer_s)} old,"
                f" instead of {format_duration(limit_s)}.",
                sla_setting(config, name, **values),
                Variation({name: relaxed}),
                needs_s=longer_s,
                least_loss_share=_LEAST_LOSS_SHARE if longer_s > lifetime_s / 2 else 0.0,
            )


def _relaxed(sla: Sla) -> tuple[Sla, dict[str, str]]:
    """The SLA with up to twice the age limit, and the keys that change."""
    max_age_s, freshness = 2 * sla.max_age_s, round(max(0.0, 2 * sla.freshness - 1), 6)
    values = {"max_age": duration(max_age_s)} if 0 < max_age_s < inf else {}
    values |= {"freshness": f"{freshness:g}"} if sla.freshness else {}
    return sla.model_copy(update={"max_age_s": max_age_s, "freshness": freshness}), values


def _for_proxy(traffic: Traffic, proxy: ProxyProvider) -> Iterator[Proposal]:
    """Without `max_age`, the API has said what is fresh."""
    if not (max_age_s := proxy.settings.max_age_s):
        return
    yield Proposal(
        traffic.name,
        f"Accept replies {format_duration(max_age_s)} older from the proxy '{proxy.type}'",
        f"They could be {format_duration(2 * max_age_s)} old, instead of {format_duration(max_age_s)}.",
        setting("proxies", proxy.type, "max_age", value=duration(2 * max_age_s)),
        Variation(proxy_max_age_s=2 * max_age_s),
        needs_s=2 * max_age_s,
        least_loss_share=_LEAST_LOSS_SHARE,
    )
