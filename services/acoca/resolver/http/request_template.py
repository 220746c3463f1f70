"""A provider's URL, headers and body, filled with bound values and times. Each stays one value. No I/O."""

from __future__ import annotations

import html
import json
import re
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any, NamedTuple
from urllib.parse import quote
from zoneinfo import ZoneInfo

import msgspec

from acoca.config import Provider
from acoca.config.parameters import EPOCH_FORMATS, ProviderParameter
from acoca.config.templates import (
    Escaping,
    Syntax,
    as_json,
    body_syntax,
    header_syntax,
    member_syntax,
    names_in_body,
    names_in_headers,
    slots_in,
    unquoted_name,
)
from acoca.domain.scalars import to_boolean, to_number
from acoca.resolver.http.headers import overridden
from acoca.resolver.http.urls import escapes_path, filled_url

_JSON_NUMBER = re.compile(r"-?(0|[1-9][0-9]{0,17})(\.[0-9]{1,30})?")
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_SURROGATE = re.compile("[\ud800-\udfff]")
_TYPE_BY_ATTRIBUTE: dict[str | None, str] = {"number": "number", "integer": "number", "boolean": "boolean"}


class FilledRequest(NamedTuple):
    """The first request of a retrieval."""

    url: str
    headers: dict[str, str]
    body: bytes | None


class _Value(NamedTuple):
    """A value as text, and as what it is in JSON where its `{name}` has quotes round it, and has none."""

    text: str
    quoted: Any
    unquoted: Any


class RequestTemplate:
    """The first request of each retrieval from one revision of a provider."""

    def __init__(self, provider: Provider, accept: str) -> None:
        self._provider = provider
        self._zone = ZoneInfo(provider.timezone) if provider.timezone else UTC
        self._times = {name: each for name, each in provider.parameters.items() if each.is_time}
        in_body = names_in_body(provider.body, provider.headers, provider.parameters)
        self._document = as_json(provider.body) if in_body & provider.parameters.keys() else None
        body = provider.body
        self._fixed_body = _encoded({} if body is None and _pages_in_body(provider) else body)
        defaults = {"Accept": accept, "User-Agent": "acoca"}
        if self._fixed_body is not None:
            is_json = not isinstance(body, str) or body.lstrip().startswith(("{", "["))
            defaults["Content-Type"] = "application/json" if is_json else "text/plain; charset=utf-8"
        self._headers = overridden(defaults, provider.headers)

    def fill(self, bound: tuple[str, ...], now: float) -> FilledRequest:
        """`bound` must be sendable."""
        provider = self._provider
        texts = dict(zip(provider.placeholders, bound, strict=True))
        texts |= {name: self._time_text(parameter, now) for name, parameter in self._times.items()}
        url = filled_url(provider.url, texts)
        if not provider.parameters:
            return FilledRequest(url, self._headers, self._fixed_body)
        values = {name: _typed(provider, name, texts[name]) for name in provider.parameters}
        headers = {name: _fill(text, header_syntax(name), values) for name, text in self._headers.items()}
        return FilledRequest(url, headers, self._body(values))

    def _body(self, values: Mapping[str, _Value]) -> bytes | None:
        document = self._document
        if document is None:
            return self._fixed_body
        if isinstance(document, str):
            return _fill(document, body_syntax(document, self._provider.headers), values).encode()
        return msgspec.json.encode(_fill_json(document, values))

    def _time_text(self, parameter: ProviderParameter, now: float) -> str:
        at = now + (parameter.offset_s or 0.0)
        if parameter.format in EPOCH_FORMATS:
            return str(int(at * EPOCH_FORMATS[parameter.format]))
        if parameter.format is None:
            return datetime.fromtimestamp(at, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
        is_utc = re.search(r"(?<!%)Z$", parameter.format)
        return datetime.fromtimestamp(at, UTC if is_utc else self._zone).strftime(parameter.format)


def is_sendable(provider: Provider, bound: tuple[str, ...]) -> bool:
    """False if some value cannot be sent as itself, and so names no entity."""
    texts = dict(zip(provider.placeholders, bound, strict=True))
    if escapes_path(provider.url, texts):
        return False
    for name in provider.parameters.keys() & texts.keys():
        text = texts[name]
        if name in provider.names_outside_url and _SURROGATE.search(text):
            return False
        if name in names_in_headers(provider.headers) and (_CONTROL.search(text) or text != text.strip()):
            return False
        try:
            _typed(provider, name, text)
        except ValueError:
            return False
    return True


def _typed(provider: Provider, name: str, text: str) -> _Value:
    """Raises `ValueError` if the text is not of the parameter's type."""
    parameter = provider.parameter(name)
    kind: str | None = parameter.type
    if parameter.batch or name not in provider.names_outside_url:
        return _Value(text, text, text)
    if kind is None and (parameter.round is not None or parameter.format in EPOCH_FORMATS):
        kind = "number"
    if kind is None and name in provider.attributes:
        kind = _TYPE_BY_ATTRIBUTE.get(provider.attributes[name].type)
    if kind is None:
        is_literal = _JSON_NUMBER.fullmatch(text) or text in ("true", "false")
        return _Value(text, text, json.loads(text) if is_literal else text)
    typed = to_number(text) if kind == "number" else to_boolean(text) if kind == "boolean" else text
    # In JSON that is written as one string, quotes are a choice. In YAML they are not.
    keeps_quotes = isinstance(provider.body, str) and parameter.type is None
    return _Value(text, text if keeps_quotes else typed, typed)


def _fill_json(node: Any, values: Mapping[str, _Value]) -> Any:
    if isinstance(node, str):
        if node[:1] + node[-1:] == "{}" and node[1:-1] in values:
            return values[node[1:-1]].quoted
        return _fill(node, member_syntax(node), values)
    if (name := unquoted_name(node)) and name in values:
        return values[name].unquoted
    if isinstance(node, dict):
        return {_fill(str(key), "text", values): _fill_json(member, values) for key, member in node.items()}
    return [_fill_json(member, values) for member in node] if isinstance(node, list) else node


def _fill(template: str, syntax: Syntax, values: Mapping[str, _Value]) -> str:
    parts, done = [], 0
    for slot in slots_in(template, syntax) if "{" in template else ():
        if slot.name in values:
            parts += [template[done : slot.start], _escaped(values[slot.name], slot.escaping)]
            done = slot.end
    return "".join([*parts, template[done:]])


def _escaped(value: _Value, escaping: Escaping) -> str:
    match escaping:
        case "none":
            return value.text
        case "literal":
            return json.dumps(value.unquoted, ensure_ascii=False)
        case "double-quoted":
            return json.dumps(value.text, ensure_ascii=False)[1:-1]
        case "single-quoted":
            # Doubling is SQL's and OData's way. Where a backslash escapes too, it must not take a quote.
            return value.text.replace("\\", "\\\\").replace("'", "''")
        case "percent":
            return quote(value.text, safe="")
        case "xml":
            return html.escape(value.text)


def _pages_in_body(provider: Provider) -> bool:
    return provider.paging is not None and provider.paging.sent_in == "body"


def _encoded(body: Any) -> bytes | None:
    return None if body is None else body.encode() if isinstance(body, str) else msgspec.json.encode(body)
