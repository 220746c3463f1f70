"""Service discovery: from a peer's configured address to the addresses of its replicas."""

from __future__ import annotations

import asyncio
import socket
from collections.abc import AsyncIterator, Callable
from ipaddress import ip_address
from typing import NamedTuple

LOOK_AGAIN_S = 3.0
LOOK_AGAIN_UNKNOWN_S = 0.5
"""While no ready replica is known."""
MAX_ADDRESSES = 256
"""Of one name."""


class PeerAddress(NamedTuple):
    """`target` is as gRPC takes it. `name` is what was configured, and so what a certificate must show."""

    target: str
    name: str


async def endpoints_of(address: str, has_ready: Callable[[], bool]) -> AsyncIterator[set[PeerAddress]]:
    """What `HOST:PORT` or `unix:PATH` stands for: once, or for a name after every look-up.

    A look-up that fails leaves the last addresses standing, so that a fault in DNS cuts nobody off.
    """
    if address.startswith("unix:"):
        yield {PeerAddress(address, "localhost")}
        return
    host, _, port = address.rpartition(":")
    host = host.strip("[]")
    if _is_ip(host):
        yield {_endpoint(host, port, host)}
        return
    found: list[str] = []
    while True:
        found = await look_up(host) or found
        yield {_endpoint(ip, port, host) for ip in sorted(set(found))[:MAX_ADDRESSES]}
        for _ in range(round(LOOK_AGAIN_S / LOOK_AGAIN_UNKNOWN_S)):
            await asyncio.sleep(LOOK_AGAIN_UNKNOWN_S)
            if not (found and has_ready()):
                break


async def look_up(host: str) -> list[str]:
    try:
        entries = await asyncio.get_running_loop().getaddrinfo(host, None, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError):
        return []
    return [str(address[0]) for *_, address in entries]


def _is_ip(host: str) -> bool:
    try:
        ip_address(host)
    except ValueError:
        return False
    return True


def _endpoint(ip: str, port: str, name: str) -> PeerAddress:
    return PeerAddress(f"ipv6:[{ip}]:{port}" if ":" in ip else f"ipv4:{ip}:{port}", name.removesuffix("."))
