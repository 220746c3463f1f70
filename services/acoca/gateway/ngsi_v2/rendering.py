"""Entities and attributes in NGSIv2's representations."""

from __future__ import annotations

import re
from typing import Any

from acoca.cdql.values import identity
from acoca.domain.geo import as_point
from acoca.domain.turns import give_way
from acoca.gateway.ngsi_v2.schema import NgsiAttribute
from acoca.gateway.ngsi_v2.search import Search
from acoca.gateway.ngsi_v2.translation import NgsiEntity
from acoca.interfaces.query import Status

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
    return {"id": entity.row["id"], "type": entity.branch.where.type.name, **attributes}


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
    return {
        name: _attribute(attribute, value, with_unit, status)
        for name, attribute in entity.branch.shown.items()
        if (value := entity.row[attribute.name]) is not None
    }


def type_of_value(value: Any) -> str:
    if type(value) is str and _FORBIDDEN_IN_TEXT.search(value):
        return "TextUnrestricted"
    return _TYPES_BY_VALUE.get(type(value), "StructuredValue")


def _attribute(attribute: NgsiAttribute, value: Any, with_unit: bool, status: Status) -> dict[str, Any]:
    metadata = {}
    if attribute.unit and with_unit:  # FiLiP takes a metadatum named `unit` for a UN/CEFACT code
        metadata["acocaUnit"] = {"type": "Text", "value": attribute.unit}
    if status != "fresh":  # whatever `metadata` asks for, since a broker in between drops the headers
        metadata["acocaStatus"] = {"type": "Text", "value": status}
    ngsi_type = "DateTime" if attribute.kind == "time" else type_of_value(value)
    if attribute.kind == "point" and (point := as_point(value)):
        ngsi_type, value = TYPES_BY_KIND["point"], f"{point[0]}, {point[1]}"
    return {"type": ngsi_type, "value": value, "metadata": metadata}
