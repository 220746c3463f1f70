"""The JSON format. A reply is decoded as JSON whatever its Content-Type says."""

from __future__ import annotations

import asyncio
import json
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import msgspec

from acoca.config import Provider
from acoca.domain.errors import ProvidersFailed
from acoca.resolver.formats.base import Decoded
from acoca.resolver.formats.charset import read_text, to_utf8

SLICE_BYTES = 128 * 2**10
"""How much is decoded between turns of the event loop."""

_MAX_SPLIT_DEPTH = 6
_SPLITTER: msgspec.json.Decoder[Any] = msgspec.json.Decoder(
    dict[str, msgspec.Raw] | list[msgspec.Raw] | str | int | float | bool | None
)


@dataclass(frozen=True, slots=True)
class JsonFormat:
    """The `Format` of JSON replies."""

    encoding: str | None = None
    accept: str = "application/json, */*;q=0.5"

    def configured(self, provider: Provider) -> JsonFormat:
        return JsonFormat(provider.encoding)

    async def decode(self, body: bytes, content_type: str) -> Decoded:
        utf8, warnings = read_text(body, content_type, self.encoding)
        return Decoded(await _parse(utf8), warnings)


async def parse_json(body: bytes, content_type: str) -> Any:
    """Raises `ProvidersFailed` unless the body is one whole JSON value."""
    return await _parse(to_utf8(body, content_type))


async def _parse(utf8: bytes) -> Any:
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
