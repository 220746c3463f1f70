"""A provider's `rate_limit`, `budget` or own quota has run out, or will at the present rate."""

from collections.abc import Iterator

from acoca.advice.problems.state import Alert, PlatformState
from acoca.advice.rules.pace import SHORTEST_QUOTA_S
from acoca.domain.quantities import format_duration
from acoca.interfaces.resolver import LimitUsage

_RELEASE_MARGIN_S = 5.0
"""A call is given back a little over a period later: times are rounded up, and read after `now`."""


def find(state: PlatformState) -> Iterator[Alert]:
    upstreams = state.config.upstreams
    for usage in state.limits:
        name, provider = usage.provider, upstreams.get(usage.provider)
        rate = getattr(provider, usage.key, None)
        if provider is None or rate is None or usage.period_s < SHORTEST_QUOTA_S:
            continue
        if not usage.left:
            yield _used_up(usage, state.now, is_paced=provider.pace)
        elif not provider.pace and (spending := state.provider_spending.get(name)):
            used_per_s = spending.micros_per_s if usage.key == "budget" else spending.requests_per_s
            per_s = used_per_s / rate.amount * usage.calls
            if at := runs_out_at(usage, per_s, state.now):
                detail = f"{usage.left:,} of {usage.calls:,} calls are left, at {per_s * 3600:,.0f} an hour."
                yield Alert(
                    "quota", "warning", name, f"The {usage.key} of '{name}' will run out", detail, None, at
                )
    for health in state.providers:
        name, provider = health.provider, upstreams.get(health.provider)
        if health.requests_left != 0 or provider is None:
            continue
        usages = [usage for usage in state.limits if usage.provider == name]
        if any(not usage.left and usage.period_s >= SHORTEST_QUOTA_S for usage in usages):
            continue  # reported above, since what the provider announces lowers `left`
        if not provider.rate_limit or any(_is_out_beyond_its_period(usage, state.now) for usage in usages):
            detail = "Its own replies say that no requests are left."
            yield Alert("quota", "critical", name, f"The quota of '{name}' has run out", detail)


def runs_out_at(usage: LimitUsage, per_s: float, now: float) -> float | None:
    """When the quota runs out at this rate. None if it lasts a period, in which every call is given back."""
    if per_s <= 0:
        return None
    calls = usage.left
    for release in usage.releases:
        if now + calls / per_s < release.at:
            break
        calls += release.calls
    return now + calls / per_s if calls / per_s < usage.period_s else None


def _is_out_beyond_its_period(usage: LimitUsage, now: float) -> bool:
    """Then the cause is what the provider has announced, and not the limit's own count."""
    if usage.left or not usage.releases:
        return False
    return usage.releases[0].at > now + usage.period_s + _RELEASE_MARGIN_S


def _used_up(usage: LimitUsage, now: float, *, is_paced: bool) -> Alert:
    releases, detail = usage.releases, "Only cached values can be served."
    if releases:
        detail += f" The next call is possible in {format_duration(max(1.0, releases[0].at - now))}."
    return Alert(
        "quota",
        "warning" if is_paced else "critical",
        usage.provider,
        f"The {usage.key} of '{usage.provider}' has run out",
        detail,
        min(now, releases[-1].at - usage.period_s) if releases else None,
    )
