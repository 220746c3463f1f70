"""`/v1/subscriptions`: push queries, and their notifications as server-sent events."""

from __future__ import annotations

import re
from functools import partial
from typing import Annotated, Any

from fastapi import APIRouter, Header, Path, Request, Response
from starlette.types import Receive, Scope, Send

from acoca.domain.errors import AcocaError, BadRequest
from acoca.gateway.access import Caller
from acoca.gateway.dependencies import Gateway
from acoca.gateway.openapi import KEYED, json_content
from acoca.gateway.parameters import read_parameters
from acoca.gateway.problems import documented
from acoca.gateway.query_endpoint import read_query_request
from acoca.gateway.query_request import QueryBody
from acoca.gateway.routes.query import QUERY_REQUEST
from acoca.gateway.schemas.subscriptions import (
    CreatedSubscription,
    SubscriptionList,
    SubscriptionView,
    created_view,
    view_of,
)
from acoca.gateway.send_buffers import CONSUMER
from acoca.subscriptions.model import StoredSubscription

PATH = "/v1/subscriptions"

_EVENT_ID = re.compile(r"[0-9]{1,18}")
_PUSH = "push (park.free) when park.free < 10 define entity park is from CarPark"
_REQUEST = {
    **QUERY_REQUEST,
    "requestBody": {
        "required": True,
        "content": {
            **json_content(QueryBody, {"query": _PUSH}),
            "text/plain": {"schema": {"type": "string"}, "example": _PUSH},
        },
    },
}
_ANY = {401: "No key, or a wrong one.", 503: "The records are unavailable."}
_ONE = {**_ANY, 404: "There is no such subscription, or it is another consumer's."}
_CREATING = {
    **_ANY,
    400: "The request or its query is wrong, or the callback's host is not allowed.",
    403: "The SLA is not this consumer's, or a request without a key is not local.",
    413: "The query or the body is too large.",
    429: "There are too many subscriptions.",
}
_EVENTS: dict[int | str, dict[str, Any]] = {
    200: {
        "description": "Each event's `id` is its sequence number, and its `data` an answer.",
        "content": {"text/event-stream": {"schema": {"type": "string"}}},
    },
    204: {"description": "The subscription has ended, and there is nothing more."},
    **documented({**_ONE, 400: "Last-Event-ID is no event's id.", 429: "There are too many listeners."}),
}
_TOKEN = {
    "name": "token",
    "in": "query",
    "description": "In place of a key: the token in the subscription's `events_url`.",
    "schema": {"type": "string", "minLength": 1},
}

_Id = Annotated[str, Path(alias="id")]


def _may_see(caller: Caller, subscription: StoredSubscription) -> bool:
    return caller.admin != "no" or caller.consumer == subscription.consumer


def _opens(gateway: Gateway, token: str, subscription: StoredSubscription) -> bool:
    return gateway.access.is_stream_token(token, subscription.consumer, subscription.id)


class _EventStream(Response):
    def __init__(
        self, gateway: Gateway, subscription: StoredSubscription, after: int, token: str | None
    ) -> None:
        super().__init__()
        self._gateway = gateway
        self._subscription = subscription
        self._after = after
        self._token = token

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        gateway, subscription = self._gateway, self._subscription

        def is_allowed() -> bool:
            if self._token:
                return _opens(gateway, self._token, subscription)
            try:
                return _may_see(gateway.caller(scope), subscription)
            except AcocaError:
                return False

        consumer = scope[CONSUMER] = subscription.consumer if self._token else gateway.caller(scope).consumer
        await gateway.subscriptions.streams.serve(
            subscription, self._after, consumer, is_allowed, receive, send
        )


def router(gateway: Gateway) -> APIRouter:
    routes = APIRouter(tags=["subscriptions"])
    subscriptions = gateway.subscriptions

    async def find(request: Request, name: str) -> StoredSubscription:
        caller = gateway.caller(request.scope)
        read_parameters(request.scope["query_string"], ())
        return await subscriptions.find(name, partial(_may_see, caller))

    async def views(stored: list[StoredSubscription]) -> list[SubscriptionView]:
        return [view_of(state) for state in await subscriptions.states(stored)]

    @routes.post(
        PATH,
        summary="Subscribe with a CDQL push query",
        status_code=201,
        responses=documented(_CREATING),
        openapi_extra={**KEYED, **_REQUEST},
    )
    async def subscribe(request: Request, response: Response) -> CreatedSubscription:
        """Each notification is billed as an answer. Subscribing is not."""
        caller, _, query_request = await read_query_request(gateway, request.scope, request.receive)
        stored = await subscriptions.create(caller.consumer, query_request)
        token = gateway.access.stream_token(stored.consumer, stored.id)
        created = created_view(stored, f"{PATH}/{stored.id}/events" + (f"?token={token}" if token else ""))
        response.headers.update({"Location": f"{PATH}/{created.id}", "Cache-Control": "no-store"})
        return created

    @routes.get(PATH, summary="List subscriptions", responses=documented(_ANY), openapi_extra=KEYED)
    async def list_subscriptions(request: Request) -> SubscriptionList:
        """A consumer's own, oldest first. An admin sees everyone's."""
        caller = gateway.caller(request.scope)
        read_parameters(request.scope["query_string"], ())
        visible = await subscriptions.matching(partial(_may_see, caller))
        return SubscriptionList(subscriptions=await views(visible))

    @routes.get(
        PATH + "/{id}", summary="Show a subscription", responses=documented(_ONE), openapi_extra=KEYED
    )
    async def show_subscription(request: Request, name: _Id) -> SubscriptionView:
        return (await views([await find(request, name)]))[0]

    @routes.delete(
        PATH + "/{id}",
        summary="Unsubscribe",
        status_code=204,
        responses=documented(_ONE),
        openapi_extra=KEYED,
    )
    async def unsubscribe(request: Request, name: _Id) -> None:
        """Its streams end, and notifications not yet delivered are discarded."""
        subscription, caller = await find(request, name), gateway.caller(request.scope)
        if subscription.consumer != caller.consumer:
            caller.require_admin("Deleting another consumer's subscription", write=True)
        await subscriptions.delete(subscription)

    @routes.get(
        PATH + "/{id}/events",
        summary="Listen to a subscription",
        response_class=Response,
        responses=_EVENTS,
        openapi_extra={**KEYED, "parameters": [_TOKEN]},
    )
    async def subscription_events(
        request: Request, name: _Id, last_event_id: Annotated[str, Header()] = ""
    ) -> Response:
        """Begins with the notifications that are retained, or with those after `Last-Event-ID`."""
        token = request.query_params.get("token")
        if token:
            read_parameters(request.scope["query_string"], ("token",))
            subscription = await subscriptions.find(name, partial(_opens, gateway, token))
        else:
            subscription = await find(request, name)
        (view,) = await views([subscription])
        written = last_event_id.strip() or "0"
        if not _EVENT_ID.fullmatch(written) or int(written) > view.notifications:
            raise BadRequest(
                f"Last-Event-ID must be the id of an event, which is at most {view.notifications} so far."
            )
        if view.status == "ended" and int(written) == view.notifications:
            return Response(status_code=204)
        return _EventStream(gateway, subscription, int(written), token)

    return routes
