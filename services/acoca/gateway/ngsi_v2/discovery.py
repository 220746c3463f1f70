"""The operations that describe the service and its types. None calls a provider, and none is billed."""

from __future__ import annotations

from collections.abc import Mapping
from importlib import metadata
from typing import Any

from starlette.responses import Response

from acoca.domain.errors import NotFound
from acoca.domain.suggest import suggest
from acoca.gateway.ngsi_v2.headers import TOTAL_COUNT
from acoca.gateway.ngsi_v2.rendering import TYPES_BY_KIND, type_of_value
from acoca.gateway.ngsi_v2.request import NgsiRequest, json_response
from acoca.gateway.ngsi_v2.schema import NgsiAttribute, NgsiType
from acoca.gateway.ngsi_v2.search import options_of, page_of
from acoca.interfaces.operations import MAX_LISTED, CacheOperations

_ORION_VERSION = "3.6.0"  # the oldest that FiLiP takes without complaint
_VERSIONS = {"orion": {"version": _ORION_VERSION}, "acoca": {"version": metadata.version("acoca")}}
_RESOURCES = ("entities", "types", "subscriptions", "registrations")


async def get_version(ngsi_request: NgsiRequest, given: Mapping[str, str]) -> Response:
    return json_response(_VERSIONS)


async def get_entry_point(ngsi_request: NgsiRequest, given: Mapping[str, str]) -> Response:
    return json_response({f"{name}_url": f"/v2/{name}" for name in _RESOURCES})


async def list_nothing(ngsi_request: NgsiRequest, given: Mapping[str, str]) -> Response:
    """The entry point must link to subscriptions and registrations, and none can be made."""
    page_of(given)
    return json_response([], {TOTAL_COUNT: "0"} if options_of(given, ("count",)) else None)


async def list_types(ngsi_request: NgsiRequest, given: Mapping[str, str]) -> Response:
    options, (limit, offset) = options_of(given, ("count", "values")), page_of(given)
    page = list(ngsi_request.schema.values())[offset : offset + limit]
    headers = {TOTAL_COUNT: str(len(ngsi_request.schema))} if "count" in options else None
    if "values" in options:
        return json_response([each.name for each in page], headers)
    operations = ngsi_request.gateway.operations
    return json_response([{"type": each.name, **await _summary(each, operations)} for each in page], headers)


async def get_type(ngsi_request: NgsiRequest, given: Mapping[str, str]) -> Response:
    name = ngsi_request.path["entityType"]
    if name not in ngsi_request.schema:
        raise NotFound(f"There is no type {name[:100]!r}. {suggest(name, ngsi_request.schema)}")
    return json_response(await _summary(ngsi_request.schema[name], ngsi_request.gateway.operations))


async def _summary(entity_type: NgsiType, operations: CacheOperations) -> dict[str, Any]:
    attrs = {name: {"types": _types_of(each, entity_type)} for name, each in entity_type.attributes.items()}
    return {"attrs": attrs, "count": await _known_count(entity_type, operations)}


def _types_of(attribute: NgsiAttribute, entity_type: NgsiType) -> list[str]:
    if attribute.kind in TYPES_BY_KIND:
        return [TYPES_BY_KIND[attribute.kind]]
    values = (provider.static.get(attribute.name) for provider in entity_type.providers.values())
    return sorted({type_of_value(value) for value in values if value is not None})


async def _known_count(entity_type: NgsiType, operations: CacheOperations) -> int:
    """Providers may give the same entities, so the largest count is taken and not their sum."""
    providers = entity_type.providers
    counts = [len({p.entity for p in providers.values() if p.entity is not None and not p.placeholders})]
    for name, provider in providers.items():
        if provider.entity is None and not provider.placeholders:  # a cached "no such entity" has a size too
            held = (await operations.report(name, 0, MAX_LISTED)).page
            counts.append(sum(each.entities for each in held if each.source.revision == provider.revision))
    return max(counts)
