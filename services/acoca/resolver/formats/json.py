"""A reply's bytes, read as a JSON document, whatever it says of its type."""

from __future__ import annotations

import asyncio
import codecs
import json
import re
from contextlib import suppress
from typing import Any

import msgspec

from acoca.domain.errors import ProvidersFailed

SLICE_BYTES = 128 * 2**10
"""How much is decoded between turns of the event loop."""

_MAX_SPLIT_DEPTH = 6
_CHARSET = re.compile(r"charset\s*=\s*[\"']?([\w.:-]{1,40})", re.IGNORECASE | re.ASCII)
_SERVER_DEFAULTS = ("ascii", "iso8859-1", "cp1252")
_NOT_CHARSETS = ("idna", "punycode", "unicode-escape", "raw-unicode-escape", "undefined")
_STRAY_BYTES = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(0x80, 0x100)}
_SPLITTER: msgspec.json.Decoder[Any] = msgspec.json.Decoder(
    dict[str, msgspec.Raw] | list[msgspec.Raw] | str | int | float | bool | None
)


async def parse_document(body: bytes, content_type: str) -> Any:
    """Raises `ProvidersFailed` unless the body is one whole JSON value."""
    utf8 = _to_utf8(body, content_type)
    with suppress(msgspec.DecodeError, ValueError, RecursionError):
        return await _decode(utf8, 0)
    try:
        # Slower, but takes NaN, half a surrogate pair and a line break in a string: each spoils one value.
        return json.loads(utf8, strict=False)
    except (ValueError, RecursionError):
        raise ProvidersFailed(_describe(utf8)) from None


def is_charset_guessed(body: bytes, content_type: str) -> bool:
    """Whether some bytes are read as Windows-1252 only for want of a charset that fits them."""
    if body.isascii() or json.detect_encoding(body) not in ("utf-8", "utf-8-sig"):
        return False
    if not _label(content_type).startswith(("utf-", "ascii")):
        return False
    try:
        body.decode()
    except UnicodeDecodeError:
        return True
    return False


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


def _to_utf8(body: bytes, content_type: str) -> bytes:
    """A byte order mark decides first, then the declared charset."""
    detected = json.detect_encoding(body)
    if detected not in ("utf-8", "utf-8-sig"):
        return body.decode(detected, "replace").encode()
    charset = _declared_charset(content_type) if detected == "utf-8" else None
    body = body.removeprefix(codecs.BOM_UTF8)
    if charset is not None:
        with suppress(LookupError, ValueError):
            return body.decode(charset, "replace").encode()
    try:
        if not body.isascii():
            body.decode()
    except UnicodeDecodeError:
        return body.decode(errors="surrogateescape").translate(_STRAY_BYTES).encode()
    return body


def _declared_charset(content_type: str) -> str | None:
    """None where UTF-8, with stray bytes read as Windows-1252, does as well or better.

    Servers label UTF-8 as Latin-1 by default, while true Latin-1 is hardly ever valid UTF-8.
    """
    name = _label(content_type)
    return None if name.startswith("utf-") or name in _SERVER_DEFAULTS else name


def _label(content_type: str) -> str:
    """The codec that the type names, or else UTF-8."""
    match = _CHARSET.search(content_type)
    try:
        name = codecs.lookup(match[1]).name if match else "utf-8"
    except LookupError:
        return "utf-8"
    return "utf-8" if name in _NOT_CHARSETS else name
