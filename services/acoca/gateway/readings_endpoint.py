"""`/v1/providers/NAME/readings` as bare ASGI. FastAPI's routing would cost more than a reading does."""

from __future__ import annotations

import hmac
from collections.abc import Mapping

import msgspec
from starlette.types import Receive, Scope, Send

from acoca.config.ingest import Ingest
from acoca.domain.errors import AcocaError, BadRequest, Forbidden, NotFound, TooLarge, Unauthorized
from acoca.domain.request_id import REQUEST_ID
from acoca.gateway.body import discard_body, read_body
from acoca.gateway.dependencies import Gateway, peer_of
from acoca.gateway.parameters import read_parameters
from acoca.gateway.problems import problem_response
from acoca.gateway.query_endpoint import SEND_WHOLE, WHOLE_BODY
from acoca.gateway.request_ids import ID_HEADER, request_id_for, tagging
from acoca.interfaces.ingest import IngestMessage, IngestReceipt

PREFIX, SUFFIX = "/v1/providers/", "/readings"

_JSON = (b"content-type", b"application/json")
_FIELDS = b"%b: %b\r\ncontent-length: %%d\r\n%b: %%b\r\n" % (*_JSON, ID_HEADER)


def is_readings_path(path: str) -> bool:
    return path.endswith(SUFFIX) and path.startswith(PREFIX) and len(path) > len(PREFIX) + len(SUFFIX)


def is_for_readings(gateway: Gateway, scope: Scope) -> bool:
    """A DELETE of a provider whose own name ends in `SUFFIX` is not."""
    path, method = scope["path"], scope["method"]
    if method == "DELETE":
        return is_readings_path(path) and path[len(PREFIX) :] not in gateway.config.current.providers
    return method == "POST" and is_readings_path(path)


async def serve_readings(gateway: Gateway, scope: Scope, receive: Receive, send: Send) -> None:
    send_whole = scope.pop(SEND_WHOLE, None)
    headers = dict(scope["headers"])
    request_id = request_id_for(headers.get(ID_HEADER))
    try:
        body = msgspec.json.encode(await _ingest(gateway, scope, receive, headers))
    except Exception as error:
        REQUEST_ID.set(request_id.decode())
        await problem_response(error)(scope, receive, tagging(send, request_id))
        return
    if send_whole and send_whole(_FIELDS % (len(body), request_id), body):
        return
    sent_headers = [_JSON, (b"content-length", b"%d" % len(body)), (ID_HEADER, request_id)]
    await send({"type": "http.response.start", "status": 200, "headers": sent_headers})
    await send({"type": "http.response.body", "body": body})


async def _ingest(
    gateway: Gateway, scope: Scope, receive: Receive, headers: dict[bytes, bytes]
) -> IngestReceipt:
    name = scope["path"][len(PREFIX) : -len(SUFFIX)]
    try:
        settings = _authorize(gateway, name, scope, headers)
        query_string = scope["query_string"]
        bound = read_parameters(query_string, {"id", *settings.topic_names}) if query_string else {}
        if headers.get(b"content-encoding", b"identity").lower() != b"identity":
            raise BadRequest("A compressed body is not accepted. Send it without Content-Encoding.")
    except AcocaError:
        await discard_body(receive, headers)
        raise
    body = await _read_message(scope, receive, headers, settings.message_bytes)
    content_type = headers.get(b"content-type", b"").decode("latin-1")
    message = IngestMessage(
        name, body, gateway.clock(), content_type, bound, False, scope["method"] == "DELETE"
    )
    try:
        return await gateway.resolver.ingest(message)
    except AcocaError as error:
        if error.status >= 500:
            raise
        detail = f"The message was refused: {error.detail}."
        raise type(error)(detail, retry_after_s=error.retry_after_s) from None


async def _read_message(scope: Scope, receive: Receive, headers: dict[bytes, bytes], max_bytes: int) -> bytes:
    if (buffer := scope.get(WHOLE_BODY)) and len(buffer) <= max_bytes:
        body = bytes(buffer)
        buffer.clear()  # or an idle connection would keep it
        return body
    try:
        return await read_body(receive, headers, max_bytes)
    except TooLarge:
        raise TooLarge(f"The message is over {max_bytes} bytes (ingest.message_size).") from None


def _authorize(gateway: Gateway, name: str, scope: Scope, headers: Mapping[bytes, bytes]) -> Ingest:
    """The provider's own key, or the admin key. Only the admin learns which providers there are."""
    config = gateway.config.current
    settings = provider.ingest if (provider := config.providers.get(name)) else None
    scheme, _, key = headers.get(b"authorization", b"").partition(b" ")
    is_bearer = scheme.lower() == b"bearer"
    if settings and settings.key and is_bearer and hmac.compare_digest(key.strip(), settings.key.encode()):
        return settings
    # Raises `Unavailable` while the registry, which may have the provider, is unread.
    if not _is_admin(gateway, scope, headers):
        raise Unauthorized(
            "Readings need the provider's ingest key. Send the header 'Authorization: Bearer KEY'."
        )
    if settings is None:
        raise NotFound(f"No provider named {name[:100]!r} has `ingest`.")
    return settings


def _is_admin(gateway: Gateway, scope: Scope, headers: Mapping[bytes, bytes]) -> bool:
    try:
        return gateway.access.identify(peer_of(scope), headers).admin == "write"
    except (Unauthorized, Forbidden):
        return False
