"""The parsing of a query's request body: CDQL alone, or a JSON object that holds it."""

from __future__ import annotations

import json
import re
from typing import Annotated, Any

import msgspec
from msgspec import Meta, Struct

from acoca.config import Limits
from acoca.domain.errors import BadRequest, TooLarge
from acoca.domain.suggest import suggest
from acoca.gateway.parameters import read_parameters

_LEAST_BODY_BOUND_BYTES = 2**20
_SHAPE = 'Send {"query": "…", "params": {…}, "sla": "…"}, or CDQL alone as text/plain.'
_SURROGATE = re.compile("[\ud800-\udfff]")


class QueryBody(Struct, forbid_unknown_fields=True):
    query: Annotated[str, Meta(description="A CDQL pull query.")]
    params: Annotated[dict[str, Any] | None, Meta(description="A value for each $name in the query.")] = None
    sla: Annotated[str | None, Meta(description="By default, the consumer's first SLA.")] = None


_decoder = msgspec.json.Decoder(QueryBody)


def max_body_bytes(limits: Limits) -> int:
    """Room for the longest query with every character escaped, and for its parameters."""
    return max(_LEAST_BODY_BOUND_BYTES, 8 * limits.query_bytes)


def parse_request(text: str, query_string: bytes, limits: Limits) -> tuple[str, bytes, str | None]:
    """The query, its parameters as JSON, and the SLA that was asked for.

    CDQL never begins with a bracket, so the body tells its own kind, whatever content type it came with.
    """
    sla = read_parameters(query_string, ("sla",)).get("sla") if query_string else None
    params_json = b""
    if text.lstrip().startswith(("{", "[")):
        request = _decode(text, limits)
        text = request.query
        if request.params:
            params_json = _encode_params(request.params, limits)
        if request.sla is not None:
            if sla not in (None, request.sla):
                raise BadRequest("The URL and the body name different SLAs. Name one.")
            sla = request.sla
    size_bytes = len(text.encode())
    if size_bytes > limits.query_bytes:
        raise TooLarge(
            f"The query is {size_bytes} bytes long, and limits.query_size is {limits.query_bytes}."
        )
    if not text or text.isspace():
        raise BadRequest(f"The query is empty. {_SHAPE}", line=1, column=1)
    return text, params_json, sla


def _decode(text: str, limits: Limits) -> QueryBody:
    try:
        try:
            return _decoder.decode(text)
        except msgspec.DecodeError as error:
            raise BadRequest(_explain(text, error)) from None
    except RecursionError:
        raise _too_deep(limits) from None


def _explain(text: str, error: msgspec.DecodeError) -> str:
    """The standard library's parser is slower, but says where the fault is."""
    try:
        document = json.loads(text)
    except json.JSONDecodeError as fault:
        reason = fault.msg.removesuffix(" at")
        return f"The body is not valid JSON: {reason} at line {fault.lineno}, column {fault.colno}."
    except ValueError:
        return "The body holds a number with too many digits."
    if _SURROGATE.search(json.dumps(document, ensure_ascii=False)):
        return "The body holds a lone surrogate (\\ud800 to \\udfff), which is not a character."
    fields = QueryBody.__struct_fields__
    for name in document if isinstance(document, dict) else ():
        if name not in fields:
            return f"Unknown field {name[:100]!r}. {suggest(name, fields)}"
    return f"The body cannot be used: {error}. {_SHAPE}"


def _encode_params(params: dict[str, Any], limits: Limits) -> bytes:
    level: list[Any] = [params]
    for _ in range(limits.nesting):
        level = [
            inner
            for outer in level
            for inner in (outer.values() if isinstance(outer, dict) else outer)
            if isinstance(inner, (dict, list))
        ]
        if not level:
            return msgspec.json.encode(params)
    raise _too_deep(limits)


def _too_deep(limits: Limits) -> BadRequest:
    return BadRequest(f"The body's JSON is nested too deeply: limits.nesting is {limits.nesting}.")
