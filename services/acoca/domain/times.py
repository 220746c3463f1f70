"""Parsing of timestamps as providers write them, and RFC 3339 formatting. No error repeats the value."""

from __future__ import annotations

import re
from datetime import UTC, datetime, timedelta, tzinfo
from email.utils import parsedate_to_datetime

from acoca.domain.scalars import NUMBER, to_number

_COMPACT_TIME = re.compile(r"((?:19|20)\d{6})(\d{6})?")
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MAX_EPOCH_S = 1e11  # the year 5138; read as milliseconds, 1973


def to_time(raw: object, zone: tzinfo | None) -> datetime:
    """The instant, in UTC. A local time that occurs twice is the earlier, so that no age is understated."""
    try:
        moment = _parse_time(raw.strip()) if isinstance(raw, str) else _from_epoch(to_number(raw))
        if moment.tzinfo is not None:
            return moment.astimezone(UTC)
        if zone is not None:
            return moment.replace(tzinfo=zone).astimezone(UTC)
    except (ValueError, OverflowError):
        raise ValueError("not a time") from None
    raise ValueError("a time without an offset, and the provider has no `timezone`")


def _parse_time(text: str) -> datetime:
    if compact := _COMPACT_TIME.fullmatch(text):
        return datetime.fromisoformat(f"{compact[1]}T{compact[2] or '00'}")
    if NUMBER.fullmatch(text):
        return _from_epoch(to_number(text))
    try:
        return datetime.fromisoformat(text.upper().replace(" UTC", "Z").replace("/", "-", 2))
    except ValueError:
        moment = parsedate_to_datetime(text)
        return moment.replace(tzinfo=UTC) if text.endswith("-0000") else moment


def _from_epoch(count: float) -> datetime:
    for per_second in (1, 10**3, 10**6, 10**9):
        if abs(count) < _MAX_EPOCH_S * per_second:
            return _EPOCH + timedelta(microseconds=count * 10**6 // per_second)
    raise OverflowError


def format_time(moment: datetime) -> str:
    """RFC 3339 for a time in UTC, with no more decimals than it needs."""
    text = moment.replace(tzinfo=None).isoformat()
    return f"{text.rstrip('0') if moment.microsecond else text}Z"
