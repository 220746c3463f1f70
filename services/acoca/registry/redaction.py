"""Redaction of registry entries, for the API's replies.

Every header value, query value and body is hidden, whatever its name. A URL's path is shown, less the
segments that are detected as credentials.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from pydantic import BaseModel

from acoca.config import Consumer
from acoca.config.errors import KeyPath
from acoca.config.loader.variables import expand, variables_in
from acoca.config.validators import PLACEHOLDER
from acoca.domain.credentials import credential_segments

REDACTED = "<redacted>"

_URLS = ("url", "token_url", "proxy", "mqtt")
_NAMED_VALUES = ("headers", "extra")
_USERINFO = re.compile(r"(^|//)[^/?#]*@")
_FIRST_PARAMETER = re.compile(r"[?#;&]")


def redacted(written: Mapping[str, Any], parsed: BaseModel) -> dict[str, Any]:
    """`written` still has its `${NAME}`s. A field that is kept out of the model's `repr` is a secret."""
    return _without_secrets(each_text(written, _without_variables), parsed)


def _without_secrets(shown: dict[str, Any], parsed: BaseModel) -> dict[str, Any]:
    for name, field in type(parsed).model_fields.items():
        key, value = field.alias or name, getattr(parsed, name)
        if key not in shown:
            continue
        if field.repr:
            if isinstance(value, BaseModel) and isinstance(shown[key], dict):
                _without_secrets(shown[key], value)
        elif key in _URLS:
            shown[key] = _url(shown[key], value or "")
        elif key in _NAMED_VALUES:
            shown[key] = dict.fromkeys(shown[key], REDACTED)
        elif key == "key" and isinstance(parsed, Consumer):
            del shown[key]  # Sent back without it, a consumer keeps the one it has.
        else:
            shown[key] = REDACTED
    return shown


def redactions(value: object, path: KeyPath = ()) -> Iterator[KeyPath]:
    """The keys at which `value` holds the marker, as an entry copied from a reply does."""
    if isinstance(value, str) and REDACTED in value:
        yield path
    elif isinstance(value, dict | list):
        for key, member in value.items() if isinstance(value, dict) else enumerate(value):
            yield from redactions(member, (*path, key))


def each_text(value: Any, change: Callable[[str], str]) -> Any:
    if isinstance(value, Mapping):
        return {key: each_text(member, change) for key, member in value.items()}
    if isinstance(value, list):
        return [each_text(member, change) for member in value]
    return change(value) if isinstance(value, str) else value


def _without_variables(text: str) -> str:
    return expand(text, dict.fromkeys(variables_in(text), REDACTED)).replace("${", "$${")


def _url(masked: str, expanded: str) -> str:
    start = _FIRST_PARAMETER.search(masked)
    if start is None and "?" in expanded:
        return REDACTED  # A variable began the query, so what follows it may be a value.
    cut = start.start() if start else len(masked)
    address = _without_path_credentials(_USERINFO.sub(rf"\1{REDACTED}@", masked[:cut]))
    if start is None:
        return address
    if "@" in masked[cut:].partition("?")[0] or (start[0] == "&" and "?" in expanded):
        return REDACTED  # The cut may have fallen within a password or a value.
    parameters, _, fragment = masked[cut:].partition("#")
    shown = parameters[:1] + "&".join(map(_parameter, parameters[1:].split("&")))
    return address + shown + (f"#{REDACTED}" if fragment else "")


def _without_path_credentials(address: str) -> str:
    parts = address.split("/")
    path_start = 3 if "//" in address else 1  # a variable may stand for the scheme and host
    for index in credential_segments(parts[path_start:]):
        parts[path_start + index] = REDACTED
    return "/".join(parts)


def _parameter(parameter: str) -> str:
    name, equals, value = parameter.partition("=")
    if PLACEHOLDER.fullmatch(value) or not parameter:
        return parameter
    # A bare token is a value, and so is one that only ends in base64's padding.
    return f"{name}{equals}{REDACTED}" if value.strip("=") else REDACTED
