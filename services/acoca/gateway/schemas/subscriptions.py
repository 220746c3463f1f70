"""Response models for subscriptions."""

from __future__ import annotations

from datetime import UTC, datetime
from typing import Any, Literal

import msgspec
from pydantic import BaseModel, Field

from acoca.domain.times import format_time
from acoca.interfaces.notifications import Span
from acoca.subscriptions.model import Progress, StoredSubscription
from acoca.subscriptions.service import SubscriptionState


class Delivery(BaseModel):
    url: str
    delivered: int
    pending: int
    dropped: int = Field(description="Let go by the retention limit before the receiver took them.")
    last_error: str | None = Field(description="Why the last attempt failed. Null if it did not.")


class SubscriptionView(BaseModel):
    id: str
    consumer: str
    sla: str
    query: str
    params: dict[str, Any]
    status: Literal["active", "suspended", "ended"]
    reason: str | None = Field(description="Why it is suspended, or why its last evaluation failed.")
    created_at: str
    every: float | None = Field(description="Seconds. Null if it is evaluated when its inputs change.")
    until: str | None
    notifications: int = Field(description="How many there have been, and so the id of the last event.")
    callback: Delivery | None


class CreatedSubscription(SubscriptionView):
    secret: str | None = Field(description="Signs the callbacks. It is never shown again.")
    events_url: str = Field(
        description="The path of its event stream. It needs no key, so EventSource can open it."
    )


class SubscriptionList(BaseModel):
    subscriptions: list[SubscriptionView]


def created_view(subscription: StoredSubscription, events_url: str) -> CreatedSubscription:
    view = view_of(SubscriptionState(subscription, Progress(), None, subscription.created_at))
    return CreatedSubscription(**dict(view), secret=subscription.secret, events_url=events_url)


def view_of(state: SubscriptionState) -> SubscriptionView:
    subscription, progress, span, now = state
    span = span or Span(1, 0)
    is_suspended = progress.suspended or (subscription.ngsi and not subscription.ngsi.is_active(span.last))
    callback = None
    if subscription.callback_url:
        overtaken = max(0, span.first - 1 - progress.settled)  # webhook delivery has yet to find these gone
        callback = Delivery(
            url=subscription.callback_url,
            delivered=progress.settled - progress.dropped,
            pending=max(0, span.last - progress.settled - overtaken),
            dropped=progress.dropped + overtaken,
            last_error=progress.delivery_error,
        )
    return SubscriptionView(
        id=subscription.id,
        consumer=subscription.consumer,
        sla=subscription.sla,
        query=subscription.text,
        params=msgspec.json.decode(subscription.params_json or b"{}"),
        status="ended" if subscription.left_s(now) <= 0 else "suspended" if is_suspended else "active",
        reason=progress.reason,
        created_at=_time(subscription.created_at),
        every=subscription.every_s,
        until=None if subscription.until_at is None else _time(subscription.until_at),
        notifications=span.last,
        callback=callback,
    )


def _time(at: float) -> str:
    return format_time(datetime.fromtimestamp(at, UTC))
