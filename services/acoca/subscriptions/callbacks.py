"""Webhook requests: the check on a callback's URL, and one signed attempt (the Standard Webhooks scheme)."""

from __future__ import annotations

import asyncio
import base64
import hmac
import math
import re
import secrets
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

from yarl import URL

from acoca.config import LiveConfig
from acoca.config.push import PushSettings, host_and_port
from acoca.domain.clock import Clock
from acoca.domain.errors import BadRequest
from acoca.domain.quantities import format_duration

if TYPE_CHECKING:
    import aiohttp

_SECRET_PREFIX = "whsec_"
_MAX_URL_CHARACTERS = 2_048
_AMBIGUOUS = re.compile(r"[\x00-\x20\x7f\\]")  # parsers differ on these


@dataclass(frozen=True, slots=True)
class CallbackRequest:
    """One request to a callback.

    It is not repeated after a status in `final_statuses`. `is_last` says that it completes a notification.
    """

    id: str
    url: str
    body: bytes
    method: str = "POST"
    headers: Mapping[str, str] = field(default_factory=dict)
    query: Mapping[str, str] = field(default_factory=dict)
    timeout_s: float = math.inf
    final_statuses: frozenset[int] = frozenset()
    is_last: bool = True


class CallbackOutcome(NamedTuple):
    """How a request ended. `error` is None if the receiver took it, and `status` if it did not answer."""

    error: str | None
    status: int | None = None


def new_secret() -> str:
    return _SECRET_PREFIX + base64.b64encode(secrets.token_bytes(32)).decode()


def signature(secret: str, message_id: str, timestamp: int, body: bytes) -> str:
    key = base64.b64decode(secret.removeprefix(_SECRET_PREFIX))
    digest = hmac.digest(key, f"{message_id}.{timestamp}.".encode() + body, "sha256")
    return f"v1,{base64.b64encode(digest).decode()}"


def allowed_url(written: str, settings: PushSettings, *, has_events: bool = True) -> URL:
    """Send to the very object returned. Raises `BadRequest`, which quotes only the host and port."""
    if len(written) > _MAX_URL_CHARACTERS:
        raise BadRequest(f"The callback's URL is longer than {_MAX_URL_CHARACTERS} characters.")
    if _AMBIGUOUS.search(written):
        raise BadRequest("The callback's URL has a space, backslash or control character. Percent-encode it.")
    try:
        url = URL(written)
        host, port = url.raw_host, url.port
    except ValueError:
        raise BadRequest("The callback's URL has no valid host and port.") from None
    if url.scheme not in ("http", "https") or not host:
        raise BadRequest("The callback's URL must begin with http:// or https://, and a host.")
    if "@" in url.raw_authority:
        raise BadRequest("The callback's URL may not hold a user or password. Check the signature instead.")
    if {(host, port), (host, None)}.isdisjoint(map(host_and_port, settings.callback_hosts)):
        instead = "; or leave the callback out, and read the subscription's events" if has_events else ""
        raise BadRequest(
            f"Callbacks to {url.host_subcomponent}:{port} are not allowed. The operator can add the host to "
            f"push.callback_hosts{instead}."
        )
    return url


class Callbacks:
    """The HTTP client for webhooks.

    It keeps no cookies, reads no proxy settings, follows no redirects and reads no reply's body.
    """

    def __init__(self, config: LiveConfig, clock: Clock) -> None:
        self._config = config
        self._clock = clock
        self._session: aiohttp.ClientSession | None = None

    async def close(self) -> None:
        session, self._session = self._session, None
        if session:
            await session.close()

    async def post(self, request: CallbackRequest, secret: str) -> CallbackOutcome:
        """Errors are reworded, because the library's own messages would quote the URL."""
        settings = self._config.current.push
        try:
            url = allowed_url(request.url, settings)
        except BadRequest as refusal:
            return CallbackOutcome(refusal.detail)

        import aiohttp

        if self._session is None:
            # Each subscription has one request under way at most. In a shared pool, slow receivers
            # would hold up the rest.
            self._session = aiohttp.ClientSession(
                connector=aiohttp.TCPConnector(limit=0),
                cookie_jar=aiohttp.DummyCookieJar(),
                timeout=aiohttp.ClientTimeout(),
                auto_decompress=False,
                headers={"Content-Type": "application/json", "User-Agent": "acoca"},
            )
        timestamp = int(self._clock())
        headers = {
            **request.headers,
            "webhook-id": request.id,
            "webhook-timestamp": str(timestamp),
            "webhook-signature": signature(secret, request.id, timestamp, request.body),
        }
        timeout_s = min(settings.callback_timeout_s, request.timeout_s)
        try:
            async with (
                asyncio.timeout(timeout_s),
                self._session.request(
                    request.method,
                    url,
                    params=request.query or None,
                    data=request.body,
                    headers=headers,
                    allow_redirects=False,
                ) as reply,
            ):
                error = None if 200 <= reply.status < 300 else f"The receiver answered {reply.status}."
                return CallbackOutcome(error, reply.status)
        except TimeoutError:
            return CallbackOutcome(f"The receiver did not answer within {format_duration(timeout_s)}.")
        except aiohttp.ClientSSLError:
            return CallbackOutcome("The receiver's TLS handshake or certificate was not accepted.")
        except aiohttp.ClientConnectorDNSError:
            return CallbackOutcome("The receiver's host name was not found.")
        except aiohttp.ClientConnectorError:
            return CallbackOutcome("No connection to the receiver could be made.")
        except (aiohttp.ClientError, OSError, ValueError):
            return CallbackOutcome("The receiver closed the connection, or did not answer in HTTP.")
