"""The console: its files, and two routes that serve it alone and so are not in the OpenAPI document."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cache, lru_cache
from hashlib import sha256
from importlib.resources import files
from importlib.resources.abc import Traversable
from typing import Any

from fastapi import APIRouter, Request, Response
from fastapi.responses import JSONResponse
from starlette.exceptions import HTTPException

from acoca.cdql import Compiler
from acoca.config.catalog import build_catalog
from acoca.domain.errors import Forbidden, QueryError, Unauthorized
from acoca.domain.money import to_decimal
from acoca.gateway.access import Caller
from acoca.gateway.dependencies import Gateway
from acoca.gateway.example_queries import examples

_PAGE = "index.html"
_MEDIA_TYPES = {"html": "text/html", "js": "text/javascript", "css": "text/css", "svg": "image/svg+xml"}
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
)
_FILE_HEADERS = {
    "Content-Security-Policy": _POLICY,
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",  # Revalidated each time, so that an upgrade never mixes old and new modules.
}
_DATA_HEADERS = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}


def router(gateway: Gateway) -> APIRouter:
    routes = APIRouter(include_in_schema=False)
    started_at = gateway.clock()
    packaged = examples()

    @lru_cache(maxsize=1)
    def answerable() -> list[dict[str, str]]:
        config = gateway.config.current
        compiler = Compiler(build_catalog(config.providers), config.limits, config.situations)
        return [
            {"title": each.title, "text": each.text} for each in packaged if _compiles(compiler, each.text)
        ]

    gateway.config.follow(lambda _config: answerable.cache_clear())

    @routes.api_route("/", methods=["GET", "HEAD"])
    async def console(request: Request) -> Response:
        return _file(_PAGE, request)

    @routes.get("/console/session")
    async def console_session(request: Request) -> Response:
        """Who is calling. Being nobody yet is an answer here: it is what makes the page ask for a key."""
        try:
            caller = gateway.caller(request.scope)
        except (Unauthorized, Forbidden) as refusal:
            return JSONResponse({"refusal": str(refusal)}, headers=_DATA_HEADERS)
        now = gateway.clock()
        about = {
            "now": now,
            "uptime": now - started_at,
            "currency": gateway.config.current.currency,
        }
        return JSONResponse({**_described(caller), **about}, headers=_DATA_HEADERS)

    @routes.get("/console/examples")
    async def console_examples(request: Request) -> Response:
        """The packaged examples that this configuration can answer."""
        gateway.caller(request.scope)
        return JSONResponse({"examples": answerable()}, headers=_DATA_HEADERS)

    @routes.api_route("/console/{name:path}", methods=["GET", "HEAD"])
    async def console_file(name: str, request: Request) -> Response:
        if name == _PAGE or name not in _files():  # The page's relative URLs hold only at the root.
            raise HTTPException(404)
        return _file(name, request)

    return routes


def _described(caller: Caller) -> dict[str, Any]:
    slas = [
        {
            "name": name,
            "max_age": sla.max_age_s if sla.max_age_s < math.inf else None,
            "freshness": sla.freshness,
            "deadline": sla.deadline_s,
            "priced": sla.is_priced,
            "price": float(to_decimal(sla.price_micros)),
            "penalty": float(to_decimal(sla.penalty_micros)),
        }
        for name, sla in caller.slas.items()
    ]
    return {
        "consumer": caller.consumer,
        "has_key": caller.has_key,
        "admin": caller.admin != "no",
        "writes": caller.admin == "write",
        "slas": slas,
    }


def _compiles(compiler: Compiler, text: str) -> bool:
    try:
        compiler.compile(text, {})
    except QueryError:
        return False
    return True


def _file(name: str, request: Request) -> Response:
    body, media_type, etag = _files()[name]
    headers = {**_FILE_HEADERS, "ETag": etag}
    if etag in request.headers.get("if-none-match", ""):
        return Response(status_code=304, headers=headers)
    return Response(body, media_type=media_type, headers=headers)


@cache
def _files() -> dict[str, tuple[bytes, str, str]]:
    """Each file's body, media type and ETag. A request's path is looked up here, and never on disk."""
    return dict(_walk(files("acoca.gateway") / "console", ""))


def _walk(folder: Traversable, prefix: str) -> Iterator[tuple[str, tuple[bytes, str, str]]]:
    for entry in folder.iterdir():
        if entry.is_dir():
            yield from _walk(entry, f"{prefix}{entry.name}/")
        elif media_type := _MEDIA_TYPES.get(entry.name.rpartition(".")[2]):
            body = entry.read_bytes()
            yield prefix + entry.name, (body, media_type, f'"{sha256(body).hexdigest()[:32]}"')
