"""Parsing of the Age, Retry-After, Date, Content-Range and Link headers. A malformed one is ignored."""

from __future__ import annotations

import re
from collections.abc import Mapping
from datetime import UTC
from functools import lru_cache
from typing import NamedTuple

from acoca.domain.times import to_time

_SECONDS = re.compile(r"\d{1,12}(\.\d+)?", re.ASCII)
_LINK = re.compile(r'<([^<>]*)>((?:"[^"]*"|[^<"])*)')
_RELATIONS = re.compile(r'; *rel *= *(?:"([^"]*)"|([^\s;,]+))', re.IGNORECASE)
_RANGE = re.compile(r"(?:([a-z]+)[ =])? *(?:(\d{1,15})-(\d{1,15})|\*) */ *(?:(\d{1,15})|\*)", re.ASCII)


class ContentRange(NamedTuple):
    """`unit` may be empty, and `total` is None if it is unknown."""

    unit: str
    total: int | None
    is_whole: bool


def content_range(headers: Mapping[str, str]) -> ContentRange | None:
    match = _RANGE.fullmatch(headers.get("content-range", "").strip().lower())
    if match is None:
        return None
    first, last, total = (None if number is None else int(number) for number in match.groups()[1:])
    sent = 0 if first is None or last is None else last - first + 1
    return ContentRange(match[1] or "", total, total is not None and sent >= total)


def age_s(headers: Mapping[str, str]) -> float:
    """How long an upstream cache has held the reply."""
    ages = (part.strip() for part in headers.get("age", "").split(","))
    return max((float(age) for age in ages if _SECONDS.fullmatch(age)), default=0.0)


def retry_after_s(headers: Mapping[str, str], now: float) -> float | None:
    written = headers.get("retry-after", "").strip()
    if _SECONDS.fullmatch(written):
        return float(written)
    retry_at = http_date(written)
    # A date is on the provider's clock, which need not agree with ours.
    return None if retry_at is None else retry_at - (http_date(headers.get("date", "")) or now)


@lru_cache(maxsize=64)  # a provider sends the same Date for a second, and most send no Retry-After
def http_date(written: str) -> float | None:
    try:
        return to_time(written, UTC).timestamp()
    except ValueError:
        return None


def next_link(header: str) -> str | None:
    """The `rel="next"` target of an RFC 8288 header."""
    for link in _LINK.finditer(header):
        relations = _RELATIONS.search(link[2])
        if relations and "next" in (relations[1] or relations[2] or "").lower().split():
            return link[1]
    return None


def overridden(headers: Mapping[str, str], added: Mapping[str, str]) -> dict[str, str]:
    """`headers`, with those of `added` in place of any of the same name. Names ignore case."""
    replaced = {name.lower() for name in added}
    return {name: value for name, value in headers.items() if name.lower() not in replaced} | dict(added)
