"""Vary: which requests a stored reply may answer (RFC 9111, section 4.1)."""

from __future__ import annotations

from collections.abc import Iterable
from hashlib import sha256

from acoca.http_cache.headers import Headers, field_value, members

# Only where the syntax is known can two spellings be taken for one value.
_CASELESS_LISTS = frozenset({"accept-charset", "accept-encoding", "accept-language"})


def vary_names(headers: Headers) -> tuple[str, ...]:
    """The request fields that a reply depends on, sorted. With `*` among them, it answers no other."""
    return tuple(sorted({name.lower() for name in members(field_value(headers, "vary"))}))


def vary_key(names: Iterable[str], request: Headers) -> str:
    """A digest of the request's values for `names`, or "" for no names. Absent and empty values differ."""
    selected = [(name, _normalized(name, field_value(request, name))) for name in names]
    return sha256(ascii(selected).encode()).hexdigest() if selected else ""


def _normalized(name: str, value: str | None) -> str | None:
    if value is None or name not in _CASELESS_LISTS:
        return value
    return ",".join("".join(member.lower().split()) for member in members(value))
