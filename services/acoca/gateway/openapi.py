"""The parts of the OpenAPI document that FastAPI cannot work out from the routes."""

from __future__ import annotations

import asyncio
from typing import Any

import msgspec
from fastapi import FastAPI, Request, Response

from acoca.gateway.problems import Problem, documented
from acoca.singleflight import SingleFlight

KEYED: dict[str, Any] = {"security": [{"key": []}]}
"""For the `openapi_extra` of a route that identifies its caller."""

_REFERENCE = "#/components/schemas/{name}"
_KEY_SCHEME = {
    "type": "http",
    "scheme": "bearer",
    "description": "A consumer's key or the admin key. Not needed on loopback while there are no consumers.",
}


def json_content(shape: type[msgspec.Struct], example: dict[str, Any]) -> dict[str, Any]:
    """Describe a body by the very type that reads or writes it. `DocumentedApi` collects the `$defs`."""
    (schema,), definitions = msgspec.json.schema_components([shape], ref_template=_REFERENCE)
    for definition in definitions.values():
        for member in definition["properties"].values():
            if member.get("format") == "decimal":
                member["type"] = "number"  # Money is written as an exact number, not as msgspec's string.
    return {"application/json": {"schema": {**schema, "$defs": definitions}, "example": example}}


class DocumentedApi(FastAPI):
    """Builds its document in a thread, since that takes a tenth of a second, in which hits must go on."""

    def __init__(self, **options: Any) -> None:
        super().__init__(openapi_url=None, **options)
        self._encoded = b""
        self._building: SingleFlight[None, bytes] = SingleFlight()
        self.add_route("/openapi.json", self._send_document, include_in_schema=False)

    async def paths(self) -> list[str]:
        await self._document()
        return list(self.openapi()["paths"])

    async def _document(self) -> bytes:
        if not self._encoded:
            self._encoded = await self._building.do(None, lambda: asyncio.to_thread(self._encode))
        return self._encoded

    def _encode(self) -> bytes:
        return msgspec.json.encode(self.openapi())

    async def _send_document(self, request: Request) -> Response:
        document = await self._document()
        if prefix := request.scope.get("root_path"):
            document = msgspec.json.encode(self.openapi() | {"servers": [{"url": prefix}]})
        return Response(document, media_type="application/json")

    def openapi(self) -> dict[str, Any]:
        if self.openapi_schema is None:
            _complete(super().openapi())
        return super().openapi()


def _complete(document: dict[str, Any]) -> None:
    components = document.setdefault("components", {})
    components["securitySchemes"] = {"key": _KEY_SCHEME}
    schemas = components.setdefault("schemas", {})
    schemas["Problem"] = Problem.model_json_schema()
    schemas.pop("HTTPValidationError", None)
    schemas.pop("ValidationError", None)
    for operations in document["paths"].values():
        for operation in operations.values():
            responses = operation["responses"]
            responses.pop("422", None)  # An invalid request is a 400 here.
            responses["default"] = documented({500: "Any other error."})[500]
            for body in (operation.get("requestBody", {}), *responses.values()):
                for content in body.get("content", {}).values():
                    schemas.update(content["schema"].pop("$defs", {}))
