"""A noisy consumer: keeps costly queries in flight, over a large list of its own, beside the city's load."""

import json
import random
import secrets
import socket
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from http.client import HTTPConnection, HTTPException
from http.server import BaseHTTPRequestHandler, HTTPServer
from itertools import cycle, islice
from typing import Any
from urllib.parse import urlsplit

ROWS = 10_000
QUERIES = (
    "pull (b.x) define entity a is from Noise, entity b is from Noise where b.x > a.x + 1",
    "pull (e.x) define entity e is from Noise sort by "
    + ", ".join(f"round(e.x * {factor})" for factor in range(1, 101))
    + " limit 1",
    "pull (e.*) define entity e is from Noise where matches(e.id, '[0-8]$')",
)
"""A join that no index serves, a hundred sort keys, and a pattern with a large answer."""


class _List(BaseHTTPRequestHandler):
    def do_GET(self) -> None:
        rng = random.Random(1)
        body = json.dumps([{"id": f"n{number}", "x": rng.random()} for number in range(ROWS)]).encode()
        self.send_response(200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_: Any) -> None:
        pass


@contextmanager
def serving_list() -> Iterator[str]:
    with HTTPServer(("127.0.0.1", 0), _List) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/"
        finally:
            server.shutdown()


def with_noise(city: dict[str, Any], list_url: str) -> dict[str, Any]:
    """The city's configuration, with the list, and keys for a `quiet` and a `noisy` consumer."""
    attributes = {"x": {"type": "number", "lifetime": "1d"}}
    provider = {"type": "Noise", "url": list_url, "id": "id", "attributes": attributes}
    consumers = {
        name: {"key": secrets.token_hex(16), "slas": list(city["slas"])} for name in ("quiet", "noisy")
    }
    return city | {"providers": city["providers"] | {"noise": provider}, "consumers": consumers}


@contextmanager
def asking(url: str, key: str, connections: int) -> Iterator[Counter[str]]:
    """Each connection sends its next query as soon as it has an answer. Counts the outcomes."""
    outcomes: Counter[str] = Counter()
    headers = {"Authorization": f"Bearer {key}", "Content-Type": "application/json"}

    def keep_asking(connection: HTTPConnection, first: int) -> None:
        with suppress(OSError, HTTPException):
            for text in islice(cycle(QUERIES), first, None):
                connection.request("POST", "/v1/query", json.dumps({"query": text}), headers)
                response = connection.getresponse()
                response.read()
                outcomes[f"HTTP {response.status}"] += 1
        outcomes["cut off"] += 1

    with ExitStack() as stack:
        for first in range(connections):
            connection = stack.enter_context(closing(HTTPConnection(urlsplit(url).netloc)))
            connection.auto_open = 0
            connection.connect()
            thread = threading.Thread(target=keep_asking, args=(connection, first))
            thread.start()
            stack.callback(thread.join)
            stack.callback(_hang_up, connection.sock)
        yield outcomes


def _hang_up(connection: socket.socket) -> None:
    with suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)
