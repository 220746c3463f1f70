"""Paths whose segments may hold any character. The server decodes %2F before routes are matched."""

from __future__ import annotations

from collections.abc import Mapping
from urllib.parse import quote, unquote, unquote_to_bytes

from acoca.domain.errors import BadRequest

PREFIX = "/v2/"


def routable_path(raw_path: bytes) -> str:
    """The path with each segment percent-encoded in one way, so that only real slashes divide it."""
    return "/".join(quote(unquote_to_bytes(segment), safe="") for segment in raw_path.split(b"/"))


def decoded_segments(segments: Mapping[str, str]) -> dict[str, str]:
    """The parameters of a `routable_path`. Raises `BadRequest`."""
    try:
        return {name: unquote(segment, errors="strict") for name, segment in segments.items()}
    except UnicodeDecodeError:
        raise BadRequest("The URL's path is not valid UTF-8.") from None
