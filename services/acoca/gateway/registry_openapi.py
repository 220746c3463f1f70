"""A collection's routes, as the OpenAPI document describes them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from pydantic import BaseModel

from acoca.gateway.openapi import KEYED
from acoca.gateway.problems import documented
from acoca.interfaces.registry import NOUNS, Kind

_ENVELOPE = {
    "name": {"type": "string", "description": "Needed where the URL or a situation's text does not give it."},
    "origin": {"enum": ["file", "api"], "readOnly": True},
    "conflict": {"type": "string", "readOnly": True, "description": "Why the API's change is not in force."},
}
_NAME = {"name": "name", "in": "path", "required": True, "schema": {"type": "string", "minLength": 1}}
_RESTORE = {
    "name": "restore",
    "in": "query",
    "description": "Undo the API's changes, and go back to what the file says.",
    "schema": {"enum": ["file"]},
}
_KEY_ERRORS = {401: "No key, or a wrong one.", 403: "The key does not allow it."}
_WRITE_ERRORS = {
    400: "The request is wrong. `detail` names the key and the remedy.",
    409: "Another entry stands in the way, and `detail` names it; or the registry is full.",
    503: "The records are out of reach.",
    **_KEY_ERRORS,
}
_BODY_ERRORS = {**_WRITE_ERRORS, 413: "The body is too large."}
_ABSENT = {404: "There is no entry of this name."}


@dataclass(frozen=True, slots=True)
class CollectionSchema:
    """`keys` has a description of each key. With a `text_key`, that key's value may be the whole body."""

    keys: dict[str, str]
    example: dict[str, Any]
    text_key: str | None = None


def keys_of(model: type[BaseModel]) -> dict[str, str]:
    """Without types: the model's are those of parsed values, such as seconds, and not of `500ms`."""
    return {field.alias or name: field.description or "" for name, field in model.model_fields.items()}


def operations(kind: Kind, shape: CollectionSchema) -> dict[str, dict[str, Any]]:
    """By action, the arguments of its route."""
    noun, title = NOUNS[kind], f"{NOUNS[kind].title()}Entry"
    schema = {"$ref": f"#/components/schemas/{title}"}
    definition = {
        "type": "object",
        "description": "As in the configuration file. Replies redact its secrets.",
        "properties": _ENVELOPE | {key: {"description": text} for key, text in shape.keys.items()},
    }

    def content() -> dict[str, Any]:
        return {"schema": {**schema, "$defs": {title: definition}}, "example": shape.example}

    def reply(description: str) -> dict[str, Any]:
        return {"description": description, "content": {"application/json": content()}}

    other = {"application/yaml": content()}
    if shape.text_key:
        other = {"text/plain": {"schema": {"type": "string"}, "example": shape.example[shape.text_key]}}
    body = {"required": True, "content": {"application/json": content(), **other}}
    listing = {"type": "object", "properties": {kind: {"type": "array", "items": schema}}}
    listed = {200: {"description": "The entries.", "content": {"application/json": {"schema": listing}}}}

    def route(
        name: str,
        request: str,
        summary: str,
        replies: dict[int, Any],
        errors: dict[int, str],
        **extra: object,
    ) -> dict[str, Any]:
        return {
            "name": name.lower(),
            "methods": [request.split()[0]],
            "path": f"/v1/{kind}" + ("/{name:path}" if request.endswith(" one") else ""),
            "summary": summary,
            "status_code": next(iter(replies)),
            "responses": {**replies, **documented(errors)},
            "openapi_extra": {**KEYED, **extra},
        }

    created, done = {201: reply("It is new, and in force.")}, {204: {"description": "It is done."}}
    return {
        "list": route(f"list_{kind}", "GET all", f"List the {noun}s", listed, _KEY_ERRORS),
        "create": route(
            f"add_{noun}", "POST all", f"Add one {noun}", created, _BODY_ERRORS, requestBody=body
        ),
        "restore": route(
            f"restore_{kind}",
            "DELETE all",
            f"Go back to the file's {noun}s",
            done,
            _WRITE_ERRORS,
            parameters=[{**_RESTORE, "required": True}],
        ),
        "read": route(
            f"read_{noun}",
            "GET one",
            f"Read one {noun}",
            {200: reply("The entry.")},
            _KEY_ERRORS | _ABSENT,
            parameters=[_NAME],
        ),
        "put": route(
            f"put_{noun}",
            "PUT one",
            f"Add or replace one {noun}",
            {200: reply("It is replaced, and in force."), **created},
            _BODY_ERRORS,
            parameters=[_NAME],
            requestBody=body,
        ),
        "delete": route(
            f"remove_{noun}",
            "DELETE one",
            f"Remove one {noun}, or go back to the file's",
            done,
            _WRITE_ERRORS | _ABSENT,
            parameters=[_NAME, _RESTORE],
        ),
    }
