"""NGSIv2's routes. Whatever happens under /v2 is answered in NGSIv2's form, unknown routes included."""

from __future__ import annotations

from collections.abc import Awaitable, Callable, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

from fastapi import APIRouter, Request, Response
from starlette.convertors import PathConvertor, register_url_convertor
from starlette.routing import compile_path
from starlette.types import Receive, Scope, Send

from acoca.domain.errors import NotFound
from acoca.gateway.access import Caller
from acoca.gateway.dependencies import Gateway
from acoca.gateway.ngsi_v2 import discovery, entities
from acoca.gateway.ngsi_v2.documentation import QUERY_BODY, parameters, responses
from acoca.gateway.ngsi_v2.errors import MethodNotAllowed
from acoca.gateway.ngsi_v2.headers import JSON, TEXT, media_type_for
from acoca.gateway.ngsi_v2.request import NgsiRequest
from acoca.gateway.ngsi_v2.schema import NgsiType, build_schema
from acoca.gateway.ngsi_v2.subscriptions import operations as subscriptions
from acoca.gateway.ngsi_v2.subscriptions.documentation import REQUEST_BODIES, subscription_responses
from acoca.gateway.openapi import KEYED

Given = Mapping[str, str]
Handler = Callable[[NgsiRequest], Awaitable[Response]]

_PAGING = ("limit", "offset", "options")
_FILTERS = ("id", "idPattern", "type", "typePattern", "q", "mq", "georel", "geometry", "coords")
_OF_ENTITY = ("type", "attrs", "metadata", "options")
_ENTITY = "/v2/entities/{entityId}"
_SUBSCRIPTIONS, _SUBSCRIPTION = "/v2/subscriptions", "/v2/subscriptions/{subscriptionId}"
_TENANT = ("Fiware-Service", "Fiware-ServicePath")
_ARRAY, _OBJECT = {"type": "array"}, {"type": "object"}
_READ_ONLY = (
    "This service has only the read side of NGSIv2, and subscriptions: its entities come from its providers."
)


class _Anything(PathConvertor):
    regex = "(?s:.*)"  # `path` stops at an encoded line break


class Operation(NamedTuple):
    method: str
    path: str
    summary: str
    handle: Handler
    responses: dict[int | str, dict[str, Any]]
    openapi: dict[str, Any]


def _query(
    route: str,
    summary: str,
    handle: Callable[[NgsiRequest, Caller, Given], Awaitable[Response]],
    known: tuple[str, ...],
    shape: dict[str, Any],
    media_types: tuple[str, ...] = (JSON,),
) -> Operation:
    async def admitted(ngsi_request: NgsiRequest) -> Response:
        caller = ngsi_request.admit()
        media_type_for(ngsi_request.headers, *media_types)
        return await handle(ngsi_request, caller, ngsi_request.parameters(known))

    method, path = route.split()
    openapi = KEYED | parameters(path, known, ["Acoca-SLA"]) | (QUERY_BODY if method == "POST" else {})
    return Operation(method, path, summary, admitted, responses(shape, *media_types), openapi)


def _unbilled(
    path: str,
    summary: str,
    handle: Callable[[NgsiRequest, Given], Awaitable[Response]],
    known: tuple[str, ...],
    shape: dict[str, Any],
    *,
    keyed: bool = True,
) -> Operation:
    async def identified(ngsi_request: NgsiRequest) -> Response:
        if keyed:
            ngsi_request.identify()
        media_type_for(ngsi_request.headers, JSON)
        return await handle(ngsi_request, ngsi_request.parameters(known))

    openapi = (KEYED if keyed else {}) | parameters(path, known)
    return Operation("GET", path, summary, identified, responses(shape, JSON), openapi)


def _subscribing(
    route: str,
    summary: str,
    handle: Callable[[NgsiRequest, Caller, Given], Awaitable[Response]],
    known: tuple[str, ...] = (),
    in_header: tuple[str, ...] = _TENANT[:1],
    shape: dict[str, Any] = _OBJECT,
) -> Operation:
    method, path = route.split()

    async def identified(ngsi_request: NgsiRequest) -> Response:
        # Creating or updating one may call providers, so it counts towards the rate limit.
        caller = ngsi_request.admit() if method in REQUEST_BODIES else ngsi_request.identify()
        media_type_for(ngsi_request.headers, JSON)
        return await handle(ngsi_request, caller, ngsi_request.parameters(known))

    openapi = KEYED | parameters(path, known, in_header) | REQUEST_BODIES.get(method, {})
    return Operation(method, path, summary, identified, subscription_responses(method, shape), openapi)


_OPERATIONS = (
    _unbilled("/version", "Read versions", discovery.get_version, (), _OBJECT, keyed=False),
    _unbilled("/v2", "List resources", discovery.get_entry_point, (), _OBJECT, keyed=False),
    _query(
        "GET /v2/entities",
        "List entities",
        entities.list_entities,
        (*_FILTERS, "attrs", "metadata", "orderBy", *_PAGING),
        _ARRAY,
    ),
    _query(f"GET {_ENTITY}", "Read entity", entities.get_entity, _OF_ENTITY, {}),
    _query(f"GET {_ENTITY}/attrs", "Read attributes", entities.get_attributes, _OF_ENTITY, {}),
    _query(
        f"GET {_ENTITY}/attrs/{{attrName}}",
        "Read attribute",
        entities.get_attribute,
        ("type", "metadata"),
        _OBJECT,
    ),
    _query(
        f"GET {_ENTITY}/attrs/{{attrName}}/value",
        "Read attribute value",
        entities.get_value,
        ("type",),
        {},
        (JSON, TEXT),
    ),
    _query("POST /v2/op/query", "Query entities", entities.query_entities, ("orderBy", *_PAGING), _ARRAY),
    _unbilled("/v2/types", "List types", discovery.list_types, _PAGING, _ARRAY),
    _unbilled("/v2/types/{entityType}", "Read type", discovery.get_type, ("options",), _OBJECT),
    _subscribing(
        f"GET {_SUBSCRIPTIONS}",
        "List subscriptions",
        subscriptions.list_subscriptions,
        _PAGING,
        _TENANT,
        _ARRAY,
    ),
    _subscribing(
        f"POST {_SUBSCRIPTIONS}",
        "Create subscription",
        subscriptions.create_subscription,
        ("options",),
        (*_TENANT, "Acoca-SLA"),
    ),
    _subscribing(f"GET {_SUBSCRIPTION}", "Read subscription", subscriptions.get_subscription),
    _subscribing(
        f"PATCH {_SUBSCRIPTION}", "Update subscription", subscriptions.update_subscription, ("options",)
    ),
    _subscribing(f"DELETE {_SUBSCRIPTION}", "Delete subscription", subscriptions.delete_subscription),
    _unbilled("/v2/registrations", "List registrations", discovery.list_nothing, _PAGING, _ARRAY),
)
_METHODS_BY_PATH = [(compile_path(each.path)[0], each.method) for each in _OPERATIONS]


def router(gateway: Gateway) -> APIRouter:
    routes = APIRouter(tags=["NGSIv2"])
    register_url_convertor("anything", _Anything())

    @lru_cache(maxsize=1)
    def schema() -> dict[str, NgsiType]:
        return build_schema(gateway.config.current.providers)

    gateway.config.follow(lambda _config: schema.cache_clear())

    def endpoint(handle: Handler) -> Callable[[Request], Awaitable[Response]]:
        async def serve(request: Request) -> Response:
            ngsi_request = NgsiRequest(gateway, schema(), request)
            try:
                return ngsi_request.finish(await handle(ngsi_request))
            except Exception as error:
                return ngsi_request.finish(await ngsi_request.refusal(error))

        return serve

    class Unrouted:
        """Bare ASGI, since a function's route takes only the methods that it lists."""

        async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
            ngsi_request = NgsiRequest(gateway, schema(), Request(scope, receive))
            response = await _refuse(ngsi_request, scope["method"], scope["path"].removesuffix("/"))
            await ngsi_request.finish(response)(scope, receive, send)

    for each in _OPERATIONS:
        serve = endpoint(each.handle)
        routes.add_api_route(
            each.path,
            serve,
            methods=[each.method],
            name=f"ngsi_{each.summary.lower().replace(' ', '_')}",
            summary=each.summary,
            response_class=Response,
            status_code=int(next(iter(each.responses))),
            responses=each.responses,
            openapi_extra=each.openapi,
        )
        routes.add_route(f"{each.path}/", serve, [each.method], include_in_schema=False)
    for path in ("/version", "/v2", "/v2/{rest:anything}"):
        routes.add_route(path, Unrouted(), include_in_schema=False)  # type: ignore[arg-type]
    return routes


async def _refuse(ngsi_request: NgsiRequest, method: str, path: str) -> Response:
    allowed = ", ".join(taken for pattern, taken in _METHODS_BY_PATH if pattern.match(path))
    if not allowed and method in ("GET", "HEAD"):
        return await ngsi_request.refusal(
            NotFound(f"There is no route {path[:100]}. GET /v2 lists those here.")
        )
    takes = f"{path[:100]} takes {allowed}, not {method}. " if allowed else ""
    response = await ngsi_request.refusal(MethodNotAllowed(takes + _READ_ONLY))
    response.headers["Allow"] = allowed
    return response
