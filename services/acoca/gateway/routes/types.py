"""`/v1/types`: the entity types and attributes that can be queried."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Annotated, Literal

import msgspec
from fastapi import APIRouter, Request, Response
from msgspec import Meta, Struct

from acoca.cdql import parse_situation
from acoca.config import Provider
from acoca.config.catalog import EntityType, build_catalog
from acoca.gateway.dependencies import Gateway
from acoca.gateway.openapi import KEYED, json_content
from acoca.gateway.parameters import read_parameters
from acoca.gateway.problems import documented

_SAMPLES = {"number": "1", "integer": "1", "boolean": "true", "time": "'2026-01-01T00:00:00Z'"}
_TEXT_SAMPLE = "'example'"
_EXAMPLE = {
    "types": [
        {
            "name": "Car",
            "attributes": {
                "vin": {"type": "text", "unit": None, "lifetime": "static"},
                "speed": {"type": "number", "unit": "km/h", "lifetime": 5.0},
            },
            "bind": ["vin"],
            "situations": {"speeding": ["speeding"]},
            "example": "pull (e.*) define entity e is from Car where e.vin = 'example' limit 10",
        }
    ]
}

Lifetime = float | Literal["static", "auto"]


class TypeAttribute(Struct):
    type: Annotated[str | None, Meta(description="Null if the provider's JSON value passes through.")]
    unit: str | None
    lifetime: Annotated[Lifetime, Meta(description="Seconds; the shortest that any provider gives it.")]


class AskableType(Struct):
    name: str
    attributes: Annotated[dict[str, TypeAttribute], Meta(description="Besides `id`, which every entity has.")]
    bind: Annotated[list[str], Meta(description="To read every attribute, fix these with `=` or `in`.")]
    situations: Annotated[dict[str, tuple[str, ...]], Meta(description="Each function's situations.")]
    example: str


class Types(Struct):
    types: list[AskableType]


def router(gateway: Gateway) -> APIRouter:
    routes = APIRouter(tags=["queries"])

    @lru_cache(maxsize=1)
    def document() -> bytes:
        config = gateway.config.current
        functions: dict[str, dict[str, tuple[str, ...]]] = {}
        for situation in map(parse_situation, config.situations):
            for name in situation.types:
                functions.setdefault(name, {})[situation.name] = situation.situations
        catalog = build_catalog(config.providers).values()
        return msgspec.json.encode(
            Types([_described(each, functions.get(each.name, {})) for each in catalog])
        )

    gateway.config.follow(lambda _config: document.cache_clear())

    @routes.get(
        "/v1/types",
        summary="List what can be asked",
        response_class=Response,
        responses={
            200: {"description": "The entity types.", "content": json_content(Types, _EXAMPLE)},
            **documented({401: "No key, or a wrong one."}),
        },
        openapi_extra=KEYED,
    )
    async def types(request: Request) -> Response:
        """Open to every consumer. It tells nothing of where values come from, or what they cost."""
        gateway.caller(request.scope)
        read_parameters(request.scope["query_string"], ())
        return Response(document(), media_type="application/json", headers={"Cache-Control": "no-store"})

    return routes


def _described(entity_type: EntityType, situations: dict[str, tuple[str, ...]]) -> AskableType:
    providers = list(entity_type.providers.values())
    attributes = {
        name: TypeAttribute(info.type, info.unit, _lifetime(name, providers))
        for name, info in entity_type.attributes.items()
    }
    bind = _names_to_bind(providers)
    kinds = {name: attribute.type or "" for name, attribute in attributes.items()}
    conditions = [f"e.{_spelled(name)} = {_SAMPLES.get(kinds.get(name, ''), _TEXT_SAMPLE)}" for name in bind]
    where = f" where {' and '.join(conditions)}" if conditions else ""
    example = f"pull (e.*) define entity e is from {_spelled(entity_type.name)}{where} limit 10"
    return AskableType(entity_type.name, attributes, bind, situations, example)


def _lifetime(name: str, providers: list[Provider]) -> Lifetime:
    giving = [provider for provider in providers if name in provider.attributes]
    if any(name in provider.learnt for provider in giving):
        return "auto"
    shortest_s = min((provider.lifetime_s(name) for provider in giving), default=math.inf)
    return "static" if shortest_s == math.inf else shortest_s


def _names_to_bind(providers: list[Provider]) -> list[str]:
    """A URL's placeholders can stay unbound only if providers without any give all that it would."""
    unbound = [provider for provider in providers if not provider.placeholders]
    given = {name for provider in unbound for name in (*provider.attributes, *provider.static)}
    needed = [
        provider
        for provider in providers
        if not unbound
        or not given >= {*provider.attributes, *provider.static, *provider.placeholders} - {"id"}
    ]
    return list(dict.fromkeys(name for provider in needed for name in provider.placeholders))


def _spelled(name: str) -> str:
    return name if name.isidentifier() else f"`{name}`"
