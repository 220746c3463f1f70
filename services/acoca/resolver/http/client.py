"""The real HTTP client."""

from __future__ import annotations

import zlib
from collections.abc import Callable
from types import SimpleNamespace
from typing import Self

import aiohttp
from yarl import URL

from acoca.domain.errors import ProvidersFailed
from acoca.interfaces.http import HttpReply, HttpRequest

MAX_CONNECTIONS = 512
# Under the 5 s at which many servers hang up: a request that crosses their close fails, and is billed.
IDLE_CONNECTION_S = 4.0
MAX_HEADER_BYTES = 64 * 2**10

_GZIP_MAGIC = b"\x1f\x8b"
_TOO_LARGE = "the reply is larger than limits.reply_size"
_CUT_OFF = "the reply was cut off"


class AiohttpClient:
    """An `HttpClient` over pooled connections. It keeps no cookies and reads no proxy settings."""

    async def __aenter__(self) -> Self:
        billing = aiohttp.TraceConfig()
        billing.on_request_headers_sent.append(_before_first_byte)
        self._session = aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(limit=MAX_CONNECTIONS, keepalive_timeout=IDLE_CONNECTION_S),
            cookie_jar=aiohttp.DummyCookieJar(),
            timeout=aiohttp.ClientTimeout(),
            auto_decompress=False,
            trace_configs=[billing],
            max_field_size=MAX_HEADER_BYTES,
        )
        # aiohttp sends a GET again when its connection drops, and has no public switch for that.
        self._session._retry_connection = False
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._session.close()

    async def send(self, request: HttpRequest, on_send: Callable[[], None]) -> HttpReply:
        headers = {
            name: value for name, value in request.headers.items() if name.lower() != "accept-encoding"
        }
        try:
            async with self._session.request(
                request.method,
                URL(request.url, encoded=True),
                headers={**headers, "Accept-Encoding": "gzip, deflate"},
                data=request.body,
                allow_redirects=False,
                trace_request_ctx={"on_send": on_send},
            ) as response:
                is_document = 200 <= response.status < 300
                body = await _read(response, request.max_reply_bytes) if is_document else b""
                received = response.headers
                joined = {name.lower(): ", ".join(received.getall(name)) for name in received}
                return HttpReply(response.status, body, joined)
        except (aiohttp.ClientError, aiohttp.http.HttpProcessingError, OSError, ValueError) as error:
            raise ProvidersFailed(_describe(error)) from None


async def _before_first_byte(_session: object, context: SimpleNamespace, _params: object) -> None:
    """aiohttp calls `on_request_headers_sent` before it writes them, whatever the name suggests."""
    context.trace_request_ctx["on_send"]()


def _describe(error: Exception) -> str:
    """In our own words, because aiohttp's name the URL."""
    reasons: tuple[tuple[type[Exception], str], ...] = (
        (aiohttp.ClientConnectorCertificateError, "its TLS certificate was not accepted"),
        (aiohttp.ClientSSLError, "the TLS handshake failed"),
        (aiohttp.ClientConnectorDNSError, "its host name was not found"),
        (aiohttp.ClientConnectorError, "it could not be reached"),
        (aiohttp.ClientPayloadError, _CUT_OFF),
        (aiohttp.ClientConnectionError, "it closed the connection"),
        (OSError, "the connection failed"),
        (ValueError, "its `url` or `headers` do not make a valid request"),
    )
    return next((text for kind, text in reasons if isinstance(error, kind)), "the reply is not valid HTTP")


async def _read(response: aiohttp.ClientResponse, max_bytes: int) -> bytes:
    if (response.content_length or 0) > max_bytes:
        raise ProvidersFailed(_TOO_LARGE)
    start = b""
    while len(start) < len(_GZIP_MAGIC) and (chunk := await response.content.readany()):
        start += chunk
    body = _Body(_window_bits(start, response.headers.get("Content-Encoding", "").lower()), max_bytes)
    body.add(start)
    async for chunk in response.content.iter_any():
        body.add(chunk)
    return body.whole()


def _window_bits(start: bytes, declared: str) -> int | None:
    """zlib's name for the compression. The bytes decide, since gzip is often declared wrongly."""
    if start.startswith(_GZIP_MAGIC):
        return 16 + zlib.MAX_WBITS
    if declared == "deflate" and len(start) > 1:
        has_zlib_header = start[0] & 0x0F == 8 and int.from_bytes(start[:2]) % 31 == 0
        return zlib.MAX_WBITS if has_zlib_header else -zlib.MAX_WBITS
    if declared in ("br", "zstd", "compress"):
        raise ProvidersFailed(f"the reply is compressed with {declared}, which was not offered")
    return None


class _Body:
    """Gathers a body, and never inflates more than one byte past the limit."""

    def __init__(self, window_bits: int | None, max_bytes: int) -> None:
        self._window_bits = window_bits or 0
        self._inflater = zlib.decompressobj(window_bits) if window_bits else None
        self._max_bytes = max_bytes
        self._wire_bytes = 0
        self._data = bytearray()

    def add(self, chunk: bytes) -> None:
        self._wire_bytes += len(chunk)
        if self._wire_bytes > self._max_bytes:
            raise ProvidersFailed(_TOO_LARGE)
        if self._inflater is None:
            self._data += chunk
            return
        while chunk:
            if self._inflater.eof:  # gzip may have several members
                self._inflater = zlib.decompressobj(self._window_bits)
            try:
                self._data += self._inflater.decompress(chunk, self._max_bytes - len(self._data) + 1)
            except zlib.error:
                raise ProvidersFailed("the reply's compression is damaged") from None
            if len(self._data) > self._max_bytes:
                raise ProvidersFailed(_TOO_LARGE)
            chunk = self._inflater.unused_data

    def whole(self) -> bytes:
        if self._inflater is not None and not self._inflater.eof:
            raise ProvidersFailed(_CUT_OFF)
        return bytes(self._data)
