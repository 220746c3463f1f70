"""The JSON format. A reply is decoded as JSON whatever its Content-Type says."""

from __future__ import annotations

import asyncio
import json
from contextlib import suppress
from typing import Any

import msgspec

from acoca.domain.errors import ProvidersFailed
from acoca.resolver.formats.base import Decoded
from acoca.resolver.formats.charset import is_charset_guessed, to_utf8

SLICE_BYTES = 128 * 2**10
"""How much is decoded between turns of the event loop."""

_MAX_SPLIT_DEPTH = 6
_CHARSET_GUESSED = "charset", "not UTF-8 and no other is declared, so text is read as Windows-1252"
_SPLITTER: msgspec.json.Decoder[Any] = msgspec.json.Decoder(
    dict[str, msgspec.Raw] | list[msgspec.Raw] | str | int | float | bool | None
)


class JsonFormat:
    """The `Format` of JSON replies."""

    accept = "application/json, */*;q=0.5"

    async def decode(self, body: bytes, content_type: str) -> Decoded:
        document = await parse_json(body, content_type)
        return Decoded(document, (_CHARSET_GUESSED,) if is_charset_guessed(body, content_type) else ())


async def parse_json(body: bytes, content_type: str) -> Any:
    """Raises `ProvidersFailed` unless the body is one whole JSON value."""
    utf8 = to_utf8(body, content_type)
    with suppress(msgspec.DecodeError, ValueError, RecursionError):
        return await _decode(utf8, 0)
    try:
        # Slower, but takes NaN, half a surrogate pair and a line break in a string: each spoils one value.
        return json.loads(utf8, strict=False)
    except (ValueError, RecursionError):
        raise ProvidersFailed(_describe(utf8)) from None


def _describe(utf8: bytes) -> str:
    first = utf8.lstrip()[:1]
    if not first:
        return "the reply is empty"
    if first == b"<":
        return "the reply is HTML or XML, not JSON"
    return "the reply is cut off or malformed JSON" if first in b"{[" else "the reply is not JSON"


async def _decode(text: bytes | msgspec.Raw, depth: int) -> Any:
    """A large value is split into its members, which only scans it, and decoded a slice at a time."""
    if len(text) <= SLICE_BYTES or depth == _MAX_SPLIT_DEPTH:
        return msgspec.json.decode(text)
    await asyncio.sleep(0)
    value = _SPLITTER.decode(text)
    if not isinstance(value, dict | list):
        return value
    members: Any = value
    decoded_bytes = 0
    for key in list(value) if isinstance(value, dict) else range(len(value)):
        raw = members[key]
        members[key] = msgspec.json.decode(raw) if len(raw) <= SLICE_BYTES else await _decode(raw, depth + 1)
        decoded_bytes += len(raw)
        if decoded_bytes > SLICE_BYTES:
            decoded_bytes = 0
            await asyncio.sleep(0)
    return value
