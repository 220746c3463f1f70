"""Parsing of the headers in which a provider says what is left of its limits. Nonsense is ignored."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from acoca.resolver.http.headers import age_s, http_date, retry_after_s

MAX_ANNOUNCEMENTS = 8
MAX_RESET_S = 86_400.0
"""A provider that names a later reset, as for a monthly quota, is tried again after this long."""

_MAX_WINDOW_WAIT_S = 3_600.0
_ABSURD_RESET_S = 366 * 86_400.0
_MAX_VALUE_LENGTH = 1_024
_MAX_NAME_LENGTH = 64
_WINDOWS_S = {"second": 1, "minute": 60, "hour": 3_600, "day": 86_400, "week": 604_800, "month": 2_678_400}
_WINDOWS_S |= {"sec": 1, "min": 60, "hourly": 3_600, "daily": 86_400, "monthly": 2_678_400}
_UNITS_S = {"ms": 0.001, "s": 1, "m": 60, "h": 3_600, "d": 86_400}
_FIELDS = ("remaining", "reset", "limit")

_HEADER = re.compile(r"(?:x-)?rate-?limit-(.+)")
_NUMBER = re.compile(r"\d{1,19}(?:\.\d+)?", re.ASCII)
_DURATION_PART = re.compile(r"(\d{1,9}(?:\.\d+)?)(ms|[smhd])", re.ASCII)
_MEMBER = re.compile(r'(?:"[^"]*"|[^,"])+')
_PARAMETER = re.compile(r'(?:^|[;,]) *([a-z]+) *= *("[^"]*"|[^;,]*)')
_JAVASCRIPT_ZONE = re.compile(r"GMT([+-]\d{4}).*")


class Announcement(NamedTuple):
    """What one reply says of one limit: `left` more requests are allowed in the next `reset_s`."""

    name: str
    left: int
    reset_s: float


class _Written(NamedTuple):
    name: str
    remaining: str
    reset: str
    window_s: float | None = None


def announcements(headers: Mapping[str, str], now: float, default_reset_s: float) -> list[Announcement]:
    """The tightest first. `default_reset_s` is for a limit with no usable reset, and no window."""
    own = {
        name: value for name, value in headers.items() if "limit" in name and len(value) <= _MAX_VALUE_LENGTH
    }
    if not own or age_s(headers):  # an upstream cache repeats what was left earlier, perhaps to someone else
        return []
    # A date is on the provider's clock, which need not agree with ours. `Date` is cut to the second.
    dated = http_date(headers.get("date", ""))
    their_now = now if dated is None or 0 <= now - dated < 2 else dated
    read = [
        (each, int(float(each.remaining)), _reset_s(each.reset, their_now))
        for each in (*_combined(own), *_separate(own))
        if _NUMBER.fullmatch(each.remaining)
    ]
    # Gateways give each window's count, and repeat the tightest with its reset.
    resets_s = {left: reset_s for _, left, reset_s in read if reset_s is not None}
    retry_s = retry_after_s(headers, now)
    found = []
    for each, left, reset_s in read:
        if reset_s is None:
            reset_s = resets_s.get(left, min(each.window_s or default_reset_s, _MAX_WINDOW_WAIT_S))
        if not left and retry_s is not None:
            reset_s = min(reset_s, retry_s)
        if reset_s > 0:
            reset_s = min(reset_s, each.window_s or MAX_RESET_S, MAX_RESET_S)
            found.append(Announcement(each.name[:_MAX_NAME_LENGTH], left, reset_s))
    return sorted(found, key=lambda each: each.left)[:MAX_ANNOUNCEMENTS]


def _combined(headers: Mapping[str, str]) -> Iterator[_Written]:
    """`RateLimit`, in the IETF draft's present form and in its older one."""
    value = headers.get("ratelimit", "")
    if "remaining" in (older := _parameters(value)):
        yield _Written("", older["remaining"], older.get("reset", ""))
        return
    policies = _members(headers.get("ratelimit-policy", ""))
    for name, parameters in _members(value).items():
        policy = policies.get(name, {})
        if policy.get("qu", "requests") in ("request", "requests"):
            window_s = float(policy["w"]) if _NUMBER.fullmatch(policy.get("w", "")) else None
            yield _Written(name, parameters.get("r", ""), parameters.get("t", ""), window_s)


def _members(value: str) -> dict[str, dict[str, str]]:
    return {member.split(";")[0].strip(' "'): _parameters(member) for member in _MEMBER.findall(value)}


def _parameters(text: str) -> dict[str, str]:
    return {key: value.strip(' "') for key, value in _PARAMETER.findall(text)}


def _separate(headers: Mapping[str, str]) -> Iterator[_Written]:
    """A header for each field. Other units than requests, such as `-Tokens`, are left out."""
    windows: dict[str, dict[str, str]] = {}
    for header, value in headers.items():
        if match := _HEADER.fullmatch(header):
            words = [word for word in match[1].split("-") if word not in ("requests", "after")]
            field = next((word for word in _FIELDS if word in words), None)
            window = "-".join(word for word in words if word != field)
            if field and (not window or window in _WINDOWS_S):
                windows.setdefault(window, {})[field] = value
    for window, fields in windows.items():
        counts, resets, limits = (fields.get(field, "").split(",") for field in _FIELDS)
        if len(resets) != len(counts) or len(counts) == 1:  # a date has a comma of its own
            resets = [fields.get("reset", "")] * len(counts)
        for place, (count, reset) in enumerate(zip(counts, resets, strict=True)):
            if place >= len(limits) or limits[place].strip() not in ("0", "-1"):  # these mean unlimited
                yield _Written(f"{window}{place or ''}", count.strip(), reset.strip(), _WINDOWS_S.get(window))


def _reset_s(written: str, now: float) -> float | None:
    """From seconds, a duration such as `6m0s`, an epoch time or a date. Negative if it has just passed."""
    if _NUMBER.fullmatch(written) and float(written) <= _ABSURD_RESET_S:
        return float(written)
    if written and not _DURATION_PART.sub("", written):
        return sum(float(count) * _UNITS_S[unit] for count, unit in _DURATION_PART.findall(written))
    at = http_date(_JAVASCRIPT_ZONE.sub(r"\1", written))
    return at - now if at is not None and -_MAX_WINDOW_WAIT_S < at - now <= _ABSURD_RESET_S else None
