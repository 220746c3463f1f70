"""NGSIv2 subscriptions, as the subscription engine sees them."""

from __future__ import annotations

import secrets
from collections.abc import Callable, Iterator
from functools import lru_cache, partial

from msgspec.structs import replace

from acoca.config import Config, LiveConfig
from acoca.domain.clock import Clock
from acoca.domain.errors import AcocaError
from acoca.gateway.ngsi_v2.schema import build_schema
from acoca.gateway.ngsi_v2.subscriptions.changes import EntityChanges
from acoca.gateway.ngsi_v2.subscriptions.evaluator import NgsiEvaluator
from acoca.gateway.ngsi_v2.subscriptions.messages import requests_for
from acoca.gateway.ngsi_v2.subscriptions.payload import NgsiSubscription, stored_payload
from acoca.gateway.ngsi_v2.subscriptions.queries import SubscriptionQueries
from acoca.interfaces.notifications import Notification
from acoca.scheduler import FairScheduler
from acoca.subscriptions.baseline import Baseline
from acoca.subscriptions.callbacks import CallbackRequest
from acoca.subscriptions.dependencies import SubscriptionDependencies
from acoca.subscriptions.evaluator import Evaluator, sample_for
from acoca.subscriptions.model import StoredSubscription
from acoca.subscriptions.store import OwnedProgress


class NgsiSubscriptions:
    """Implements `NgsiDialect`."""

    def __init__(self, config: LiveConfig, clock: Clock) -> None:
        self._config = config
        self._scheduler = FairScheduler(clock)
        self._schema = lru_cache(maxsize=1)(lambda: build_schema(config.current.providers))
        config.follow(lambda _config: self._schema.cache_clear())

    async def prepare(
        self, deps: SubscriptionDependencies, subscription: StoredSubscription
    ) -> tuple[StoredSubscription, Baseline | None]:
        assert subscription.ngsi
        terms, in_turns = subscription.ngsi, partial(self._scheduler.run, subscription.consumer)
        is_running = terms.status != "inactive" and subscription.left_s(deps.clock()) > 0
        needs_baseline = is_running and not terms.baseline
        if subscription.text and not needs_baseline:  # so it can be paused though its type is gone
            return subscription, None
        queries = await in_turns(self._translator(subscription))
        watch = queries.watch
        subscription = replace(subscription, text=watch.text, params_json=watch.params_json)
        if not needs_baseline:
            return subscription, None
        baseline = Baseline(name=secrets.token_hex(8))
        try:
            watched = await sample_for(deps, subscription, watch.text, watch.params_json, deps.clock())
        except AcocaError as error:
            # With no provider answering the baseline is empty, and each entity is new once one does.
            if error.status < 500:
                raise
        else:
            changes = await in_turns(partial(EntityChanges, queries, baseline, watched))
            # An update may yet fail, so it is for the next evaluation to give back what is not needed.
            await deps.store.baseline_space.reserve(subscription.id, changes.size_bytes, may_shrink=False)
            await in_turns(partial(changes.classify, silently=True))
        return replace(subscription, ngsi=replace(terms, baseline=baseline.name)), baseline

    def evaluator(
        self,
        deps: SubscriptionDependencies,
        subscription: StoredSubscription,
        progress: OwnedProgress,
        newest: Notification | None,
        on_notified: Callable[[], None],
    ) -> Evaluator:
        return NgsiEvaluator(
            deps,
            subscription,
            progress,
            newest,
            on_notified,
            queries=self._translator(subscription),
            throttling_s=_payload(subscription).throttling,
            scheduler=self._scheduler,
        )

    def requests(
        self, subscription: StoredSubscription, notification: Notification, first: int, clock: Clock
    ) -> Iterator[CallbackRequest]:
        return requests_for(subscription, _payload(subscription).notification, notification, first, clock)

    def _translator(self, subscription: StoredSubscription) -> Callable[[], SubscriptionQueries]:
        """Gives the queries, and translates them again only when the configuration has changed."""
        payload = _payload(subscription)
        latest: tuple[Config, SubscriptionQueries] | None = None

        def queries() -> SubscriptionQueries:
            nonlocal latest
            config = self._config.current
            if latest is None or latest[0] is not config:
                latest = config, SubscriptionQueries(payload, self._schema(), config)
            return latest[1]

        return queries


def _payload(subscription: StoredSubscription) -> NgsiSubscription:
    assert subscription.ngsi
    return stored_payload(subscription.ngsi.payload_json)
