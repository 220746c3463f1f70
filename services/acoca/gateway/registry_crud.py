"""The routes that the registry's four collections have in common."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote

import msgspec
from fastapi import APIRouter, HTTPException, Request, Response

from acoca.domain.errors import AcocaError, BadRequest, Forbidden
from acoca.gateway.access import Caller
from acoca.gateway.body import decode_text, discard_body, read_body
from acoca.gateway.dependencies import Gateway
from acoca.gateway.parameters import read_parameters
from acoca.gateway.registry_openapi import CollectionSchema, operations
from acoca.interfaces.registry import MAX_BODY_BYTES, NOUNS, Kind, RegistryEntry


@dataclass(frozen=True, slots=True)
class Collection:
    """`open_to` says whether a consumer may read the entry of a name. Without it, only an admin reads."""

    kind: Kind
    shape: CollectionSchema
    open_to: Callable[[Caller, str], bool] | None = None


def collection_router(gateway: Gateway, collection: Collection) -> APIRouter:
    routes, handlers = APIRouter(tags=["registry"]), _Handlers(gateway, collection)
    for action, options in operations(collection.kind, collection.shape).items():
        routes.add_api_route(endpoint=getattr(handlers, action), response_class=Response, **options)
    _refuse_other_methods(routes, f"/v1/{collection.kind}", ["GET", "POST", "DELETE"])
    _refuse_other_methods(routes, f"/v1/{collection.kind}/{{name:path}}", ["GET", "PUT", "DELETE"])
    return routes


def _refuse_other_methods(routes: APIRouter, path: str, allowed: list[str]) -> None:
    """The framework's own 405 would name only the first of a path's methods."""

    async def refuse() -> None:
        raise HTTPException(405, headers={"Allow": ", ".join(allowed)})

    others = [method for method in ("HEAD", "OPTIONS", "POST", "PUT", "PATCH") if method not in allowed]
    routes.add_api_route(path, refuse, methods=others, include_in_schema=False)


class _Handlers:
    def __init__(self, gateway: Gateway, collection: Collection) -> None:
        self._gateway = gateway
        self._registry = gateway.registry
        self._kind = collection.kind
        self._open_to = collection.open_to
        self._path = f"/v1/{collection.kind}"

    async def list(self, request: Request) -> Response:
        may_read = self._reader(request)
        entries = [_shown(entry) for entry in self._registry.entries(self._kind) if may_read(entry.name)]
        return _json({self._kind: entries})

    async def read(self, request: Request) -> Response:
        name = self._name(request)
        if not self._reader(request)(name):
            raise Forbidden(f"That {NOUNS[self._kind]} is not one of this consumer's.")
        return _json(_shown(self._registry.entry(self._kind, name)))

    async def create(self, request: Request) -> Response:
        return await self._store(request, None)

    async def put(self, request: Request) -> Response:
        return await self._store(request, self._name(request))

    async def delete(self, request: Request) -> Response:
        change = self._registry.restore if self._is_restoring(request) else self._registry.remove
        await change(self._kind, self._name(request))
        return Response(status_code=204)

    async def restore(self, request: Request) -> Response:
        if not self._is_restoring(request):
            raise BadRequest(
                f"Name the {NOUNS[self._kind]} to remove, or add ?restore=file to undo every change to them."
            )
        await self._registry.restore(self._kind, None)
        return Response(status_code=204)

    async def _store(self, request: Request, name: str | None) -> Response:
        headers = dict(request.scope["headers"])
        try:
            self._require_writer(request)
            read_parameters(request.scope["query_string"], ())
        except AcocaError:
            await discard_body(request.receive, headers)
            raise
        body = decode_text(await read_body(request.receive, headers, MAX_BODY_BYTES), headers)
        stored = await self._registry.store(self._kind, name, body)
        shown = _shown(stored.entry) | ({"key": stored.key} if stored.key else {})
        response = _json(shown, 201 if stored.created else 200)
        if stored.created:
            response.headers["Location"] = f"{self._path}/{quote(stored.entry.name, safe='')}"
        return response

    def _name(self, request: Request) -> str:
        """Not the router's parameter, whose pattern would drop a line break at the end."""
        path: str = request.scope["path"]
        return path.removeprefix(f"{self._path}/")

    def _reader(self, request: Request) -> Callable[[str], bool]:
        caller, open_to = self._gateway.caller(request.scope), self._open_to
        as_consumer = caller.has_key and caller.admin == "no" and open_to
        if not as_consumer:
            caller.require_admin(f"Reading {self._path}")
        read_parameters(request.scope["query_string"], ())
        return lambda name: not as_consumer or as_consumer(caller, name)

    def _require_writer(self, request: Request) -> None:
        self._gateway.caller(request.scope).require_admin(f"Changing {self._path}", write=True)

    def _is_restoring(self, request: Request) -> bool:
        self._require_writer(request)
        source = read_parameters(request.scope["query_string"], ["restore"]).get("restore")
        if source not in (None, "file"):
            raise BadRequest("'restore' must be 'file'.")
        return source is not None


def _shown(entry: RegistryEntry) -> dict[str, Any]:
    conflict = {"conflict": entry.conflict} if entry.conflict else {}
    return {"name": entry.name, "origin": entry.origin, **conflict, **entry.shown}


def _json(document: object, status: int = 200) -> Response:
    return Response(msgspec.json.encode(document), status, {"Cache-Control": "no-store"}, "application/json")
