"""A reversible form for the names and values that Orion refuses. It drops a whole reply for any one."""

from __future__ import annotations

import re
from base64 import urlsafe_b64decode, urlsafe_b64encode
from collections.abc import Mapping
from dataclasses import replace
from hashlib import sha256
from typing import Any
from urllib.parse import unquote

from acoca.domain.errors import BadRequest
from acoca.domain.turns import give_way, paced
from acoca.gateway.ngsi_v2.schema import NgsiType
from acoca.gateway.ngsi_v2.search import Search
from acoca.gateway.ngsi_v2.simple_query import Statement, Value

_MAX_NAME_CHARS = 256
_BASE64, _DIGEST = "%~", "%_"
# A percent sign is escaped only where it could be taken for an escape. Orion cuts a text at a NUL.
_REFUSED = r"""[<>"'=;()\x00]|%(?=[0-9A-Fa-f]{2})"""
_IN_TEXT = re.compile(_REFUSED)
_IN_NAME = re.compile(rf"{_REFUSED}|[^!-~]|[&?/#]|\A%(?=[~_])|\A.(?=(?<=i)dPattern\Z|(?<=t)ypePattern\Z)")


def escape_name(name: str) -> str:
    """For an id, a type or an attribute's name. Base64 is shorter for most scripts other than Latin."""
    if len(escaped := _IN_NAME.sub(_percent_encoded, name)) > _MAX_NAME_CHARS:
        escaped = _BASE64 + urlsafe_b64encode(name.encode()).decode().rstrip("=")
    return escaped if len(escaped) <= _MAX_NAME_CHARS else _DIGEST + sha256(name.encode()).hexdigest()


def escape_value(value: Any) -> Any:
    if type(value) is str:
        return _IN_TEXT.sub(_percent_encoded, value)
    if type(value) is list:
        return list(map(escape_value, paced(value)))
    if type(value) is dict:
        return {escape_value(key): escape_value(item) for key, item in paced(value.items())}
    return value


def unescape_name(escaped: str, schema: Mapping[str, NgsiType]) -> str:
    """Raises `BadRequest`."""
    if escaped.startswith(_DIGEST):
        for entity_type in schema.values():
            give_way()
            for name in (entity_type.name, *entity_type.attributes):
                if escape_name(name) == escaped:
                    return name
        raise BadRequest(f"{escaped[:100]!r} stands for an id too long for NGSIv2, and cannot be reversed.")
    if not escaped.startswith(_BASE64):
        return _unescape_text(escaped)
    try:
        return urlsafe_b64decode(escaped.removeprefix(_BASE64) + "==").decode()
    except ValueError:
        raise BadRequest(f"{escaped[:100]!r} is not UTF-8 in Base64 after its {_BASE64}.") from None


def unescape_search(search: Search, schema: Mapping[str, NgsiType]) -> Search:
    """Patterns stay as they are, and so apply to the providers' own text. Raises `BadRequest`."""

    def names(escaped: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(unescape_name(each, schema) for each in escaped)

    def statement(given: Statement) -> Statement:
        path = (unescape_name(given.path[0], schema), *map(_unescape_text, given.path[1:]))
        values = given.values if given.operator == "~=" else tuple(map(_unescape_value, paced(given.values)))
        return replace(given, path=path, values=values)

    return replace(
        search,
        selectors=tuple(s._replace(ids=names(s.ids), types=names(s.types)) for s in paced(search.selectors)),
        attrs=names(search.attrs),
        having=names(search.having),
        statements=tuple(map(statement, search.statements)),
        order=tuple(key._replace(name=unescape_name(key.name, schema)) for key in search.order),
        escaped=True,
    )


def _unescape_value(value: Value) -> Value:
    return Value(text := _unescape_text(value.written), text) if type(value.meant) is str else value


def _unescape_text(escaped: str) -> str:
    try:
        return unquote(escaped, errors="strict")
    except UnicodeDecodeError:
        raise BadRequest(
            f"The escapes in {escaped[:100]!r} are not UTF-8. Write a percent sign as %25."
        ) from None


def _percent_encoded(found: re.Match[str]) -> str:
    return "".join(f"%{byte:02X}" for byte in found[0].encode())
