"""The sending of a proxied reply, whole or as it arrives."""

from __future__ import annotations

import logging
import re
from collections.abc import Mapping
from contextlib import suppress

from starlette.types import Scope, Send

from acoca.domain.context import Source
from acoca.domain.errors import AcocaError
from acoca.domain.header_lines import PROXY_PATH, PROXY_URL
from acoca.gateway.arrival import HAS_GONE
from acoca.gateway.proxy.mount import AT_ROOT, PREFIX
from acoca.interfaces.resolver import Resolver

_URL, _PATH = PROXY_URL.encode(), PROXY_PATH.encode()
_is_authority = re.compile(rb"[\w.:\[\]-]{1,300}").fullmatch

_log = logging.getLogger(__name__)


def addressed(lines: bytes, scope: Scope, asked: Mapping[bytes, bytes], name: str) -> bytes:
    """The header lines, with the proxy's address as this client knows it. That is never stored."""
    if _URL not in lines and _PATH not in lines:
        return lines
    path = b"" if AT_ROOT in scope else f"{PREFIX}{name}".encode()
    scheme = b"https" if asked.get(b"x-forwarded-proto") == b"https" else b"http"
    host = asked.get(b"host", b"")
    origin = b"%b://%b" % (scheme, host) if _is_authority(host) else b""
    return lines.replace(_URL, origin + path).replace(_PATH, path)


async def send_head(send: Send, status: int, lines: bytes) -> None:
    headers = [line.partition(b": ")[::2] for line in lines.split(b"\r\n")[:-1]]
    await send({"type": "http.response.start", "status": status, "headers": headers})


async def send_stream(resolver: Resolver, source: Source, stream: str, scope: Scope, send: Send) -> None:
    """One part is held at a time. If the API breaks off so does the response, so that the client can tell."""
    has_gone = scope.get(HAS_GONE, lambda: False)
    try:
        while not has_gone():
            chunk = await resolver.read_stream(source, stream)
            await send({"type": "http.response.body", "body": chunk.data, "more_body": not chunk.is_last})
            if chunk.is_last:
                return
    except AcocaError as error:
        _log.warning("a streamed reply of %s ended early: %s", source.provider, error.detail)
    await close_stream(resolver, source, stream)


async def close_stream(resolver: Resolver, source: Source, stream: str) -> None:
    with suppress(AcocaError):  # it then closes by itself
        await resolver.close_stream(source, stream)
