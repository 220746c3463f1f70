"""Parsing of timestamps as providers write them, and RFC 3339 formatting. No error repeats the value."""

from __future__ import annotations

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta, tzinfo
from email.utils import parsedate_to_datetime

from acoca.domain.scalars import NUMBER, to_number, to_text

_COMPACT_TIME = re.compile(r"((?:19|20)\d{6})(\d{6})?")
_DAY_AND_MONTH = re.compile(r"\s*\d\d?[./-] ?\d\d?[./-] ?\d\d")
_DOTNET_TIME = re.compile(r"\\?/Date\((-?[0-9]{1,15})(?:[+-][0-9]{4})?\)\\?/")
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MAX_EPOCH_S = 1e11  # the year 5138; read as milliseconds, 1973


def to_time(raw: object, zone: tzinfo | None, time_format: str | None = None) -> datetime:
    """The instant, in UTC. A local time that occurs twice is the earlier, so that no age is understated."""
    try:
        if time_format is not None:
            moment = _parse_formatted(to_text(raw).strip(), time_format)
        else:
            moment = _parse_time(raw.strip()) if isinstance(raw, str) else _from_epoch(to_number(raw))
        if moment.tzinfo is not None:
            return moment.astimezone(UTC)
        if zone is not None:
            return moment.replace(tzinfo=zone).astimezone(UTC)
    except (ValueError, OverflowError):
        raise ValueError(_why_no_time(raw, time_format)) from None
    raise ValueError("a time without an offset, and the provider has no `timezone`")


def check_time_format(time_format: str) -> str:
    """Returns it if `strptime` can read a whole date with it, and raises `ValueError` if not."""
    sample = datetime(2024, 11, 23, tzinfo=UTC)
    with suppress(ValueError, re.error):
        has_year = re.search("%[YyGcx]", time_format)
        if has_year and datetime.strptime(sample.strftime(time_format), time_format).date() == sample.date():
            return time_format
    raise ValueError("must be a strptime format with a year, month and day, such as '%d.%m.%Y %H:%M'")


def _why_no_time(raw: object, time_format: str | None) -> str:
    if time_format is not None:
        return "not a time in the stated format"
    if isinstance(raw, str) and _DAY_AND_MONTH.match(raw):
        return "a date with the day or the month first; state its `format`, or the provider's `time_format`"
    return "not a time"


def _parse_formatted(text: str, time_format: str) -> datetime:
    moment = datetime.strptime(text, time_format)
    if moment.tzinfo is None and "%Z" in time_format:  # strptime reads the zone's name, and drops it
        if not re.search("UTC|GMT", text, re.IGNORECASE):
            raise ValueError
        return moment.replace(tzinfo=UTC)
    return moment


def _parse_time(text: str) -> datetime:
    if compact := _COMPACT_TIME.fullmatch(text):
        return datetime.fromisoformat(f"{compact[1]}T{compact[2] or '00'}")
    if dotnet := _DOTNET_TIME.fullmatch(text):  # in UTC: an offset only names the writer's zone
        return _EPOCH + timedelta(milliseconds=int(dotnet[1]))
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
