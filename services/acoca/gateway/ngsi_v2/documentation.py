"""How the NGSIv2 operations appear in the OpenAPI document."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any

from acoca.gateway.ngsi_v2.headers import JSON
from acoca.gateway.ngsi_v2.search import DEFAULT_LIMIT, MAX_LIMIT, NgsiQuery
from acoca.gateway.openapi import json_content

_TEXT = {"type": "string", "minLength": 1}
_SCHEMAS = {
    "limit": {"type": "integer", "minimum": 0, "maximum": MAX_LIMIT, "default": DEFAULT_LIMIT},
    "offset": {"type": "integer", "minimum": 0, "default": 0},
}
_MEANINGS = {
    "entityId": "The entity's id.",
    "subscriptionId": "The subscription's id.",
    "attrName": "The attribute's name.",
    "entityType": "The type's name.",
    "id": "Ids, separated by commas.",
    "idPattern": "An RE2 pattern that occurs in the id.",
    "type": "Types, separated by commas.",
    "typePattern": "An RE2 pattern that occurs in the type.",
    "q": "A Simple Query Language filter, such as `free>10;name~=^North`.",
    "mq": "Not supported, and refused.",
    "georel": "`near;minDistance:M;maxDistance:M`, `coveredBy`, `intersects`, `disjoint` or `equals`.",
    "geometry": "`point`, `line`, `box` or `polygon`.",
    "coords": "Pairs of `latitude,longitude`, separated by semicolons.",
    "attrs": "The attributes to return, separated by commas. `*` is all.",
    "metadata": "The metadata to return, separated by commas. `*` is all.",
    "orderBy": "Attributes, `id`, `type` or `geo:distance`, separated by commas. A leading `!` reverses one.",
    "limit": "The most to return.",
    "offset": "How many to skip.",
    "options": "`count`, and `keyValues`, `values` or `unique`. Types: `count`, `values`, `noAttrDetail`.",
    "Fiware-Service": "The tenant, which groups subscriptions and is sent with their notifications.",
    "Fiware-ServicePath": "A path within the tenant, such as `/city/north`.",
    "Acoca-SLA": "By default, the consumer's first SLA.",
}
_ERROR = {
    "type": "object",
    "properties": {"error": {"type": "string"}, "description": {"type": "string"}},
    "required": ["error", "description"],
}
_QUERY = {"entities": [{"idPattern": ".*", "type": "CarPark"}], "expression": {"q": "free>10"}}

QUERY_BODY = {"requestBody": {"required": True, "content": json_content(NgsiQuery, _QUERY)}}


def responses(shape: dict[str, Any], *media_types: str) -> dict[int | str, dict[str, Any]]:
    errors = {"4XX": "Refused, and not billed.", "5XX": "The providers or the platform failed."}
    return {
        200: {"description": "As NGSIv2 has it.", "content": {m: {"schema": shape} for m in media_types}},
        **{key: {"description": text, "content": {JSON: {"schema": _ERROR}}} for key, text in errors.items()},
    }


def parameters(path: str, in_query: Iterable[str], in_header: Iterable[str] = ()) -> dict[str, Any]:
    places = {"path": re.findall(r"\{(\w+)\}", path), "query": in_query, "header": in_header}
    return {
        "parameters": [
            {
                "name": name,
                "in": place,
                "required": place == "path",
                "description": _MEANINGS[name],
                "schema": _SCHEMAS.get(name, _TEXT),
            }
            for place, names in places.items()
            for name in names
        ]
    }
