"""One NGSIv2 request: who sent it, its one billed query, and the headers of whatever reply it gets."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeVar
from urllib.parse import unquote

import msgspec
from starlette.requests import Request
from starlette.responses import Response

from acoca.domain.request_id import REQUEST_ID
from acoca.gateway.access import Caller
from acoca.gateway.arrival import RECEIVED_AT, watch_asker
from acoca.gateway.body import decode_text, discard_body, read_body
from acoca.gateway.dependencies import Gateway, peer_of
from acoca.gateway.ngsi_v2.errors import UnsupportedMediaType, error_response
from acoca.gateway.ngsi_v2.escaping import unescape_search
from acoca.gateway.ngsi_v2.headers import JSON, correlation, describing, is_forwarded, with_bearer
from acoca.gateway.ngsi_v2.paths import decoded_segments
from acoca.gateway.ngsi_v2.schema import NgsiType
from acoca.gateway.ngsi_v2.search import Search
from acoca.gateway.ngsi_v2.translation import NgsiEntity, Translation
from acoca.gateway.parameters import read_parameters
from acoca.gateway.query_request import max_body_bytes
from acoca.gateway.send_buffers import CONSUMER, admit_reply
from acoca.interfaces.query import Answer, QueryRequest, Status


@dataclass(frozen=True, slots=True)
class Found:
    entities: list[NgsiEntity]
    total: int
    status: Status


_Result = TypeVar("_Result")
_decode_fields = msgspec.json.Decoder(dict[str, list[msgspec.Raw] | int]).decode


class NgsiRequest:
    """The context of one NGSIv2 request."""

    def __init__(self, gateway: Gateway, schema: Mapping[str, NgsiType], request: Request) -> None:
        self.gateway = gateway
        self.schema = schema
        self.headers: dict[bytes, bytes] = dict(request.scope["headers"])
        self._request = request
        self._is_unread = True
        self._is_query = False
        self._told = {"Cache-Control": "no-store", **correlation(self.headers, REQUEST_ID.get())}

    @property
    def path(self) -> Mapping[str, str]:
        return decoded_segments(self._request.path_params)

    @property
    def is_escaped(self) -> bool:
        escape = self.gateway.config.current.ngsi.escape
        return escape == "always" or (escape == "forwarded" and is_forwarded(self.headers))

    def as_configured(self, search: Search) -> Search:
        """The search in the providers' own names and values, with the forms that its reply takes."""
        if self.gateway.config.current.ngsi.geojson:
            search = replace(search, geojson=True)
        return unescape_search(search, self.schema) if self.is_escaped else search

    def identify(self) -> Caller:
        caller = self.gateway.access.identify(peer_of(self._request.scope), with_bearer(self.headers))
        self._request.scope[CONSUMER] = caller.consumer
        return caller

    def admit(self) -> Caller:
        """For a request that is a query, and so counts towards the caller's rate limit."""
        self._is_query = True
        caller = self.identify()
        if caller.rate_limit:
            self.gateway.rate_limits.spend(caller.consumer, caller.rate_limit)
        return caller

    def parameters(self, known: Collection[str]) -> dict[str, str]:
        return read_parameters(self._request.scope["query_string"], known)

    async def json_body(self) -> str:
        if self.headers.get(b"content-type", JSON.encode()).split(b";")[0].strip().lower() != JSON.encode():
            raise UnsupportedMediaType(f"Send the body as Content-Type: {JSON}.")
        self._is_unread = False
        max_bytes = max_body_bytes(self.gateway.config.current.limits)
        return decode_text(await read_body(self._request.receive, self.headers, max_bytes), self.headers)

    async def in_turns(self, caller: Caller, work: Callable[[], _Result]) -> _Result:
        return await self.gateway.queries.scheduler.run(caller.consumer, work)

    async def answer(self, caller: Caller, search: Search, present: Callable[[Found], Response]) -> Response:
        """`present` runs before the bill is written, so that a 4xx which it raises is not billed."""
        gateway = self.gateway
        config, arrived_at = gateway.config.current, gateway.clock()
        sla_name, sla = caller.pick_sla(unquote(self.headers.get(b"acoca-sla", b"")) or None)
        translation = await self.in_turns(
            caller, lambda: Translation(search, self.schema, config.limits.aliases)
        )
        if not translation.branches:
            return present(Found([], 0, "fresh"))
        text, params = translation.query()
        params_json = msgspec.json.encode(params)
        query_request = QueryRequest(
            text,
            params_json,
            sla_name,
            arrived_at,
            REQUEST_ID.get(),
            config.cache.site,
            consumer=caller.consumer,
        )

        responses: list[Response] = []

        def render(answer: Answer) -> Response:
            return present(Found(*translation.page(decoded_results(answer.results_json)), answer.status))

        async def respond(answer: Answer) -> None:
            self._told |= describing(answer, sla_name)
            responses.append(await self.in_turns(caller, lambda: render(answer)))
            admit_reply(self._request.scope, len(responses[0].body))

        scope = self._request.scope
        watch_asker(scope)
        billed = await gateway.queries.ask(
            caller.consumer, sla, query_request, respond, scope.get(RECEIVED_AT)
        )
        self._told["Acoca-Valid"] = "true" if billed.valid else "false"
        return responses[0]

    async def refusal(self, error: Exception) -> Response:
        if self._is_unread:
            await discard_body(self._request.receive, self.headers)
        response = error_response(error)
        if self._is_query and response.status_code < 500:
            self.gateway.query_stats.refusals[response.status_code] += 1
        return response

    def finish(self, response: Response) -> Response:
        response.headers.update(self._told)
        return response


def json_response(content: Any, headers: Mapping[str, str] | None = None, media_type: str = JSON) -> Response:
    return Response(msgspec.json.encode(content), headers=headers, media_type=media_type)


def decoded_results(results_json: bytes) -> dict[str, Any]:
    """Each row only as it is read: a far page of several types comes with all the rows before it."""
    return {
        name: field if isinstance(field, int) else map(msgspec.json.decode, field)
        for name, field in _decode_fields(results_json).items()
    }
