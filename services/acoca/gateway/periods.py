"""Periods and buckets, as the routes that look back in time read and show them."""

from __future__ import annotations

from collections.abc import Mapping
from datetime import UTC, datetime, timedelta

from acoca.domain.errors import BadRequest
from acoca.domain.quantities import parse_duration_s
from acoca.domain.times import format_time
from acoca.gateway.parameters import parse_instant

_LONGEST_BUCKET_DAYS = 3_660
_EPOCH = datetime.fromtimestamp(0, UTC)


def parse_period(asked: Mapping[str, str], now: float) -> tuple[float | None, float | None]:
    since, until = (
        parse_instant(name, asked[name], now) if name in asked else None for name in ("since", "until")
    )
    if since is not None and until is not None and since > until:
        raise BadRequest("'since' is later than 'until'.")
    return since, until


def parse_bucket_ms(written: str) -> int:
    try:
        bucket_s = parse_duration_s(written)
    except ValueError:
        raise BadRequest(f"'bucket' is not a duration: {written[:100]!r}. Write 30s, 5m, 1h or 1d.") from None
    if not 0.001 <= bucket_s <= _LONGEST_BUCKET_DAYS * 86_400:
        raise BadRequest(f"'bucket' must be from 1ms to {_LONGEST_BUCKET_DAYS}d.")
    return round(bucket_s * 1000)


def format_instant(at_ms: int) -> str:
    return format_time(_EPOCH + timedelta(milliseconds=at_ms))
