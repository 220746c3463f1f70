"""What the platform is measured against and fed by: a bare ASGI app, and providers."""

import json
import math
import random
from functools import cache
from typing import Any

TEN = [{"id": f"p{n}", "free": 3 * n + 1, "price": 2.5} for n in range(10)]
SPACING_DEGREES = 0.001

_ANSWER = json.dumps({"results": {"p": TEN}}).encode()


async def _reply(send: Any, body: bytes) -> None:
    await send(
        {"type": "http.response.start", "status": 200, "headers": [(b"content-length", b"%d" % len(body))]}
    )
    await send({"type": "http.response.body", "body": body})


async def bare(scope: Any, receive: Any, send: Any) -> None:
    """Parses the request and returns ten constant rows: the least that any Python service could do."""
    json.loads((await receive())["body"])
    await _reply(send, _ANSWER)


@cache
def _grid(count: int) -> bytes:
    """The same density at every size, so that one radius holds the same number of rows."""
    side = math.isqrt(count - 1) + 1
    rows = [
        {
            "id": f"g{n}",
            "free": n % 50,
            "at": {"lat": n // side * SPACING_DEGREES, "lon": n % side * SPACING_DEGREES},
        }
        for n in range(count)
    ]
    return json.dumps({"rows": rows}).encode()


def scattered(count: int) -> list[dict[str, Any]]:
    """Random readings at random places, the same in every process."""
    rng = random.Random(count)
    return [
        {
            "id": f"s{n:07}",
            "load": rng.random(),
            "level": rng.randrange(500),
            "lat": rng.random(),
            "lon": rng.random(),
        }
        for n in range(count)
    ]


async def providers(scope: Any, receive: Any, send: Any) -> None:
    _, kind, argument = scope["path"].split("/")
    if kind == "grid":
        await _reply(send, _grid(int(argument)))
    elif kind == "scattered":
        await _reply(send, json.dumps({"rows": scattered(int(argument))}).encode())
    else:
        await _reply(send, json.dumps({"rows": TEN} if kind == "ten" else {"speed": len(argument)}).encode())
