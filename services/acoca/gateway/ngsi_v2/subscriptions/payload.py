"""An NGSIv2 subscription as its client writes it, and the checks that need no configuration."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta, Struct

from acoca.cdql.values import as_instant
from acoca.domain.errors import BadRequest
from acoca.gateway.ngsi_v2.errors import ParseError
from acoca.gateway.ngsi_v2.search import NgsiEntities, NgsiExpression
from acoca.subscriptions.model import LATEST_END_AT

CREATE, CHANGE = "entityCreate", "entityChange"

_MAX_THROTTLING_S = 366 * 86_400
# Clients send back what they have read.
_READ_ONLY = (
    "timesSent",
    "failsCounter",
    "lastNotification",
    "lastSuccess",
    "lastSuccessCode",
    "lastFailure",
    "lastFailureReason",
)
_SHOWN_ONLY_STATUSES = ("failed", "expired")
_ONLY_HTTP = "notifications go by http or httpCustom"
_ONLY_FORMATS = "the body is that of attrsFormat"
_UNSUPPORTED: dict[tuple[str, ...], str] = {
    **{("notification", name): _ONLY_HTTP for name in ("mqtt", "mqttCustom", "kafka", "kafkaCustom")},
    **{("notification", "httpCustom", name): _ONLY_FORMATS for name in ("payload", "json", "ngsi")},
    ("notification", "maxFailsLimit"): "a failed notification is retried for as long as it is retained",
}
_UNSUPPORTED_BUILTINS = {
    "attrs": ("alterationType", "servicePath"),
    "metadata": ("previousValue", "actionType"),
}

_Names = Annotated[list[Annotated[str, Meta(min_length=1)]], Meta(max_length=500)]


class NgsiCondition(Struct, rename="camel", forbid_unknown_fields=True, omit_defaults=True):
    attrs: _Names = []
    expression: NgsiExpression | None = None
    alteration_types: list[str] = []
    notify_on_metadata_change: bool = True  # either holds: metadata never changes by itself


class NgsiSubject(Struct, forbid_unknown_fields=True):
    entities: Annotated[list[NgsiEntities], Meta(min_length=1)]
    condition: NgsiCondition = msgspec.field(default_factory=NgsiCondition)


class NgsiHttp(Struct, forbid_unknown_fields=True, omit_defaults=True):
    url: str
    timeout: Annotated[int, Meta(ge=0, description="Milliseconds. 0 is push.callback_timeout.")] = 0


class NgsiHttpCustom(NgsiHttp):
    headers: dict[str, str] = {}
    qs: dict[str, str] = {}
    method: Literal["POST", "PUT", "PATCH"] | None = None


class NgsiNotification(Struct, rename="camel", forbid_unknown_fields=True, omit_defaults=True):
    http: NgsiHttp | None = None
    http_custom: NgsiHttpCustom | None = None
    attrs: _Names = []
    except_attrs: _Names | None = None
    metadata: _Names = []
    attrs_format: Literal[
        "normalized", "keyValues", "values", "simplifiedNormalized", "simplifiedKeyValues", "legacy"
    ] = "normalized"
    only_changed_attrs: bool = False
    covered: bool = False

    @property
    def callback(self) -> NgsiHttpCustom:
        if self.http:
            return NgsiHttpCustom(self.http.url, self.http.timeout)
        assert self.http_custom
        return self.http_custom


class NgsiSubscription(Struct, forbid_unknown_fields=True, omit_defaults=True):
    """The body of a new subscription. An update gives any of its fields."""

    subject: NgsiSubject
    notification: NgsiNotification
    description: Annotated[str, Meta(max_length=1_024)] = ""
    expires: str = ""
    status: Literal["active", "inactive", "oneshot"] = "active"
    throttling: int | float = 0

    @property
    def until_at(self) -> float | None:
        return as_instant(self.expires)


def stored_payload(payload_json: bytes) -> NgsiSubscription:
    return msgspec.json.decode(payload_json, type=NgsiSubscription)


def fields_in(body: str, subscription_id: str = "") -> dict[str, Any]:
    """The fields that a request sets. `subscription_id` is that of the one that it updates."""
    try:
        fields = msgspec.json.decode(body)
    except (msgspec.DecodeError, RecursionError) as error:
        raise ParseError(f"The body is not JSON: {error}.") from None
    if not isinstance(fields, dict) or not fields:
        raise BadRequest("The body must be a JSON object with a subscription's fields.")
    for path, instead in _UNSUPPORTED.items():
        if path[-1] in _object_at(fields, path[:-1]):
            raise BadRequest(f"{'.'.join(path)} is not supported: {instead}.")
    if fields.pop("id", subscription_id) != subscription_id:
        raise BadRequest("A subscription's id is chosen by the service, and cannot be set.")
    for name in _READ_ONLY:
        _object_at(fields, ("notification",)).pop(name, None)
    if subscription_id and fields.get("status") in _SHOWN_ONLY_STATUSES:
        del fields["status"]
    return fields


def payload_of(fields: Mapping[str, Any]) -> NgsiSubscription:
    """Raises `BadRequest`."""
    try:
        payload = msgspec.convert(fields, NgsiSubscription)
    except msgspec.ValidationError as error:
        raise BadRequest(f"The body is not an NGSIv2 subscription: {str(error)[:200]}.") from None
    if not 0 <= payload.throttling <= _MAX_THROTTLING_S:
        raise BadRequest(f"throttling is a number of seconds from 0 to {_MAX_THROTTLING_S}.")
    if payload.expires and (payload.until_at is None or not 0 <= payload.until_at <= LATEST_END_AT):
        raise BadRequest('expires is an ISO 8601 time, such as "2040-01-31T18:00:00Z", or "" for never.')
    for alteration in payload.subject.condition.alteration_types:
        if alteration not in (CREATE, CHANGE):
            raise BadRequest(
                f"The alteration type {alteration[:100]!r} is not supported. Use {CREATE} or {CHANGE}."
            )
    _check_notification(payload.notification)
    return payload


def _check_notification(notification: NgsiNotification) -> None:
    if (notification.http is None) == (notification.http_custom is None):
        raise BadRequest("notification needs one of http and httpCustom.")
    if notification.except_attrs is not None and (notification.attrs or not notification.except_attrs):
        raise BadRequest("notification.exceptAttrs may not be empty, and excludes notification.attrs.")
    if notification.covered and (not notification.attrs or "*" in notification.attrs):
        raise BadRequest("notification.covered needs the attributes' names in notification.attrs.")
    for field, builtins in _UNSUPPORTED_BUILTINS.items():
        for name in getattr(notification, field):
            if name in builtins:
                raise BadRequest(f"The builtin {name} in notification.{field} is not supported.")


def _object_at(fields: dict[str, Any], path: tuple[str, ...]) -> dict[str, Any]:
    for name in path:
        found = fields.get(name)
        fields = found if isinstance(found, dict) else {}
    return fields
