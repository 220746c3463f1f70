"""The operations that describe the service and its types. None calls a provider, and none is billed."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from importlib import metadata
from typing import Any

from starlette.responses import Response

from acoca.domain.errors import NotFound
from acoca.domain.suggest import suggest
from acoca.gateway.ngsi_v2.escaping import escape_name, escape_value, unescape_name
from acoca.gateway.ngsi_v2.headers import TOTAL_COUNT
from acoca.gateway.ngsi_v2.rendering import GEOJSON, TYPES_BY_KIND, typed
from acoca.gateway.ngsi_v2.request import NgsiRequest, json_response
from acoca.gateway.ngsi_v2.schema import NgsiAttribute, NgsiType
from acoca.gateway.ngsi_v2.search import options_of, page_of
from acoca.interfaces.operations import MAX_LISTED, CacheOperations

_ORION_VERSION = "3.6.0"  # the oldest that FiLiP takes without complaint
_VERSIONS = {"orion": {"version": _ORION_VERSION}, "acoca": {"version": metadata.version("acoca")}}
_NO_DETAIL = "noAttrDetail"
_RESOURCES = ("entities", "types", "subscriptions", "registrations")


async def get_version(ngsi_request: NgsiRequest, given: Mapping[str, str]) -> Response:
    return json_response(_VERSIONS)


async def get_entry_point(ngsi_request: NgsiRequest, given: Mapping[str, str]) -> Response:
    return json_response({f"{name}_url": f"/v2/{name}" for name in _RESOURCES})


async def list_nothing(ngsi_request: NgsiRequest, given: Mapping[str, str]) -> Response:
    """The entry point must link to registrations, and none can be made."""
    page_of(given)
    return json_response([], {TOTAL_COUNT: "0"} if options_of(given, ("count",)) else None)


async def list_types(ngsi_request: NgsiRequest, given: Mapping[str, str]) -> Response:
    options, (limit, offset) = options_of(given, ("count", "values", _NO_DETAIL)), page_of(given)
    page = list(ngsi_request.schema.values())[offset : offset + limit]
    headers = {TOTAL_COUNT: str(len(ngsi_request.schema))} if "count" in options else None
    spell = escape_name if ngsi_request.is_escaped else str
    if "values" in options:
        return json_response([spell(each.name) for each in page], headers)
    listed = [{"type": spell(each.name), **await _summary(each, ngsi_request, options)} for each in page]
    return json_response(listed, headers)


async def get_type(ngsi_request: NgsiRequest, given: Mapping[str, str]) -> Response:
    options, name = options_of(given, (_NO_DETAIL,)), ngsi_request.path["entityType"]
    if ngsi_request.is_escaped:
        name = unescape_name(name, ngsi_request.schema)
    if name not in ngsi_request.schema:
        raise NotFound(f"There is no type {name[:100]!r}. {suggest(name, ngsi_request.schema)}")
    return json_response(await _summary(ngsi_request.schema[name], ngsi_request, options))


async def _summary(
    entity_type: NgsiType, ngsi_request: NgsiRequest, options: Collection[str]
) -> dict[str, Any]:
    spell = escape_name if ngsi_request.is_escaped else str
    attrs = {
        spell(name): {"types": [] if _NO_DETAIL in options else _types_of(each, entity_type, ngsi_request)}
        for name, each in entity_type.attributes.items()
    }
    return {"attrs": attrs, "count": await _known_count(entity_type, ngsi_request.gateway.operations)}


def _types_of(attribute: NgsiAttribute, entity_type: NgsiType, ngsi_request: NgsiRequest) -> list[str]:
    geojson = ngsi_request.gateway.config.current.ngsi.geojson
    if attribute.kind in TYPES_BY_KIND:
        return [GEOJSON if geojson and attribute.kind == "point" else TYPES_BY_KIND[attribute.kind]]
    values = [provider.static.get(attribute.name) for provider in entity_type.providers.values()]
    values = escape_value(values) if ngsi_request.is_escaped else values
    return sorted({typed(attribute, value, geojson)[0] for value in values if value is not None})


async def _known_count(entity_type: NgsiType, operations: CacheOperations) -> int:
    """Providers may give the same entities, so the largest count is taken and not their sum."""
    providers = entity_type.providers
    counts = [len({p.entity for p in providers.values() if p.entity is not None and not p.placeholders})]
    for name, provider in providers.items():
        if provider.entity is None and not provider.placeholders:  # a cached "no such entity" has a size too
            held = (await operations.report(name, 0, MAX_LISTED)).page
            counts.append(sum(each.entities for each in held if each.source.revision == provider.revision))
    return max(counts)
