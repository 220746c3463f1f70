"""The measured placement problem, for `acoca place`."""

from __future__ import annotations

from typing import Any

from fastapi import APIRouter, Request, Response

from acoca.domain.errors import NotFound
from acoca.gateway.dependencies import Gateway
from acoca.gateway.openapi import KEYED
from acoca.gateway.parameters import read_parameters
from acoca.gateway.problems import documented
from acoca.gateway.schemas.sites import placement_file

_ERRORS = {
    400: "A parameter was given.",
    401: "No key, or a wrong one.",
    403: "The key is not the admin key.",
    404: "The cache has no sites.",
    503: "Cache operations is unavailable.",
}


def router(gateway: Gateway) -> APIRouter:
    routes = APIRouter(tags=["cache"])

    @routes.get(
        "/v1/cache/placement",
        summary="Get the sites and the measured demand as a placement file",
        responses=documented(_ERRORS),
        openapi_extra=dict(KEYED),
    )
    async def placement(request: Request, response: Response) -> dict[str, Any]:
        gateway.caller(request.scope).require_admin("Reading the cache")
        read_parameters(request.scope["query_string"], {})
        topology = gateway.config.current.cache.sites
        if not topology or not (report := (await gateway.operations.report("", 0, 1)).sites):
            raise NotFound("The cache is on one server. Set cache.sites to spread it over several.")
        response.headers["Cache-Control"] = "no-store"
        return placement_file(report, topology)

    return routes
