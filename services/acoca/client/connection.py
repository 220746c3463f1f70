"""The httpx settings of both clients, and the mapping of its failures to client errors."""

from __future__ import annotations

import ipaddress
import os
import ssl
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import httpx

from acoca.client.errors import ConnectionFailed

DEFAULT_URL = "http://127.0.0.1:8080"
TIMEOUT_S = 120.0

_LIMITS = httpx.Limits(max_connections=256, max_keepalive_connections=32)


def settings(url: str, key: str | None, timeout_s: float | None) -> dict[str, Any]:
    """For an httpx client, which neither retries nor follows a redirect. Raises `ValueError`."""
    address = _base_url(url)
    key = (key or "").strip()
    if not key.isprintable():
        raise ValueError("The key has a control character in it.")
    secure = address.scheme == "https"
    return {
        "base_url": address,
        "headers": {b"Authorization": f"Bearer {key}".encode()} if key else {},
        "timeout": timeout_s,
        "limits": _LIMITS,
        "trust_env": not _is_this_machine(address.host),
        # Loading the certificates takes longer than a query does.
        "verify": ssl.create_default_context() if secure else ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT),
    }


@contextmanager
def reaching(base_url: httpx.URL) -> Iterator[None]:
    """Raises `ConnectionFailed` in place of httpx's errors."""
    try:
        yield
    except (httpx.RequestError, UnicodeError) as error:  # The second is for a host name that DNS cannot hold.
        url = str(base_url).rstrip("/")
        if isinstance(error, httpx.ConnectError | httpx.ConnectTimeout | UnicodeError):
            raise ConnectionFailed(f"No platform answers at {url} ({_cause(error)}).") from error
        raise ConnectionFailed(f"{url} did not give a complete HTTP reply ({_cause(error)}).") from error


def _cause(error: Exception) -> str:
    if isinstance(error, httpx.TimeoutException):
        return "timed out"
    cause: BaseException | None = error
    while cause:
        if isinstance(cause, ConnectionError) and cause.errno:
            return os.strerror(cause.errno)
        cause = cause.__cause__ or cause.__context__
    return str(error) or type(error).__name__


def _base_url(written: str) -> httpx.URL:
    written = written.strip()
    try:
        address = httpx.URL(written if "://" in written else f"http://{written}")
        usable = address.scheme in ("http", "https") and address.host and address.port != 0
    except (httpx.InvalidURL, ValueError):
        usable = False
    if not usable or not 0 < (address.port or 80) < 2**16 or address.userinfo or {"?", "#"} & set(written):
        # It is not quoted, as it may hold a password.
        raise ValueError(f"The URL is not a base URL such as {DEFAULT_URL}.")
    return address


def _is_this_machine(host: str) -> bool:
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return host.rstrip(".").rpartition(".")[2] == "localhost"
    return address.is_loopback or address.is_unspecified
