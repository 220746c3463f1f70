"""`POST /v1/query` as bare ASGI. FastAPI's routing and validation would cost more than a cache hit does."""

from __future__ import annotations

import logging

from starlette.types import Receive, Scope, Send

from acoca.billing.answer import BilledAnswer, encode_answer
from acoca.config import Sla
from acoca.domain.errors import AcocaError
from acoca.domain.request_id import REQUEST_ID, on_behalf_of
from acoca.gateway.access import Caller
from acoca.gateway.arrival import RECEIVED_AT, watch_asker
from acoca.gateway.body import decode_text, discard_body, read_body
from acoca.gateway.dependencies import Gateway, peer_of
from acoca.gateway.problems import problem_response
from acoca.gateway.query_request import max_body_bytes, parse_request
from acoca.gateway.request_ids import ID_HEADER, request_id_for, tagging
from acoca.gateway.send_buffers import CONSUMER, admit_reply
from acoca.interfaces.query import QueryRequest

PATH = "/v1/query"
SEND_WHOLE = "acoca.send_whole"
"""In the scope, if the server offers it: takes a 200's header lines and body, and tells if it sent them."""
WHOLE_BODY = "acoca.whole_body"
"""The server's buffer, if a small body was complete before `SEND_WHOLE` was taken. It saves a `receive`."""

_JSON = (b"content-type", b"application/json")
_FIELDS = b"%b: %b\r\ncontent-length: %%d\r\n%b: %%b\r\n" % (*_JSON, ID_HEADER)
_log = logging.getLogger(__name__)


async def serve_query(gateway: Gateway, scope: Scope, receive: Receive, send: Send) -> None:
    """The server does not cancel this when a caller hangs up, so only a long evaluation goes unbilled."""
    send_whole = scope.pop(SEND_WHOLE, None)  # it refers to the scope, so left there it would be a cycle
    headers = dict(scope["headers"])
    request_id = request_id_for(headers.get(ID_HEADER))
    try:
        caller, sla, request = await _read_query_request(
            gateway, scope, receive, headers, request_id.decode()
        )
        billed = await gateway.queries.ask(
            caller.consumer,
            sla,
            request,
            lambda answer: admit_reply(scope, len(answer.results_json)),
            scope.get(RECEIVED_AT),
        )
        body = encode_answer(billed, request.sla)
    except Exception as error:
        with on_behalf_of(request_id.decode()):  # reset after, as the next query may share this task
            response = problem_response(error)
            _log.debug("query ended with %d", response.status_code)
        if response.status_code < 500:
            gateway.query_stats.refusals[response.status_code] += 1
        await response(scope, receive, tagging(send, request_id))
        return
    if _log.isEnabledFor(logging.DEBUG):
        _log_answer(caller, request, billed)
    if send_whole and send_whole(_FIELDS % (len(body), request_id), body):
        return
    sent_headers = [_JSON, (b"content-length", b"%d" % len(body)), (ID_HEADER, request_id)]
    await send({"type": "http.response.start", "status": 200, "headers": sent_headers})
    await send({"type": "http.response.body", "body": body})


def _log_answer(caller: Caller, request: QueryRequest, billed: BilledAnswer) -> None:
    """Without the query's text or parameters, which may be personal."""
    facts = caller.consumer, request.sla, billed.answer.status, billed.answer.cache, billed.elapsed_s
    with on_behalf_of(request.request_id):
        _log.debug("query of %s under %s: %s, %s, in %.6f s", *facts)


async def read_query_request(
    gateway: Gateway, scope: Scope, receive: Receive
) -> tuple[Caller, Sla, QueryRequest]:
    """For the other routes that take a query. It counts towards the caller's rate limit."""
    return await _read_query_request(gateway, scope, receive, dict(scope["headers"]), REQUEST_ID.get())


async def _read_query_request(
    gateway: Gateway, scope: Scope, receive: Receive, headers: dict[bytes, bytes], request_id: str
) -> tuple[Caller, Sla, QueryRequest]:
    watch_asker(scope)  # first, since this task may have served another connection
    try:
        caller = gateway.access.identify(peer_of(scope), headers)
        scope[CONSUMER] = caller.consumer
        if caller.rate_limit:
            gateway.rate_limits.spend(caller.consumer, caller.rate_limit)
    except AcocaError:
        await discard_body(receive, headers)
        raise
    config = gateway.config.current
    limits = config.limits
    max_bytes = max_body_bytes(limits)
    if (buffer := scope.get(WHOLE_BODY)) and len(buffer) <= max_bytes:
        body = bytes(buffer)
        buffer.clear()  # or an idle connection would keep it
    else:
        body = await read_body(receive, headers, max_bytes)
    # Taken after the body, or a consumer could collect penalties by sending slowly.
    arrived_at = gateway.clock()
    text, params_json, asked_sla = parse_request(decode_text(body, headers), scope["query_string"], limits)
    sla_name, sla = caller.pick_sla(asked_sla)
    site = config.cache.site
    request = QueryRequest(text, params_json, sla_name, arrived_at, request_id, site, 0.0, caller.consumer)
    return caller, sla, request
