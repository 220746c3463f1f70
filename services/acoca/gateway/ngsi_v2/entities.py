"""The operations that read entities. Each is one query."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from starlette.responses import Response

from acoca.domain.errors import AcocaError, Conflict, NotFound, ProvidersFailed
from acoca.gateway.access import Caller
from acoca.gateway.ngsi_v2.escaping import escape_name
from acoca.gateway.ngsi_v2.headers import JSON, TEXT, TOTAL_COUNT, media_type_for
from acoca.gateway.ngsi_v2.rendering import normalize, render_attributes, render_entity
from acoca.gateway.ngsi_v2.request import Found, NgsiRequest, json_response
from acoca.gateway.ngsi_v2.search import Search, search_in_body, search_in_url
from acoca.gateway.ngsi_v2.translation import NgsiEntity
from acoca.interfaces.query import Status

Given = Mapping[str, str]


async def list_entities(ngsi_request: NgsiRequest, caller: Caller, given: Given) -> Response:
    search = await ngsi_request.in_turns(caller, lambda: ngsi_request.as_configured(search_in_url(given)))
    return await _many(ngsi_request, caller, search)


async def query_entities(ngsi_request: NgsiRequest, caller: Caller, given: Given) -> Response:
    body = await ngsi_request.json_body()
    search = await ngsi_request.in_turns(
        caller, lambda: ngsi_request.as_configured(search_in_body(given, body))
    )
    return await _many(ngsi_request, caller, search)


async def get_entity(ngsi_request: NgsiRequest, caller: Caller, given: Given) -> Response:
    return await _one(ngsi_request, caller, given, lambda *found: json_response(render_entity(*found)))


async def get_attributes(ngsi_request: NgsiRequest, caller: Caller, given: Given) -> Response:
    return await _one(ngsi_request, caller, given, lambda *found: json_response(render_attributes(*found)))


async def get_attribute(ngsi_request: NgsiRequest, caller: Caller, given: Given) -> Response:
    return await _one(ngsi_request, caller, given, lambda *found: json_response(_attribute(*found)))


async def get_value(ngsi_request: NgsiRequest, caller: Caller, given: Given) -> Response:
    def present(entity: NgsiEntity, search: Search, status: Status) -> Response:
        value = _attribute(entity, search, status)["value"]
        offered = (JSON, TEXT) if isinstance(value, dict | list) else (TEXT,)
        return json_response(value, media_type=media_type_for(ngsi_request.headers, *offered))

    return await _one(ngsi_request, caller, given, present)


async def _many(ngsi_request: NgsiRequest, caller: Caller, search: Search) -> Response:
    def present(found: Found) -> Response:
        entities = [render_entity(entity, search, found.status) for entity in found.entities]
        return json_response(entities, {TOTAL_COUNT: str(found.total)} if search.counted else None)

    return await ngsi_request.answer(caller, search, present)


async def _one(
    ngsi_request: NgsiRequest,
    caller: Caller,
    given: Given,
    present: Callable[[NgsiEntity, Search, Status], Response],
) -> Response:
    entity_id = ngsi_request.path["entityId"]
    search = ngsi_request.as_configured(
        search_in_url(given, entity_id, ngsi_request.path.get("attrName", ""))
    )

    def present_the_one(found: Found) -> Response:
        if found.total > 1:
            types = ", ".join(entity.branch.where.type.name for entity in found.entities)
            raise Conflict(f"Entities of several types ({types}) have this id. Pick one with ?type=.")
        if not found.entities:
            raise _missing(f"entity {entity_id[:100]!r}", found.status)
        return present(found.entities[0], search, found.status)

    return await ngsi_request.answer(caller, search, present_the_one)


def _attribute(entity: NgsiEntity, search: Search, status: Status) -> dict[str, Any]:
    (name,) = search.attrs
    if attribute := normalize(entity, search, status).get(escape_name(name) if search.escaped else name):
        return attribute
    raise _missing(f"attribute {name[:100]!r} of this entity", status)


def _missing(what: str, status: Status) -> AcocaError:
    if status == "partial":
        return ProvidersFailed(f"A provider failed or gave only part of its list, and there was no {what}.")
    return NotFound(f"There is no {what}.")
