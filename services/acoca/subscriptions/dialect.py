"""What differs between push queries and NGSIv2 subscriptions: when they notify, and in what requests."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Protocol

from acoca.billing.answer import with_time
from acoca.domain.clock import Clock
from acoca.interfaces.notifications import Notification
from acoca.subscriptions.baseline import Baseline
from acoca.subscriptions.callbacks import CallbackRequest
from acoca.subscriptions.dependencies import SubscriptionDependencies
from acoca.subscriptions.evaluator import Evaluator
from acoca.subscriptions.model import StoredSubscription
from acoca.subscriptions.store import OwnedProgress


class Dialect(Protocol):
    def evaluator(
        self,
        deps: SubscriptionDependencies,
        subscription: StoredSubscription,
        progress: OwnedProgress,
        newest: Notification | None,
        on_notified: Callable[[], None],
    ) -> Evaluator: ...

    def requests(
        self, subscription: StoredSubscription, notification: Notification, first: int, clock: Clock
    ) -> Iterator[CallbackRequest]:
        """Those that deliver the notification, from the one at index `first`."""


class NgsiDialect(Dialect, Protocol):
    """The gateway implements it, since it has NGSIv2's queries and representations."""

    async def prepare(
        self,
        deps: SubscriptionDependencies,
        subscription: StoredSubscription,
    ) -> tuple[StoredSubscription, Baseline | None]:
        """Gives it a `text` and a baseline, which is yet to be stored, if it lacks them. May raise a 4xx."""


class PushQueries:
    """Implements `Dialect`: a notification is an answer, and is sent as it is."""

    evaluator = staticmethod(Evaluator)

    def requests(
        self, subscription: StoredSubscription, notification: Notification, first: int, clock: Clock
    ) -> Iterator[CallbackRequest]:
        if subscription.callback_url:
            body = with_time(notification.body, notification.at)
            yield CallbackRequest(
                f"{subscription.id}_{notification.sequence}", subscription.callback_url, body
            )
