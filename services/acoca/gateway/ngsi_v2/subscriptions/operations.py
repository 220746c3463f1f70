"""The operations on `/v2/subscriptions`. None is billed. A caller sees its own, of one `Fiware-Service`."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any
from urllib.parse import unquote

import msgspec
from msgspec.structs import replace
from starlette.responses import Response

from acoca.config import Config
from acoca.domain.errors import TooLarge
from acoca.gateway.access import Caller
from acoca.gateway.ngsi_v2.headers import TOTAL_COUNT
from acoca.gateway.ngsi_v2.request import NgsiRequest, json_response
from acoca.gateway.ngsi_v2.search import options_of, page_of
from acoca.gateway.ngsi_v2.subscriptions.callback import check_callback
from acoca.gateway.ngsi_v2.subscriptions.payload import (
    NgsiSubscription,
    fields_in,
    payload_of,
    stored_payload,
)
from acoca.gateway.ngsi_v2.subscriptions.tenant import EVERY_PATH, service_in, service_path_in
from acoca.gateway.ngsi_v2.subscriptions.view import render_subscription, status_of
from acoca.subscriptions.callbacks import new_secret
from acoca.subscriptions.model import NGSI_FORMAT, NgsiTerms, StoredSubscription
from acoca.subscriptions.service import SubscriptionState, new_id

Given = Mapping[str, str]

_WRITE_OPTIONS = ("skipInitialNotification",)  # there never is one, as in Orion since 3.2


async def list_subscriptions(ngsi_request: NgsiRequest, caller: Caller, given: Given) -> Response:
    (limit, offset), is_counted = page_of(given), bool(options_of(given, ("count",)))
    subscriptions, path = ngsi_request.gateway.subscriptions, service_path_in(ngsi_request.headers)
    found = await subscriptions.matching(_visible(ngsi_request, caller, path))
    page = [render_subscription(each) for each in await subscriptions.states(found[offset : offset + limit])]
    return json_response(page, {TOTAL_COUNT: str(len(found))} if is_counted else None)


async def get_subscription(ngsi_request: NgsiRequest, caller: Caller, given: Given) -> Response:
    (state,) = await ngsi_request.gateway.subscriptions.states([await _find(ngsi_request, caller)])
    return json_response(render_subscription(state))


async def delete_subscription(ngsi_request: NgsiRequest, caller: Caller, given: Given) -> Response:
    await ngsi_request.gateway.subscriptions.delete(await _find(ngsi_request, caller))
    return Response(status_code=204)


async def create_subscription(ngsi_request: NgsiRequest, caller: Caller, given: Given) -> Response:
    options_of(given, _WRITE_OPTIONS)
    gateway, headers = ngsi_request.gateway, ngsi_request.headers
    config, body = gateway.config.current, await _body(ngsi_request)
    payload, secret = payload_of(fields_in(body)), new_secret()
    check_callback(payload.notification.callback, config.push)
    subscription = StoredSubscription(
        format=NGSI_FORMAT,
        id=new_id(),
        consumer=caller.consumer,
        sla=caller.pick_sla(unquote(headers.get(b"acoca-sla", b"")) or None)[0],
        text="",
        params_json=b"",
        created_at=gateway.clock(),
        every_s=None,
        until_at=payload.until_at,
        callback_url=payload.notification.callback.url,
        secret=secret,
        ngsi=NgsiTerms(
            payload_json=msgspec.json.encode(payload),
            service=service_in(headers),
            service_path=service_path_in(headers),
            status=payload.status,
        ),
    )
    await gateway.subscriptions.create_ngsi(subscription)
    told = {"Location": f"/v2/subscriptions/{subscription.id}", "Acoca-Webhook-Secret": secret}
    return Response(status_code=201, headers=told)


async def update_subscription(ngsi_request: NgsiRequest, caller: Caller, given: Given) -> Response:
    options_of(given, _WRITE_OPTIONS)
    gateway, name = ngsi_request.gateway, ngsi_request.path["subscriptionId"]
    fields = fields_in(await _body(ngsi_request), name)
    change = partial(_updated, fields, gateway.config.current)
    await gateway.subscriptions.update_ngsi(name, _visible(ngsi_request, caller), change)
    return Response(status_code=204)


def _updated(fields: dict[str, Any], config: Config, state: SubscriptionState) -> StoredSubscription:
    """Each field that is given replaces the whole of the stored one."""
    subscription, terms = state.subscription, state.subscription.ngsi
    assert terms
    before = stored_payload(terms.payload_json)
    payload = payload_of(msgspec.to_builtins(before) | fields)
    if "notification" in fields:
        check_callback(payload.notification.callback, config.push)
    if "status" in fields:
        terms = replace(terms, status=payload.status, armed_after=state.span.last if state.span else 0)
    # What changed while it was not running is not notified.
    may_resume = status_of(state) in ("inactive", "expired") and not fields.keys().isdisjoint(
        ("status", "expires")
    )
    if may_resume or _compared(payload) != _compared(before):
        terms = replace(terms, baseline="")
    is_requeried = (payload.subject, payload.notification) != (before.subject, before.notification)
    return replace(
        subscription,
        text="" if is_requeried else subscription.text,
        until_at=payload.until_at,
        callback_url=payload.notification.callback.url,
        ngsi=replace(terms, payload_json=msgspec.json.encode(payload)),
    )


def _compared(payload: NgsiSubscription) -> object:
    """What decides the values in a baseline."""
    wanted = payload.notification
    return payload.subject, wanted.only_changed_attrs and (wanted.attrs, wanted.except_attrs)


async def _body(ngsi_request: NgsiRequest) -> str:
    body, max_bytes = await ngsi_request.json_body(), ngsi_request.gateway.config.current.limits.query_bytes
    if len(body.encode()) > max_bytes:
        raise TooLarge(f"A subscription has at most {max_bytes} bytes (limits.query_size).")
    return body


async def _find(ngsi_request: NgsiRequest, caller: Caller) -> StoredSubscription:
    name = ngsi_request.path["subscriptionId"]
    return await ngsi_request.gateway.subscriptions.find(name, _visible(ngsi_request, caller))


def _visible(
    ngsi_request: NgsiRequest, caller: Caller, path: str = EVERY_PATH
) -> Callable[[StoredSubscription], bool]:
    """Not even an admin sees another's here, since their custom headers may hold credentials."""
    service = service_in(ngsi_request.headers)

    def visible(subscription: StoredSubscription) -> bool:
        terms = subscription.ngsi
        if terms is None or subscription.consumer != caller.consumer:
            return False
        return terms.service == service and path in (EVERY_PATH, terms.service_path)

    return visible
