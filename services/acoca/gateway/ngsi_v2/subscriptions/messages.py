"""A stored notification, and the requests that deliver it: one for each entity, as Orion's are. No I/O."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any
from urllib.parse import quote

import msgspec
from msgspec import Raw, Struct

from acoca.billing.answer import AnswerMeta
from acoca.domain.clock import Clock
from acoca.gateway.ngsi_v2.subscriptions.callback import custom_headers
from acoca.gateway.ngsi_v2.subscriptions.payload import NgsiNotification
from acoca.gateway.ngsi_v2.subscriptions.tenant import tenant_headers
from acoca.interfaces.notifications import Notification
from acoca.subscriptions.callbacks import CallbackRequest
from acoca.subscriptions.model import StoredSubscription

_IN_TRANSIT_S = 1.0
"""A value that expires within this time of being judged still goes out as fresh, as a query's answer does."""
_REFUSALS_OF_CONTENT = frozenset({400, 413, 422})  # repeating such a request would only hold up the rest


class _Results(Struct):
    """`entities` are normalised. `fresh_until` is None if their values never expire.

    `read_at` is when their status and age were judged, if that was before the notification was made.
    """

    entities: list[Raw]
    fresh_until: float | None
    read_at: float | None = None


class _Stored(Struct):
    results: _Results
    meta: AnswerMeta


def results_json(entities: list[bytes], fresh_until: float, read_at: float) -> bytes:
    until = None if fresh_until == math.inf else fresh_until
    return msgspec.json.encode(_Results([Raw(each) for each in entities], until, read_at))


def requests_for(
    subscription: StoredSubscription,
    wanted: NgsiNotification,
    notification: Notification,
    first: int,
    clock: Clock,
) -> Iterator[CallbackRequest]:
    """Each is made when it is asked for, so that its status and age are those at the time of sending."""
    stored, callback = msgspec.json.decode(notification.body, type=_Stored), wanted.callback
    entities, fresh_until, meta = stored.results.entities, stored.results.fresh_until, stored.meta
    read_at = stored.results.read_at or notification.at
    stale_from = math.inf if fresh_until is None else max(fresh_until, read_at + _IN_TRANSIT_S)
    fixed = _fixed_headers(subscription, wanted)
    for index in range(first, len(entities)):
        entity, status, now = msgspec.json.decode(entities[index]), meta.status, clock()
        if status == "fresh" and now > stale_from:
            status = "stale"
            for attribute in _attributes(entity).values():
                attribute["metadata"]["acocaStatus"] = {"type": "Text", "value": status}
        correlator = f"{subscription.id}_{notification.sequence}"
        yield CallbackRequest(
            id=f"{correlator}_{index + 1}",
            url=callback.url,
            body=msgspec.json.encode(_body(entity, wanted.attrs_format, subscription.id)),
            method=callback.method or "POST",
            headers={
                **fixed,
                "Fiware-Correlator": f"{correlator}; cbnotif={index + 1}",
                "Acoca-Status": status,
                "Acoca-Age": f"{meta.age + max(0.0, now - read_at):.3f}",
                "Acoca-SLA": quote(meta.sla),
            },
            query=callback.qs,
            timeout_s=callback.timeout / 1_000 or math.inf,
            final_statuses=_REFUSALS_OF_CONTENT,
            is_last=index == len(entities) - 1,
        )


def _fixed_headers(subscription: StoredSubscription, wanted: NgsiNotification) -> dict[str, str]:
    """A custom header replaces the usual one of that name, and an empty one removes it."""
    assert subscription.ngsi
    usual = {"Content-Type": "application/json; charset=utf-8", **tenant_headers(subscription.ngsi)}
    if wanted.attrs_format != "legacy":
        usual["Ngsiv2-AttrsFormat"] = wanted.attrs_format
    given = (*usual.items(), *custom_headers(wanted.callback).items())
    return {name: value for name, value in {pair[0].lower(): pair for pair in given}.values() if value}


def _body(entity: dict[str, Any], attrs_format: str, subscription_id: str) -> Any:
    if attrs_format == "legacy":
        responses = [_context_response(entity)]
        return {"subscriptionId": subscription_id, "originator": "localhost", "contextResponses": responses}
    values = {name: attribute["value"] for name, attribute in _attributes(entity).items()}
    shown: Any = entity
    if attrs_format in ("keyValues", "simplifiedKeyValues"):
        shown = entity | values
    elif attrs_format == "values":
        shown = list(values.values())
    return (
        shown
        if attrs_format.startswith("simplified")
        else {"subscriptionId": subscription_id, "data": [shown]}
    )


def _context_response(entity: dict[str, Any]) -> dict[str, Any]:
    """NGSIv1's form."""
    attributes = []
    for name, attribute in _attributes(entity).items():
        metadata = [{"name": key, **each} for key, each in attribute["metadata"].items()]
        plain = {"name": name, "type": attribute["type"], "value": attribute["value"]}
        attributes.append(plain | {"metadatas": metadata} if metadata else plain)
    element = {"type": entity["type"], "isPattern": "false", "id": entity["id"], "attributes": attributes}
    return {"contextElement": element, "statusCode": {"code": "200", "reasonPhrase": "OK"}}


def _attributes(entity: dict[str, Any]) -> dict[str, Any]:
    return {name: attribute for name, attribute in entity.items() if name not in ("id", "type")}
