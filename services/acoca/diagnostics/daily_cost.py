"""What each paid provider can cost in a day, as `acoca check` prints it. No I/O."""

from __future__ import annotations

import math
from collections.abc import Iterator

from acoca.billing.rule import MAX_UNPRICED_EXTRA_SHARE
from acoca.config import Config, Provider
from acoca.domain.freshness import LEARNT_LIFETIMES_S
from acoca.domain.money import to_decimal
from acoca.domain.quantities import format_duration

_DAY_S = 86_400
_UNPRICED_REFRESH_PERCENT = round(100 * MAX_UNPRICED_EXTRA_SHARE)
"""The most that the planner adds to the calls of `cache-all` where no SLA is priced."""
_NO_GUARANTEE = (
    "  Only a budget or rate_limit is a guarantee. Without one, failed calls, redirects, overdue readings\n"
    "  and a full cache cost more. To cap a provider, give it a budget, such as budget: 5/1d."
)


def daily_costs(config: Config) -> Iterator[str]:
    """The lines to print. There are none if no provider has a cost."""
    paid = {name: each for name, each in config.providers.items() if each.cost_micros and each.url}
    if paid:
        yield "Cost in a day, at worst:"
    for name, provider in paid.items():
        yield f"  {name}: {_by_limits(provider) or _by_age_limit(provider, config)}."
    if not all(provider.rate_limit or provider.budget for provider in paid.values()):
        yield _NO_GUARANTEE


def _by_limits(provider: Provider) -> str | None:
    limits = ("budget", provider.budget, provider.cost_micros), ("rate_limit", provider.rate_limit, 1)
    # A period's whole amount may be spent at its start, so a part of a period counts in full.
    calls = {
        key: rate.amount // price * math.ceil(_DAY_S / rate.period_s) for key, rate, price in limits if rate
    }
    if not calls:
        return None
    key = min(calls, key=calls.__getitem__)
    return f"{_cost(calls[key], provider)}, by its {key}"


def _by_age_limit(provider: Provider, config: Config) -> str:
    if not config.cache.enabled:
        return f"unbounded, since every query calls it with agent: {config.cache.agent}"
    lifetimes_s = (provider.lifetime_s(name, LEARNT_LIFETIMES_S[0]) for name in provider.attributes)
    lifetime_s = min(lifetimes_s, default=math.inf)
    limit_s, sla = min((sla.age_limit_s(lifetime_s), name) for name, sla in config.slas.items())
    if limit_s == 0:
        return f"unbounded, since every query may call it under the SLA {sla}, whose age limit is 0"
    calls, reason = 1, "its values are static"
    if limit_s < math.inf:
        calls = math.ceil(round(_DAY_S / limit_s, 6))
        reason = f"the SLA {sla} needs a call every {format_duration(limit_s)}"
        if config.cache.agent != "planner":
            reason += "; any refresh-ahead is extra"
        elif any(each.is_priced for each in config.slas.values()):
            reason += "; refresh-ahead is extra, as far as a price and penalty pay for it"
        else:
            calls += math.ceil(calls * _UNPRICED_REFRESH_PERCENT / 100)
            reason += f", and refresh-ahead adds up to {_UNPRICED_REFRESH_PERCENT}%"
    text = _cost(calls, provider)
    if provider.paging:
        text += f" for each of up to {config.limits.pages:,} pages"
    if provider.placeholders:
        names = " and ".join(f"{{{name}}}" for name in provider.placeholders)
        text = f"unbounded: {text}{',' if provider.paging else ''} for each value of {names}"
    if rule := provider.batching:
        reason += f"; up to {rule.size} values that are asked for together share a call"
    return f"{text}, since {reason}"


def _cost(calls: int, provider: Provider) -> str:
    amount = to_decimal(calls * provider.cost_micros).normalize()
    return f"{amount:,f} ({calls:,} {'call' if calls == 1 else 'calls'})"
