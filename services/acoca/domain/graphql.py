"""GraphQL over HTTP, as far as a cache must know it: which requests change data, and which replies failed."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping
from urllib.parse import parse_qsl

MAX_REQUEST_BYTES = 256 * 2**10
"""A larger request is not searched, since that would hold up all others."""

_TOKEN = re.compile(
    r'#[^\r\n]*|"""(?:\\"""|[^"]|"(?!""))*(?:""")?|"(?:\\.|[^"\\])*"?|[{}()]|[$@]?\w+', re.DOTALL
)
_STORED_DOCUMENT = ("extensions", "operationName", "variables", "documentId", "doc_id", "queryId")


def may_write(query_string: str, content_type: str, body: bytes) -> bool:
    """Whether a request holds a mutation or a subscription, or names a document that it does not show."""
    if len(body) > MAX_REQUEST_BYTES or content_type.lower().startswith("multipart/"):
        return True
    try:
        sent = json.loads(body)
    except RecursionError:
        return True
    except ValueError:
        text = body.decode(errors="replace")
        sent = [{"query": text}, *({name: value} for name, value in parse_qsl(text) if name == "query")]
    in_url = [{name: value} for name, value in parse_qsl(query_string) if name == "query"]
    requests = [*(sent if isinstance(sent, list) else [sent]), *in_url]
    return any(_may_write(each) for each in requests if isinstance(each, dict))


def _may_write(request: Mapping[str, object]) -> bool:
    document = request.get("query")
    if not document:
        return any(name in request for name in _STORED_DOCUMENT)
    depth = 0
    for token in _TOKEN.findall(document) if isinstance(document, str) else ():
        if token in ("mutation", "subscription") and depth <= 0:
            return True
        depth += (token in ("{", "(")) - (token in ("}", ")"))
    return False


def reports_errors(body: bytes) -> bool:
    """GraphQL reports a failure under HTTP 200, in `errors`."""
    if b'"errors"' not in body:
        return False
    try:
        reply = json.loads(body)
    except (ValueError, RecursionError):
        return False
    return any(
        isinstance(each, dict) and each.get("errors")
        for each in (reply if isinstance(reply, list) else [reply])
    )
