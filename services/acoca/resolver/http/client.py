"""The HTTP client for providers, on aiohttp. It sends each request at most once."""

from __future__ import annotations

import re
import ssl
from collections.abc import Callable
from types import SimpleNamespace
from typing import Self

import aiohttp
from yarl import URL

from acoca.domain.errors import ProvidersFailed
from acoca.interfaces.http import HttpReply, HttpRequest, OpenReply
from acoca.resolver.http.body import CUT_OFF, read_body
from acoca.resolver.http.tls import TlsContexts

MAX_CONNECTIONS = 512
# Under the 5 s at which many servers hang up: a request that crosses their close fails, and is billed.
IDLE_CONNECTION_S = 4.0
MAX_HEADER_BYTES = 64 * 2**10

_TRANSPORT_ERRORS = (aiohttp.ClientError, aiohttp.http.HttpProcessingError, OSError, ValueError)
_AUTOMATIC_HEADERS = ("Accept", "Content-Type", "User-Agent")
_is_token = re.compile(rb"[\w!#$%&'*+.^`|~-]+").fullmatch
_CONTROLS = re.compile(rb"[\x00-\x08\x0a-\x1f\x7f]")
_PROXY_LOGIN_REQUIRED = 407
_CERTIFICATE_ALERTS = ("ALERT_CERTIFICATE", "ALERT_BAD_CERTIFICATE", "ALERT_UNKNOWN_CA")


class AiohttpClient:
    """An `HttpClient` over pooled connections. It keeps no cookies and reads no proxy variables."""

    async def __aenter__(self) -> Self:
        self._contexts = TlsContexts()
        billing = aiohttp.TraceConfig()
        billing.on_request_headers_sent.append(_before_first_byte)
        self._session = aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(limit=MAX_CONNECTIONS, keepalive_timeout=IDLE_CONNECTION_S),
            cookie_jar=aiohttp.DummyCookieJar(),
            timeout=aiohttp.ClientTimeout(),
            auto_decompress=False,
            trace_configs=[billing],
            middlewares=(_without_retry,),
            max_field_size=MAX_HEADER_BYTES,
        )
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._session.close()

    async def send(self, request: HttpRequest, on_send: Callable[[], None]) -> HttpReply:
        headers = {
            name: value for name, value in request.headers.items() if name.lower() != "accept-encoding"
        }
        route = request.route
        context = await self._contexts.get(route.tls) if route.tls else None
        try:
            async with self._session.request(
                request.method,
                URL(request.url, encoded=True),
                headers={**headers, "Accept-Encoding": "gzip, deflate"},
                data=request.body,
                allow_redirects=False,
                ssl=context or True,
                proxy=route.proxy,
                trace_request_ctx={"on_send": on_send},
            ) as response:
                if route.proxy and response.status == _PROXY_LOGIN_REQUIRED:
                    raise ProvidersFailed(_proxy_refusal(response.status))
                is_wanted = request.reads_errors or 200 <= response.status < 300
                body = (
                    await read_body(response, request.max_reply_bytes, request.reserve) if is_wanted else b""
                )
                received = response.headers
                joined = {name.lower(): ", ".join(received.getall(name)) for name in received}
                return HttpReply(response.status, body, joined)
        except _TRANSPORT_ERRORS as error:
            raise ProvidersFailed(_describe(error)) from None

    async def open(self, request: HttpRequest, on_send: Callable[[], None]) -> OpenReply:
        route = request.route
        context = await self._contexts.get(route.tls) if route.tls else None
        try:
            response = await self._session.request(
                request.method,
                URL(request.url, encoded=True),
                headers=request.headers,
                skip_auto_headers=_AUTOMATIC_HEADERS,
                data=request.body,
                allow_redirects=False,
                ssl=context or True,
                proxy=route.proxy,
                trace_request_ctx={"on_send": on_send},
            )
        except _TRANSPORT_ERRORS as error:
            raise ProvidersFailed(_describe(error)) from None
        if route.proxy and response.status == _PROXY_LOGIN_REQUIRED:
            response.close()
            raise ProvidersFailed(_proxy_refusal(response.status))
        if not 200 <= response.status < 600:
            response.close()
            raise ProvidersFailed(f"it answered with HTTP {response.status}")
        return _OpenResponse(response)


class _OpenResponse:
    """An `OpenReply`. aiohttp tolerates headers that could not be sent on, so those are mended or dropped."""

    def __init__(self, response: aiohttp.ClientResponse) -> None:
        self._response = response
        self.status = response.status
        self.length = None if "Transfer-Encoding" in response.headers else response.content_length
        self.headers = [
            (name.decode().lower(), _CONTROLS.sub(b" ", value).strip().decode("latin-1"))
            for name, value in response.raw_headers
            if _is_token(name)
        ]

    async def read(self, max_bytes: int) -> bytes:
        try:
            return await self._response.content.read(max_bytes)
        except _TRANSPORT_ERRORS as error:
            raise ProvidersFailed(_describe(error)) from None

    def close(self) -> None:
        self._response.release()  # the connection is used again only if the body was read to its end


async def _without_retry(
    request: aiohttp.ClientRequest, handler: aiohttp.ClientHandlerType
) -> aiohttp.ClientResponse:
    """aiohttp sends a GET again on these errors, which would be a second paid call under one permit."""
    try:
        return await handler(request)
    except (aiohttp.ClientOSError, aiohttp.ServerDisconnectedError) as error:
        raise ProvidersFailed(_describe(error)) from None


async def _before_first_byte(_session: object, context: SimpleNamespace, _params: object) -> None:
    """aiohttp calls `on_request_headers_sent` before it writes them, whatever the name suggests.

    `test_a_request_that_cannot_be_billed_is_not_sent` checks that it still does.
    """
    context.trace_request_ctx["on_send"]()


def _proxy_refusal(status: int) -> str:
    advice = "; check the user and password in `proxy`" if status == _PROXY_LOGIN_REQUIRED else ""
    return f"its proxy answered with HTTP {status}{advice}"


def _describe(error: Exception) -> str:
    """In our own words, because aiohttp's name the URL."""
    if isinstance(error, aiohttp.ClientHttpProxyError):
        return _proxy_refusal(error.status)
    cause = error.__cause__
    if isinstance(cause, ssl.SSLError) and any(alert in str(cause) for alert in _CERTIFICATE_ALERTS):
        return "it asks for a client certificate that it trusts (`tls.cert`)"
    reasons: tuple[tuple[type[Exception], str], ...] = (
        (aiohttp.ClientProxyConnectionError, "its proxy could not be reached"),
        (aiohttp.ClientConnectorCertificateError, "its TLS certificate was not accepted"),
        (aiohttp.ClientSSLError, "the TLS handshake failed"),
        (aiohttp.ClientConnectorDNSError, "its host name was not found"),
        (aiohttp.ClientConnectorError, "it could not be reached"),
        (aiohttp.ClientPayloadError, CUT_OFF),
        (aiohttp.ClientConnectionError, "it closed the connection"),
        (OSError, "the connection failed"),
        (ValueError, "its `url` or `headers` do not make a valid request"),
    )
    return next((text for kind, text in reasons if isinstance(error, kind)), "the reply is not valid HTTP")
