"""Answering a client's conditional or range request from a whole reply (RFC 9110, sections 13 and 14)."""

from __future__ import annotations

import re

from acoca.http_cache.headers import Headers, date_value, field_value, members

_ANSWERED_HERE = frozenset({"if-none-match", "if-modified-since", "if-range", "range"})

REQUEST_CONTROLS = _ANSWERED_HERE | {"cache-control"}
"""The request fields that can make a hit anything but the stored reply as it is."""

_OF_THE_WHOLE_BODY = frozenset({"content-length", "content-range", "content-md5", "content-digest"})
_NOT_IN_A_304 = _OF_THE_WHOLE_BODY | {"content-type", "content-encoding", "content-language"}
_ONE_RANGE = re.compile(r"bytes=([0-9]{0,18})-([0-9]{0,18})", re.IGNORECASE)


def unconditional(request: Headers) -> list[tuple[str, str]]:
    """The request without the fields that `tailored` answers, so that the API sends a reply worth storing."""
    return [(name, value) for name, value in request if name not in _ANSWERED_HERE]


def has_other_range(request: Headers) -> bool:
    """Whether it asks for a range of anything but bytes, as some APIs page. No stored reply answers that."""
    return any(name == "range" and "bytes" not in value.lower() for name, value in request)


def tailored(request: Headers, status: int, headers: Headers, body: bytes) -> tuple[int, Headers, bytes]:
    """The 304, 206 or 416 that a GET asks for, or else the reply as it is. Several ranges get the whole."""
    if not 200 <= status < 300:
        return status, headers, body
    if _not_modified(request, headers):
        return 304, [(name, value) for name, value in headers if name not in _NOT_IN_A_304], b""
    wanted = _byte_range(field_value(request, "range"), len(body))
    if wanted is None or status != 200 or not _if_range_holds(request, headers):
        return status, headers, body
    if not wanted:
        return 416, [("content-range", f"bytes */{len(body)}"), ("content-length", "0")], b""
    partial = [(name, value) for name, value in headers if name not in _OF_THE_WHOLE_BODY]
    partial.append(("content-range", f"bytes {wanted[0]}-{wanted[-1]}/{len(body)}"))
    partial.append(("content-length", str(len(wanted))))
    return 206, partial, body[wanted.start : wanted.stop]


def _not_modified(request: Headers, headers: Headers) -> bool:
    if (tags := field_value(request, "if-none-match")) is not None:
        etag = field_value(headers, "etag")
        held = {tag.removeprefix("W/") for tag in members(tags)}
        return "*" in held or (etag is not None and etag.removeprefix("W/") in held)
    since = date_value(request, "if-modified-since")
    modified = date_value(headers, "last-modified") or date_value(headers, "date")
    return since is not None and modified is not None and modified <= since


def _if_range_holds(request: Headers, headers: Headers) -> bool:
    held = field_value(request, "if-range")
    if held is None:
        return True
    return not held.startswith("W/") and held in (
        field_value(headers, "etag"),
        field_value(headers, "last-modified"),
    )


def _byte_range(written: str | None, size: int) -> range | None:
    """The offsets asked for: empty if they lie past the end, None if the field is to be ignored."""
    match = _ONE_RANGE.fullmatch(written or "")
    if not match or not size:
        return None
    first, last = match.groups()
    if not first:
        return range(max(0, size - int(last)), size) if last else None
    if not last:
        return range(int(first), size)
    return range(int(first), min(int(last) + 1, size)) if int(first) <= int(last) else None
