"""The scenes' providers: a slow one, one with a quota, and one that can be taken down."""

from __future__ import annotations

import asyncio
from collections import deque

from aiohttp import web

from acoca.demo.noise import Noise
from acoca.domain.clock import Clock

BUS_LATENCY_S = 0.8
QUOTA_CALLS, QUOTA_PERIOD_S = 360, 600
_LATENCY_S = 0.2
_HEADWAY_S = 300


class SceneApis:
    """The three APIs. `forecast_calls` counts every request for a forecast."""

    def __init__(self, seed: int, clock: Clock) -> None:
        self._noise = Noise(seed, "scenes")
        self._clock = clock
        self._admitted_at: deque[float] = deque(maxlen=QUOTA_CALLS)
        self.forecast_calls = 0
        self.is_air_down = False

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/buses/{stop}", self._bus),
            web.get("/forecasts/{town}", self._forecast),
            web.get("/air", self._air),
        ]

    async def _bus(self, request: web.Request) -> web.Response:
        due_at = _HEADWAY_S * self._noise.draw(request.match_info["stop"])
        wait_s = int((due_at - self._clock()) % _HEADWAY_S)
        await asyncio.sleep(BUS_LATENCY_S)
        return web.json_response({"wait": wait_s})

    async def _forecast(self, request: web.Request) -> web.Response:
        now = self._clock()
        self.forecast_calls += 1
        if len(self._admitted_at) == QUOTA_CALLS and now - self._admitted_at[0] < QUOTA_PERIOD_S:
            return web.json_response({"error": "quota exceeded"}, status=429)
        self._admitted_at.append(now)
        await asyncio.sleep(_LATENCY_S)
        return web.json_response({"rain": round(50 + 50 * self._noise.drift(request.path, now, 600))})

    async def _air(self, _: web.Request) -> web.Response:
        if self.is_air_down:
            return web.json_response({"error": "down for the demo"}, status=500)
        await asyncio.sleep(_LATENCY_S)
        return web.json_response({"pm25": round(12 + 8 * self._noise.drift("air", self._clock(), 300), 1)})
