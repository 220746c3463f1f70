"""A URL's parameters. A misspelt one is an error, since ignoring it would change a bill in silence."""

from __future__ import annotations

import re
from collections.abc import Collection
from datetime import UTC, date, datetime, time
from urllib.parse import parse_qsl

from acoca.domain.errors import BadRequest
from acoca.domain.quantities import parse_duration_s
from acoca.domain.suggest import suggest

_EPOCH_SECONDS = re.compile(r"-?[0-9]{1,11}(\.[0-9]+)?")
_AGO = re.compile(r"(?:now-|-)?([0-9]{1,11}(?:\.[0-9]+)?(?:ms|[smhd]))")
_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_OFFSET_WITHOUT_PLUS = re.compile(r"(?<=:\d\d)(\.\d+)? (?=\d\d:?\d\d$)")


def read_parameters(
    query_string: bytes, known: Collection[str], may_be_empty: Collection[str] = ()
) -> dict[str, str]:
    try:
        pairs = parse_qsl(query_string.decode(), keep_blank_values=True, errors="strict")
    except UnicodeDecodeError:
        raise BadRequest("The URL's parameters are not valid UTF-8.") from None
    found: dict[str, str] = {}
    for name, value in pairs:
        if name not in known:
            raise BadRequest(f"Unknown parameter {name[:100]!r}. {suggest(name, known)}")
        if name in found:
            raise BadRequest(f"The parameter '{name}' is given twice.")
        if not value and name not in may_be_empty:
            raise BadRequest(f"The parameter '{name}' is empty. Give it a value, or leave it out.")
        found[name] = value
    return found


def parse_instant(name: str, written: str, now: float) -> float:
    """Seconds since the epoch, from that, RFC 3339, a date (at midnight UTC), or a duration before `now`."""
    if written == "now":
        return now
    if ago := _AGO.fullmatch(written):
        return max(0.0, now - parse_duration_s(ago[1]))
    if _EPOCH_SECONDS.fullmatch(written):
        return float(written)
    try:
        if _DATE.fullmatch(written):
            return datetime.combine(date.fromisoformat(written), time(), UTC).timestamp()
        # An offset's "+" that was not percent-encoded arrives as a space.
        moment = datetime.fromisoformat(_OFFSET_WITHOUT_PLUS.sub(r"\1+", written).upper())
    except ValueError:
        raise BadRequest(
            f"'{name}' is not a time: {written[:100]!r}. "
            "Write RFC 3339, such as 2026-03-01T12:00:00Z, a duration before now, such as 1h, "
            "or seconds (not milliseconds) since the epoch."
        ) from None
    if moment.tzinfo is None:
        raise BadRequest(f"'{name}' has no time zone. End it with Z, or with an offset such as +01:00.")
    return moment.timestamp()
