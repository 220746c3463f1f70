"""An NGSIv2 subscription as it is read back, with its status and the tally of its notifications."""

from __future__ import annotations

from typing import Any

import msgspec

from acoca.cdql.values import format_instant_ms
from acoca.gateway.ngsi_v2.subscriptions.payload import stored_payload
from acoca.subscriptions.service import SubscriptionState


def render_subscription(state: SubscriptionState) -> dict[str, Any]:
    subscription, progress, tally = state.subscription, state.progress, state.progress.tally
    assert subscription.ngsi
    payload = stored_payload(subscription.ngsi.payload_json)
    shown = msgspec.to_builtins(payload)
    subject, wanted = shown["subject"], payload.notification
    subject["entities"] = [_without_empty(each) for each in subject["entities"]]
    subject["condition"] = condition = {"attrs": [], **subject["condition"]}
    if "expression" in condition:
        condition["expression"] = _without_empty(condition["expression"])
    attempted_at = max(filter(None, (tally.succeeded_at, tally.failed_at)), default=None)
    shown["notification"] = {
        **({} if wanted.except_attrs else {"attrs": []}),
        **shown["notification"],
        "attrsFormat": wanted.attrs_format,
        "onlyChangedAttrs": wanted.only_changed_attrs,
        "covered": wanted.covered,
        **_without_empty(
            {
                "timesSent": tally.sent,
                "failsCounter": tally.failures,
                "lastNotification": _time(attempted_at),
                "lastSuccess": _time(tally.succeeded_at),
                "lastSuccessCode": tally.success_status,
                "lastFailure": _time(tally.failed_at),
                "lastFailureReason": progress.reason or tally.failure,
            }
        ),
    }
    if subscription.until_at is not None:
        shown["expires"] = _time(subscription.until_at)
    return {"id": subscription.id, **shown, "status": status_of(state)}


def status_of(state: SubscriptionState) -> str:
    subscription, progress, span, now = state
    assert subscription.ngsi
    if subscription.left_s(now) <= 0:
        return "expired"
    if not subscription.ngsi.is_active(span.last if span else 0):
        return "inactive"
    return "failed" if progress.reason or progress.delivery_error else subscription.ngsi.status


def _without_empty(fields: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value}


def _time(at: float | None) -> str | None:
    return None if at is None else format_instant_ms(at)
