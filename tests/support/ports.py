"""Ports for servers that bind late, or that stop and come back."""

import atexit
import socket
import sys


def reserved_port():
    """A port of 127.0.0.1 that the system gives to nobody else until this process ends.

    A socket stays bound to it and never listens. So connections are refused while the server is away, and a
    server that sets SO_REUSEADDR can bind beside it. Only Linux allows that; elsewhere the port is just free.
    """
    holder = socket.socket()
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    holder.bind(("127.0.0.1", 0))
    port = holder.getsockname()[1]
    if sys.platform == "linux":
        atexit.register(holder.close)
    else:
        holder.close()
    return port
