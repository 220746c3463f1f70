"""Request bodies: read within a bound, and decoded however they were saved."""

from __future__ import annotations

import asyncio
import codecs
import contextlib
import json
import re
from collections.abc import Mapping

from starlette.types import Receive

from acoca.domain.errors import BadRequest, TooLarge

_MAX_DISCARDED_BYTES = 64 * 2**20
_LONGEST_DISCARD_S = 2.0
_CHARSET = re.compile(rb'charset\s*=\s*"?([\w.:-]{1,40})', re.IGNORECASE)
# Python has codecs by these names, but they are no character sets, and some take quadratic time.
_NOT_CHARSETS = {"idna", "punycode", "unicode-escape", "raw-unicode-escape", "undefined"}


async def read_body(receive: Receive, headers: Mapping[bytes, bytes], max_bytes: int) -> bytes:
    """Raises `TooLarge` having held no more than `max_bytes`, or `BadRequest` if the body is cut off."""
    if int(headers.get(b"content-length", 0)) > max_bytes:
        await discard_body(receive, headers)
        raise _too_large(max_bytes)
    body = bytearray()
    while True:
        message = await receive()
        if message["type"] != "http.request":
            raise BadRequest("The connection closed before the body ended.")
        chunk: bytes = message.get("body", b"")
        more = message.get("more_body", False)
        if len(body) + len(chunk) > max_bytes:
            if more:
                await discard_body(receive, {})
            raise _too_large(max_bytes)
        if not more:
            return bytes(body) + chunk if body else chunk
        body += chunk


async def discard_body(receive: Receive, headers: Mapping[bytes, bytes]) -> None:
    """Call before refusing an unread body: a client that is still sending would see only a reset."""
    if b"expect" in headers:
        return  # It sends nothing until it is asked to.
    discarded_bytes = 0
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(_LONGEST_DISCARD_S):
            while discarded_bytes < _MAX_DISCARDED_BYTES and (message := await receive()).get("more_body"):
                discarded_bytes += len(message["body"])


def decode_text(body: bytes, headers: Mapping[bytes, bytes]) -> str:
    """What the first bytes show (a BOM, UTF-16 or UTF-32) counts first, then a declared charset."""
    if headers.get(b"content-encoding", b"identity").lower() != b"identity":
        raise BadRequest("A compressed body is not accepted. Send it without Content-Encoding.")
    encoding = "utf-8"
    if body[:1] >= b"\x80" or 0 in body[:2]:
        encoding = json.detect_encoding(body)
    content_type = headers.get(b"content-type", b"")
    if encoding == "utf-8" and b";" in content_type and (declared := _CHARSET.search(content_type)):
        encoding = declared[1].decode()
    try:
        if encoding == "utf-8":
            return body.decode()
        if codecs.lookup(encoding).name in _NOT_CHARSETS:
            raise LookupError(encoding)
        text = body.decode(encoding)
        text.encode()  # UTF-7 can spell a lone surrogate.
    except LookupError:
        raise BadRequest(f"Unknown charset '{encoding}'. Send UTF-8.") from None
    except (UnicodeDecodeError, UnicodeEncodeError) as error:
        raise BadRequest(
            f"The body is not valid {encoding.upper().removesuffix('-SIG')} at position {error.start}. "
            "Send UTF-8, or name the charset in Content-Type."
        ) from None
    return text.removeprefix("\ufeff")


def _too_large(max_bytes: int) -> TooLarge:
    return TooLarge(f"The request body is larger than {max_bytes} bytes.")
