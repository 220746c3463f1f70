"""Revalidating a stored reply with the API (RFC 9111, section 4.3)."""

from __future__ import annotations

from acoca.http_cache.headers import Headers, end_to_end

_CONDITIONS = {"etag": "if-none-match", "last-modified": "if-modified-since"}
# These describe the stored bytes, which a 304 does not change.
_OF_THE_BODY = frozenset(
    {"content-length", "content-encoding", "content-range", "content-md5", "content-digest", "etag"}
)


def validators(stored: Headers) -> list[tuple[str, str]]:
    """The request fields that ask whether a stored reply has changed; none if it has no validator."""
    return list({_CONDITIONS[name]: value for name, value in stored if name in _CONDITIONS}.items())


def freshened(stored: Headers, not_modified: Headers) -> list[tuple[str, str]]:
    """The stored fields, updated by those of a 304. The old `Date` and `Age` go: the age starts anew."""
    updates = [(name, value) for name, value in end_to_end(not_modified) if name not in _OF_THE_BODY]
    replaced = {"date", "age", *(name for name, _ in updates)}
    return [(name, value) for name, value in stored if name not in replaced] + updates
