"""Which stored replies a write ends (RFC 9111, section 4.4)."""

from __future__ import annotations

from contextlib import suppress
from urllib.parse import urldefrag, urljoin, urlsplit

from acoca.http_cache.headers import Headers

SAFE_METHODS = frozenset({"GET", "HEAD", "OPTIONS", "TRACE"})


def invalidated(method: str, url: str, status: int | None, headers: Headers) -> list[str]:
    """The URLs to purge after a call to `url`: its own, and those on its origin that the reply names.

    A write that was refused changed nothing. One that failed, or got no reply (None), may have taken effect.
    """
    if method in SAFE_METHODS or (status is not None and 400 <= status < 500):
        return []
    urls = [url]
    for name, value in headers:
        if name in ("location", "content-location"):
            with suppress(ValueError):
                named = urldefrag(urljoin(url, value)).url
                if _origin(named) == _origin(url) and named not in urls:
                    urls.append(named)
    return urls


def _origin(url: str) -> tuple[str, str | None, int]:
    parts = urlsplit(url)
    return parts.scheme, parts.hostname, parts.port or (443 if parts.scheme == "https" else 80)
