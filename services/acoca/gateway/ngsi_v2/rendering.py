"""Entities and attributes in NGSIv2's representations."""

from __future__ import annotations

import re
from typing import Any

from acoca.cdql.values import identity
from acoca.domain.geo import as_point, is_geojson
from acoca.domain.turns import give_way
from acoca.gateway.ngsi_v2.escaping import escape_name, escape_value
from acoca.gateway.ngsi_v2.schema import NgsiAttribute
from acoca.gateway.ngsi_v2.search import MODIFIED, Search
from acoca.gateway.ngsi_v2.translation import NgsiEntity
from acoca.interfaces.query import Status

GEOJSON = "geo:json"
TYPES_BY_KIND = {
    "number": "Number",
    "boolean": "Boolean",
    "text": "Text",
    "key": "Text",
    "time": "DateTime",
    "point": "geo:point",  # FiLiP 0.8 cannot read geo:json
}
_TYPES_BY_VALUE = {int: "Number", float: "Number", bool: "Boolean", str: "Text"}
_FORBIDDEN_IN_TEXT = re.compile(r"""[<>"'=;()\n]""")  # by Orion or FiLiP


def render_entity(entity: NgsiEntity, search: Search, status: Status) -> Any:
    attributes = render_attributes(entity, search, status)
    if isinstance(attributes, list):
        return attributes
    spell = escape_name if search.escaped else str
    return {"id": spell(entity.row["id"]), "type": spell(entity.branch.where.type.name), **attributes}


def render_attributes(entity: NgsiEntity, search: Search, status: Status) -> dict[str, Any] | list[Any]:
    normalized = normalize(entity, search, status)
    if search.form == "normalized":
        return normalized
    values = {name: attribute["value"] for name, attribute in normalized.items()}
    if search.form == "keyValues":
        return values
    if search.form == "values":
        return list(values.values())
    return list({identity(value): value for value in values.values()}.values())


def normalize(entity: NgsiEntity, search: Search, status: Status) -> dict[str, dict[str, Any]]:
    """A null is an attribute that the entity does not have."""
    give_way()
    with_unit = "*" in search.metadata or "acocaUnit" in search.metadata
    normalized = {}
    for name, attribute in entity.branch.shown.items():
        if (value := entity.row[attribute.name]) is None:
            continue
        metadata = {}
        if attribute.unit and with_unit:  # FiLiP takes a metadatum named `unit` for a UN/CEFACT code
            unit = escape_value(attribute.unit) if search.escaped else attribute.unit
            metadata["acocaUnit"] = {"type": "Text", "value": unit}
        if (time := entity.branch.times.get(name)) and (observed_at := entity.row[time.name]):
            metadata[MODIFIED] = {"type": "DateTime", "value": observed_at}
        if status != "fresh":  # whatever `metadata` asks for, since a broker in between drops the headers
            metadata["acocaStatus"] = {"type": "Text", "value": status}
        ngsi_type, value = typed(attribute, escape_value(value) if search.escaped else value, search.geojson)
        spelt = escape_name(name) if search.escaped else name
        normalized[spelt] = {"type": ngsi_type, "value": value, "metadata": metadata}
    return normalized


def type_of_value(value: Any) -> str:
    if type(value) is str and _FORBIDDEN_IN_TEXT.search(value):
        return "TextUnrestricted"
    return _TYPES_BY_VALUE.get(type(value), "StructuredValue")


def typed(attribute: NgsiAttribute, value: Any, geojson: bool) -> tuple[str, Any]:
    """A value's NGSI type, and the value in that type's form."""
    if attribute.kind == "point" and (point := as_point(value)):
        lat, lon = point
        if geojson:
            return GEOJSON, {"type": "Point", "coordinates": [lon, lat]}
        return TYPES_BY_KIND["point"], f"{lat}, {lon}"
    if geojson and is_geojson(value):
        return GEOJSON, value
    return "DateTime" if attribute.kind == "time" else type_of_value(value), value
