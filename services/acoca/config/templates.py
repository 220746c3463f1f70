"""The `{name}`s in a request's headers and body: where each stands, and so how its value is escaped."""

from __future__ import annotations

import json
import re
from collections.abc import Collection, Iterator, Mapping
from typing import Any, Literal, NamedTuple

from acoca.config.validators import PLACEHOLDER

Syntax = Literal["text", "graphql", "form", "xml"]
Escaping = Literal["none", "literal", "double-quoted", "single-quoted", "percent", "xml"]

_GRAPHQL = re.compile(r"\s*(?:#.*\n\s*)*(?:(?:query|mutation|fragment)\b[^{]*)?\{\s*[A-Za-z_.#]")
_FORM = re.compile(r"[\w.%\[\]-]+=[^\s&]*(?:&[\w.%\[\]-]+=[^\s&]*)*")
_TOKEN = re.compile(rf"{PLACEHOLDER.pattern}|\\.|.", re.DOTALL)
_JSON_STRING_OR_NAME = re.compile(rf'"(?:[^"\\]|\\.)*"|{PLACEHOLDER.pattern}', re.DOTALL)


class TemplateSlot(NamedTuple):
    """A `{name}` in a text, from `start` to `end`."""

    name: str
    start: int
    end: int
    escaping: Escaping


def slots_in(text: str, syntax: Syntax) -> Iterator[TemplateSlot]:
    """In GraphQL, `{name}` is a selection of fields, unless it is in a string or among arguments."""
    quote, parentheses, in_comment = "", 0, False
    for token in _TOKEN.finditer(text):
        written, start = token[0], token.start()
        if in_comment:
            in_comment = written != "\n"
        elif token[1]:
            if quote or parentheses or syntax != "graphql":
                yield TemplateSlot(token[1], start, token.end(), _escaping(syntax, quote))
        elif quote:
            quote = "" if written == quote else quote
        elif written == '"' or (written == "'" and not text[start - 1 : start].isalnum()):  # no apostrophe
            quote = written
        elif syntax == "graphql":
            parentheses += (written == "(") - (written == ")")
            in_comment = written == "#"


def _escaping(syntax: Syntax, quote: str) -> Escaping:
    if syntax in ("form", "xml"):
        return "percent" if syntax == "form" else "xml"
    if quote:
        return "double-quoted" if quote == '"' else "single-quoted"
    return "literal" if syntax == "graphql" else "none"


def member_syntax(text: str) -> Syntax:
    """The syntax of a string within a JSON body."""
    return "graphql" if _GRAPHQL.match(text) and not PLACEHOLDER.match(text.lstrip()) else "text"


def header_syntax(name: str) -> Syntax:
    return "form" if name.lower() == "cookie" else "text"


def body_syntax(text: str, headers: Mapping[str, str]) -> Syntax:
    """The syntax of a body that is not JSON."""
    declared = next((value.lower() for name, value in headers.items() if name.lower() == "content-type"), "")
    if "x-www-form-urlencoded" in declared or _FORM.fullmatch(text.strip()):
        return "form"
    return "xml" if text.lstrip().startswith("<") else member_syntax(text)


def as_json(body: Any) -> Any:
    """A body as a JSON value, with `{name}` outside quotes read as YAML reads it. Other text stays text."""
    if not isinstance(body, str) or not body.lstrip().startswith(("{", "[")):
        return body
    if PLACEHOLDER.fullmatch(body.strip()):
        return body
    try:
        return json.loads(
            _JSON_STRING_OR_NAME.sub(lambda found: f'{{"{found[1]}": null}}' if found[1] else found[0], body)
        )
    except (ValueError, RecursionError):
        return body


def unquoted_name(value: Any) -> str | None:
    """The name in a `{name}` without quotes, which YAML reads as a mapping of that key to null."""
    if isinstance(value, dict) and len(value) == 1:
        ((name, member),) = value.items()
        if member is None and PLACEHOLDER.fullmatch(f"{{{name}}}"):
            return str(name)
    return None


def names_in_headers(headers: Mapping[str, str]) -> set[str]:
    return {slot.name for name, value in headers.items() for slot in slots_in(value, header_syntax(name))}


def names_in_body(body: Any, headers: Mapping[str, str], listed: Collection[str]) -> set[str]:
    """Every `{name}`, listed or not. But `{after: null}` is ordinary JSON unless `after` is listed."""
    document = as_json(body)
    if isinstance(document, str):
        return {slot.name for slot in slots_in(document, body_syntax(document, headers))}
    return set(_names_in_json(document, listed))


def _names_in_json(value: Any, listed: Collection[str], key: str | None = None) -> Iterator[str]:
    if isinstance(value, str):
        yield from (slot.name for slot in slots_in(value, member_syntax(value)))
    elif (name := unquoted_name(value)) and (name in listed or name == key):
        yield name
    elif isinstance(value, dict):
        for inner, member in value.items():
            yield from _names_in_json(str(inner), listed)
            yield from _names_in_json(member, listed, inner)
    elif isinstance(value, list):
        for member in value:
            yield from _names_in_json(member, listed)
