"""Header lists, and the syntax that their fields share (RFC 9110, sections 5 and 7.6.1)."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from datetime import UTC
from email.utils import parsedate_to_datetime

Headers = Sequence[tuple[str, str]]
"""Fields in their order, with lower-case names. A name may repeat."""

MAX_SECONDS = 2**31
"""What any greater number of seconds counts as (RFC 9111, section 1.2.2)."""

_HOP_BY_HOP = frozenset(
    {"connection", "keep-alive", "te", "trailer", "transfer-encoding", "upgrade"}
    | {"proxy-authenticate", "proxy-authentication-info", "proxy-authorization", "proxy-connection"}
)
_MEMBER = re.compile(r'(?:[^,"]|"(?:[^"\\]|\\.?)*"?)+')


def lowered(headers: Iterable[tuple[str, str]]) -> list[tuple[str, str]]:
    return [(name.lower(), value) for name, value in headers]


def field_value(headers: Headers, name: str) -> str | None:
    """A field's lines, joined by commas; None if it is absent."""
    lines = [value for key, value in headers if key == name]
    return ", ".join(lines) if lines else None


def members(value: str | None) -> list[str]:
    """The members of a comma-separated list. A comma between quotes separates nothing."""
    return [member for found in _MEMBER.findall(value or "") if (member := found.strip())]


def end_to_end(headers: Headers) -> list[tuple[str, str]]:
    """The fields that a proxy passes on: all but those about one connection."""
    dropped = _HOP_BY_HOP.union(name.lower() for name in members(field_value(headers, "connection")))
    return [(name, value) for name, value in headers if name not in dropped]


def seconds(value: str | None) -> int | None:
    """A whole number of seconds; None if it is absent or malformed."""
    if not value or not value.isascii() or not value.isdigit():
        return None
    return min(int(value.lstrip("0")[:11] or "0"), MAX_SECONDS)


def date_value(headers: Headers, name: str) -> float | None:
    """A field's date as Unix time; None if it is absent or malformed."""
    try:
        date = parsedate_to_datetime(next((value for key, value in headers if key == name), ""))
        return (date if date.tzinfo else date.replace(tzinfo=UTC)).timestamp()
    except (ValueError, OverflowError):
        return None
