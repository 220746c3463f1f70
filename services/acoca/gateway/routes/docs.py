"""`/docs`: Swagger UI, with every file from the platform itself, so that it works offline."""

from __future__ import annotations

import asyncio
from importlib import resources

from fastapi import APIRouter, Response
from fastapi.responses import HTMLResponse

from acoca.domain.errors import NotFound
from acoca.gateway.dependencies import Gateway

# Addresses are relative, so the page also loads behind a proxy that adds a prefix.
_PAGE = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>acoca API</title>
<link rel="icon" href="docs/favicon-32x32.png">
<link rel="stylesheet" href="docs/swagger-ui.css">
<noscript>This page needs JavaScript. It shows <a href="openapi.json">the OpenAPI document</a>.</noscript>
<div id="api"></div>
<script src="docs/swagger-ui-bundle.js"></script>
<script src="docs/start.js"></script>
</html>
"""
_START = 'SwaggerUIBundle({url: "openapi.json", dom_id: "#api", deepLinking: true, validatorUrl: null});\n'
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
}
_FILE_HEADERS = {**_HEADERS, "Cache-Control": "max-age=3600"}
_MEDIA_TYPES = {
    "swagger-ui-bundle.js": "text/javascript",
    "swagger-ui.css": "text/css",
    "favicon-32x32.png": "image/png",
}


def router(gateway: Gateway) -> APIRouter:
    routes = APIRouter(include_in_schema=False)
    loaded: dict[str, bytes] = {}

    @routes.api_route("/docs", methods=["GET", "HEAD"])
    async def docs_page() -> Response:
        return HTMLResponse(_PAGE, headers=_HEADERS)

    @routes.get("/docs/{name}")
    async def docs_file(name: str) -> Response:
        if name == "start.js":
            return Response(_START, media_type="text/javascript", headers=_HEADERS)
        if name not in _MEDIA_TYPES:
            raise NotFound("The documentation page has no such file.")
        if name not in loaded:
            loaded[name] = await asyncio.to_thread(_read, name)
        return Response(loaded[name], media_type=_MEDIA_TYPES[name], headers=_FILE_HEADERS)

    return routes


def _read(name: str) -> bytes:
    return resources.files("fastapi_swagger.resources").joinpath(name).read_bytes()
