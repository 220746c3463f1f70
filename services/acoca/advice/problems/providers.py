"""A provider or a proxy fails, always or often."""

from collections.abc import Iterator

from acoca.advice.problems.state import Alert, PlatformState

_LEAST_FAILURES = 3
_OFTEN = 0.2
_MOSTLY = 0.5


def find(state: PlatformState) -> Iterator[Alert]:
    first_seen_at = {each.name: each.since for each in state.outages if each.kind == "provider"}
    for health in state.providers:
        name, failures, retrievals = health.provider, health.recent_failures, health.recent_retrievals
        share = failures / retrievals if failures >= _LEAST_FAILURES else 0.0
        if health.state not in ("failing", "backing-off") and share < _OFTEN:
            continue
        cause = (health.last_failure or "no cause is known").rstrip(".")
        if retrievals > 1:
            detail = f"{failures} of its last {retrievals} retrievals failed: {cause}."
        else:
            detail = f"Its last {'retrieval failed' if retrievals else 'failure'}: {cause}."
        if is_left_alone := health.state == "backing-off":
            detail += " It is called less often until it recovers."
        yield Alert(
            "provider",
            "critical" if is_left_alone or share >= _MOSTLY else "warning",
            name,
            f"The {'proxy' if state.config.is_proxy(name) else 'provider'} '{name}' is failing",
            detail,
            health.failing_since or first_seen_at.get(name),
        )
