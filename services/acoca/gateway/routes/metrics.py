"""`GET /metrics`, for Prometheus."""

from __future__ import annotations

import asyncio
from functools import partial

from fastapi import APIRouter, Request, Response

from acoca.domain.errors import AcocaError
from acoca.gateway.dependencies import Gateway
from acoca.gateway.monitoring.platform_metrics import platform_series
from acoca.gateway.monitoring.process_metrics import own_series
from acoca.gateway.monitoring.role_lag import role_lag_series
from acoca.gateway.monitoring.series import CONTENT_TYPE, expose
from acoca.gateway.problems import documented
from acoca.singleflight import SingleFlight


def router(gateway: Gateway) -> APIRouter:
    routes = APIRouter(tags=["health"])
    gateway.workers.own_series = partial(own_series, gateway)

    async def scrape(private: bool) -> bytes:
        shared, lags, own = await asyncio.gather(
            platform_series(gateway, private=private),
            role_lag_series(gateway.workers.shared_dir),
            gateway.workers.series(),
        )
        return await asyncio.to_thread(expose, shared + lags, own, private=private)

    scrapes: SingleFlight[bool, bytes] = SingleFlight()  # So that anonymous callers cannot multiply the work.

    @routes.get(
        "/metrics",
        summary="Read the metrics",
        response_class=Response,
        responses={
            200: {
                "description": "Prometheus text.",
                "content": {"text/plain": {"schema": {"type": "string"}}},
            },
            **documented({401: "A key was sent, and is wrong."}),
        },
        openapi_extra={"security": [{}, {"key": []}]},
    )
    async def metrics(request: Request) -> Response:
        """No key is needed. The admin key adds the series that name consumers or count money."""
        try:
            is_admin = gateway.caller(request.scope).admin != "no"
        except AcocaError as error:
            if error.status == 401 and "authorization" in request.headers:
                raise
            is_admin = False
        body = await scrapes.do(is_admin, partial(scrape, is_admin))
        return Response(body, 200, {"Cache-Control": "no-store"}, CONTENT_TYPE)

    return routes
