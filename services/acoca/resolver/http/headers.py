"""Parsing of the Age, Retry-After, Date and Link headers. A malformed header is ignored."""

from __future__ import annotations

import re
from collections.abc import Mapping
from datetime import UTC

from acoca.domain.times import to_time

_SECONDS = re.compile(r"\d{1,12}(\.\d+)?", re.ASCII)
_LINK = re.compile(r'<([^<>]*)>((?:"[^"]*"|[^<"])*)')
_RELATIONS = re.compile(r'; *rel *= *(?:"([^"]*)"|([^\s;,]+))', re.IGNORECASE)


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
