"""The local-request check: a request must come from this machine, and not from a web page open on it."""

from __future__ import annotations

import ipaddress
import re
from collections.abc import Mapping
from functools import lru_cache

from acoca.domain.errors import Forbidden

_AUTHORITY = re.compile(rb"(?:\[([0-9a-fA-F:.]{2,45})\]|([\w.-]{1,253}))(?::(\d{1,5}))?")
_ORIGIN = re.compile(rb"https?://(.*)")


@lru_cache(maxsize=256)
def is_loopback(host: str) -> bool:
    """Names are not resolved: a foreign name that points here is just what DNS rebinding uses."""
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return host.lower().removesuffix(".").rpartition(".")[2] == "localhost"
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback


def require_local(peer: str | None, headers: Mapping[bytes, bytes]) -> None:
    """Raises `Forbidden` otherwise. A `peer` of None is a Unix socket."""
    if peer is not None and not is_loopback(peer):
        raise _refusal("this request comes from another machine")
    port = _loopback_port(headers.get(b"host", b"localhost"))
    if port is None:
        raise _refusal("this request's Host is not localhost or a loopback address")
    if b"origin" in headers:
        origin = _ORIGIN.fullmatch(headers[b"origin"])
        if not origin or _loopback_port(origin[1]) != port:
            raise _refusal("this request's Origin is a web page elsewhere")


def _loopback_port(authority: bytes) -> bytes | None:
    """The port as written, if the host is loopback."""
    parts = _AUTHORITY.fullmatch(authority)
    if parts and is_loopback((parts[1] or parts[2]).decode()):
        return parts[3] or b""
    return None


def _refusal(reason: str) -> Forbidden:
    return Forbidden(f"Without a key only this machine is served, and {reason}. Use a consumer's key.")
