"""The listening socket. It is bound before anything else starts, so that a port in use fails at once."""

from __future__ import annotations

import asyncio
import errno
import os
import socket
import sys

from acoca.config import Config
from acoca.domain.errors import ConfigError
from acoca.gateway.access import check_listen_address

BACKLOG = 2048
# The processes of a platform that has just been killed may hold the port a moment longer.
_BIND_ATTEMPTS = 10
_BIND_RETRY_S = 0.1


async def listen(config: Config, host: str, port: int) -> socket.socket:
    """Raises `ConfigError` if the address is taken, is not this machine's, or needs keys that are not set."""
    check_listen_address(config, host)
    try:
        found = socket.getaddrinfo(
            host.strip("[]") or None, port, type=socket.SOCK_STREAM, flags=socket.AI_PASSIVE
        )
    except (socket.gaierror, UnicodeError):
        raise ConfigError(f"cannot listen on {host!r}: no such host; give --host an address") from None
    family, *_, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
    for _attempt in range(_BIND_ATTEMPTS):
        try:
            return socket.create_server(address, family=family, backlog=BACKLOG)
        except OSError as error:
            if error.errno != errno.EADDRINUSE:
                reason = os.strerror(error.errno) if error.errno else error
                raise ConfigError(f"cannot listen on {host} port {port}: {reason}") from None
        await asyncio.sleep(_BIND_RETRY_S)
    raise ConfigError(f"port {port} on {host} is already in use; choose another with --port")


def shared_out(listener: socket.socket, count: int) -> list[socket.socket]:
    """A listener for each of `count` processes, in place of the one that showed the port to be free.

    Of processes that accept from one socket, the first to wake takes most connections. Linux spreads them
    evenly over sockets that share a port; other systems give them all to one.
    """
    if count == 1 or sys.platform != "linux":
        return [listener] * count
    address, family = listener.getsockname(), listener.family
    listener.close()
    try:
        return [
            socket.create_server(address, family=family, backlog=BACKLOG, reuse_port=True)
            for _ in range(count)
        ]
    except OSError as error:
        raise ConfigError(f"the workers cannot share port {address[1]}: {error.strerror}") from None


def address_of(listener: socket.socket) -> str:
    host, port, *_ = listener.getsockname()
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
