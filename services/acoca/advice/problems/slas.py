"""Too many of an SLA's latest answers are late, stale or failed."""

from collections.abc import Iterator, Sequence

from acoca.advice.problems.state import Alert, PlatformState, SlaMinute

_RECENT_S = 120
_SPARSE_S = 360
"""How far back it looks while there are fewer than `_ENOUGH` answers."""
_ENOUGH = 20
_LEAST_INVALID = 5
_MISSED = 0.05
_MOSTLY = 0.5


def find(state: PlatformState) -> Iterator[Alert]:
    for name, minutes in state.sla_minutes.items():
        recent = [each for each in minutes if each.start > state.now - _RECENT_S]
        if sum(each.queries for each in recent) < _ENOUGH:
            recent = [each for each in minutes if each.start > state.now - _SPARSE_S]
        if not recent or name not in state.config.slas:
            continue
        _, queries, valid, late, stale, failed = map(sum, zip(*recent, strict=True))
        invalid = queries - valid
        if invalid < max(_LEAST_INVALID, _MISSED * queries):
            continue
        counts = {"failed": failed, "stale or partial": stale, "late": late}
        causes = ", ".join(f"{count:,} {what}" for what, count in counts.items() if count)
        yield Alert(
            "sla",
            "critical" if invalid >= _MOSTLY * queries else "warning",
            name,
            f"The SLA '{name}' is being missed",
            f"{invalid:,} of its last {queries:,} answers were not valid: {causes}.",
            _since(minutes),
        )


def _since(minutes: Sequence[SlaMinute]) -> int | None:
    """The start of the last run of minutes in which it was missed."""
    since = None
    for minute in reversed(minutes):
        if since and since - minute.start > _SPARSE_S:
            break
        if minute.queries - minute.valid >= _MISSED * minute.queries:
            since = minute.start
        elif since:
            break
    return since
