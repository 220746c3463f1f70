"""How the operations on subscriptions appear in the OpenAPI document."""

from __future__ import annotations

from typing import Any

from acoca.gateway.ngsi_v2.documentation import responses
from acoca.gateway.ngsi_v2.headers import JSON
from acoca.gateway.ngsi_v2.subscriptions.payload import NgsiSubscription
from acoca.gateway.openapi import json_content

_EXAMPLE = {
    "subject": {"entities": [{"idPattern": ".*", "type": "CarPark"}], "condition": {"attrs": ["free"]}},
    "notification": {"http": {"url": "https://hooks.example/notify"}},
}
_UPDATE = {"schema": {"type": "object", "minProperties": 1}, "example": {"status": "inactive"}}
_WITHOUT_CONTENT = {
    "POST": (201, "Created. `Location` is its path, and `Acoca-Webhook-Secret` signs its notifications."),
    "PATCH": (204, "Updated."),
    "DELETE": (204, "Deleted."),
}

REQUEST_BODIES = {
    "POST": {"requestBody": {"required": True, "content": json_content(NgsiSubscription, _EXAMPLE)}},
    "PATCH": {"requestBody": {"required": True, "content": {JSON: _UPDATE}}},
}


def subscription_responses(method: str, shape: dict[str, Any]) -> dict[int | str, dict[str, Any]]:
    """The success comes first."""
    usual = responses(shape, JSON)
    if method not in _WITHOUT_CONTENT:
        return usual
    status, description = _WITHOUT_CONTENT[method]
    return {status: {"description": description}} | {key: usual[key] for key in usual if key != 200}
