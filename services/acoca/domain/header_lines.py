"""HTTP headers as the bytes of their lines, the form in which the proxy keeps and sends them."""

from __future__ import annotations

from collections.abc import Iterable

# No header can hold these. They stand for the proxy's address, which differs from client to client.
PROXY_URL = "\x00"
PROXY_PATH = "\x01"


def lines_of(headers: Iterable[tuple[str, str]]) -> bytes:
    return "".join([f"{name}: {value}\r\n" for name, value in headers]).encode("latin-1")


def headers_in(lines: bytes) -> list[tuple[str, str]]:
    parts = (line.partition(": ") for line in lines.decode("latin-1").split("\r\n")[:-1])
    return [(name, value) for name, _, value in parts]
