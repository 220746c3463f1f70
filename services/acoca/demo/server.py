"""The city's providers over HTTP."""

from __future__ import annotations

import asyncio
import os
import random
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager

from aiohttp import web

from acoca.demo.world import City
from acoca.domain.clock import Clock
from acoca.domain.errors import ConfigError

_SHUTDOWN_GRACE_S = 0.1


def city_app(
    city: City, clock: Clock, rng: random.Random, more: Iterable[web.RouteDef] = ()
) -> web.Application:
    """Besides the providers: `/` lists them, `/calls` counts the requests to each, and `/healthz`."""
    calls = {endpoint.provider: 0 for endpoint in city.endpoints.values()}
    paths = [path for path, endpoint in city.endpoints.items() if endpoint.status == 200]

    async def index(_: web.Request) -> web.Response:
        return web.json_response({"paths": paths})

    async def health(_: web.Request) -> web.Response:
        return web.json_response({"status": "ok"})

    async def count(_: web.Request) -> web.Response:
        return web.json_response(calls)

    async def provide(request: web.Request) -> web.Response:
        reply = city.reply(request.path, clock(), rng)
        if reply is None:
            return web.json_response({"error": "no such provider; / lists them"}, status=404)
        calls[reply.provider] += 1
        await asyncio.sleep(reply.latency_s)
        return web.json_response(reply.document, status=reply.status)

    app = web.Application()
    app.add_routes(
        [
            web.get("/", index),
            web.get("/healthz", health),
            web.get("/calls", count),
            *more,
            web.get("/{_:.+}", provide),
        ]
    )
    return app


@asynccontextmanager
async def running_city(
    seed: int, clock: Clock, *, host: str, port: int, more: Iterable[web.RouteDef] = ()
) -> AsyncIterator[str]:
    """Serve the city and give its base URL. Port 0 takes a free one; `ConfigError` if it cannot listen."""
    app = city_app(City(seed), clock, random.Random(seed), more)
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=_SHUTDOWN_GRACE_S)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host, port).start()
        except (OSError, UnicodeError) as error:
            raise ConfigError(
                f"Cannot listen on {host}:{port}: {_reason(error)}. Choose another --host or --port."
            ) from None
        name = f"[{host}]" if ":" in host else host
        yield f"http://{name}:{runner.addresses[0][1]}"
    finally:
        await runner.cleanup()


def _reason(error: Exception) -> str:
    # asyncio's own text repeats the address. Name look-ups fail with negative numbers.
    number = getattr(error, "errno", None) or 0
    return os.strerror(number).lower() if number > 0 else "no such address on this machine"
