"""How long received bytes lay in a socket before this process read them. Only Linux tells."""

from __future__ import annotations

import socket
import sys
import time
from typing import Any

_LAST_DATA_RECEIVED = slice(52, 56)  # tcpi_last_data_recv in struct tcp_info, in milliseconds
_CLOCK_MONOTONIC_COARSE = 6
_KERNEL_TICK_S = time.clock_getres(_CLOCK_MONOTONIC_COARSE) if sys.platform == "linux" else None


def socket_wait_s(connection: Any) -> float:
    """A lower bound on the time since the last byte arrived: the kernel counts it in whole ticks."""
    if _KERNEL_TICK_S is None:
        return 0.0
    try:
        # uvloop's own `getsockopt` borrows the descriptor too, but by way of the far slower `socket.socket`.
        borrowed = socket.SocketType(socket.AF_INET, socket.SOCK_STREAM, 0, connection.fileno())
        try:
            info = borrowed.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _LAST_DATA_RECEIVED.stop)
        finally:
            borrowed.detach()
    except (OSError, ValueError):  # closed, or not TCP
        return 0.0
    return max(0.0, int.from_bytes(info[_LAST_DATA_RECEIVED], sys.byteorder) / 1000 - _KERNEL_TICK_S)
