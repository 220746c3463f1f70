"""Cross-origin requests (CORS) on the routes that consumers use. The others stay closed to web pages."""

from __future__ import annotations

import re
from collections.abc import Awaitable

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from acoca.config import Config, LiveConfig
from acoca.config.cors import ANY_ORIGIN
from acoca.domain.errors import Forbidden
from acoca.gateway.problems import problem_response
from acoca.gateway.proxy.mount import PREFIX as PROXY_PREFIX
from acoca.gateway.query_endpoint import SEND_WHOLE

_Headers = list[tuple[bytes, bytes]]

_is_for_consumers = re.compile(
    r"/(v1/(query|explain|history|ledger|statistics|subscriptions|types)|v2|proxy)(/|$)"
).match
_is_header_list = re.compile(rb"[\w ,.-]+").fullmatch
_VARY = (b"vary", b"Origin")
_EXPOSED = (
    b"access-control-expose-headers",
    b"X-Request-Id, Retry-After, Location, WWW-Authenticate, Content-Disposition, Fiware-Total-Count, "
    b"Fiware-Correlator, Acoca-Status, Acoca-Cache, Acoca-Age, Acoca-Freshness, Acoca-SLA, Acoca-Warnings",
)
_EXPOSED_BY_A_PROXY = (b"access-control-expose-headers", b"*")
_METHODS = b"GET, POST, PATCH, DELETE"
_is_method = re.compile(rb"[A-Za-z-]{1,32}").fullmatch
_CORS_PREFIX = b"access-control-"
_CORS_LINE = re.compile(rb"^access-control-[^\r]*\r\n", re.MULTILINE | re.IGNORECASE)
_PREFLIGHT = [
    (b"access-control-max-age", b"600"),
    (b"vary", b"Origin, Access-Control-Request-Headers"),
]


class Cors:
    """ASGI middleware that follows `cors.origins`. Starlette's own is fixed at the start, for all routes.

    Cookies mean nothing here, so credentials are never allowed: a page sends its key in a header.
    A proxied API has no say: its preflights are answered here, and its own CORS headers are replaced.
    """

    def __init__(self, app: ASGIApp, config: LiveConfig) -> None:
        self._app = app
        config.follow(self._configure)

    def _configure(self, config: Config) -> None:
        self._origins = {origin.encode() for origin in config.cors.origins}
        self._allows_any = ANY_ORIGIN in config.cors.origins

    def handle(self, scope: Scope, receive: Receive, send: Send) -> Awaitable[None]:
        """Not a coroutine itself, so that a query pays next to nothing while no origin is listed."""
        if not self._origins or scope["type"] != "http" or not _is_for_consumers(scope["path"]):
            return self._app(scope, receive, send)
        headers = dict(scope["headers"])
        origin = headers.get(b"origin")
        if origin is None:
            return self._app(scope, receive, _adding([_VARY], scope, send))
        is_named = origin in self._origins
        allowed = (b"access-control-allow-origin", origin if is_named else b"*")
        is_proxied = scope["path"].startswith(PROXY_PREFIX)
        if scope["method"] == "OPTIONS" and b"access-control-request-method" in headers:
            if is_named or self._allows_any:
                return _answer_preflight(allowed, headers, is_proxied, send)
            refusal = Forbidden("This page's origin is not under cors.origins.")
            return problem_response(refusal)(scope, receive, _adding([_VARY], scope, send))
        if is_named:
            # The local-request check refuses a foreign Origin. One that is named is trusted; "*" is not.
            scope["headers"] = [header for header in scope["headers"] if header[0] != b"origin"]
        exposed = _EXPOSED_BY_A_PROXY if is_proxied else _EXPOSED
        added = [allowed, exposed, _VARY] if is_named or self._allows_any else [_VARY]
        return self._app(scope, receive, _adding(added, scope, send, replaces_cors=is_proxied))


async def _answer_preflight(
    allowed: tuple[bytes, bytes], asked: dict[bytes, bytes], is_proxied: bool, send: Send
) -> None:
    method = asked[b"access-control-request-method"]
    methods = method if is_proxied and _is_method(method) else _METHODS
    headers = [allowed, (b"access-control-allow-methods", methods), *_PREFLIGHT]
    if _is_header_list(names := asked.get(b"access-control-request-headers", b"")):
        headers.append((b"access-control-allow-headers", names))
    await send({"type": "http.response.start", "status": 204, "headers": headers})
    await send({"type": "http.response.body"})


def _adding(headers: _Headers, scope: Scope, send: Send, *, replaces_cors: bool = False) -> Send:
    """Adds them to the response, whether that goes through `send` or through the scope's `SEND_WHOLE`."""
    if send_whole := scope.get(SEND_WHOLE):
        lines = b"".join([b"%b: %b\r\n" % header for header in headers])
        scope[SEND_WHOLE] = lambda fields, body: send_whole(
            (_CORS_LINE.sub(b"", fields) if replaces_cors else fields) + lines, body
        )

    def sending(message: Message) -> Awaitable[None]:
        if message["type"] == "http.response.start":
            own = message.get("headers", ())
            if replaces_cors:
                own = [header for header in own if not header[0].lower().startswith(_CORS_PREFIX)]
            message = {**message, "headers": [*own, *headers]}
        return send(message)

    return sending
