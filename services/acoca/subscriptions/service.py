"""The subscription service, which the gateway's routes call."""

from __future__ import annotations

import asyncio
import re
import secrets
from collections.abc import Callable
from random import Random
from typing import NamedTuple
from weakref import WeakValueDictionary

from msgspec.structs import replace

from acoca.config import LiveConfig
from acoca.domain.clock import Clock
from acoca.domain.errors import BadRequest, NotFound, TooManyRequests, Unavailable
from acoca.interfaces.notifications import Notifications, Span
from acoca.interfaces.query import PushTerms, QueryExecution, QueryRequest
from acoca.interfaces.records import Documents, Journal
from acoca.interfaces.registry import Admission
from acoca.subscriptions.callbacks import Callbacks, allowed_url, new_secret
from acoca.subscriptions.change_watcher import ChangeWatcher
from acoca.subscriptions.dependencies import CountBaseline, SubscriptionDependencies
from acoca.subscriptions.dialect import NgsiDialect
from acoca.subscriptions.lease import Lease
from acoca.subscriptions.model import LATEST_END_AT, Progress, StoredSubscription
from acoca.subscriptions.ownership import Ownership
from acoca.subscriptions.store import SubscriptionStore
from acoca.subscriptions.streams import Streams

_ID = re.compile(r"sub_[0-9a-f]{24}")
_RETRY_AFTER_S = 60
_MAX_UPDATE_ATTEMPTS = 5
_MAX_PREPARING = 4


def new_id() -> str:
    return f"sub_{secrets.token_hex(12)}"


class SubscriptionState(NamedTuple):
    """A subscription, its progress and its retained notifications (None if it has none), as of `now`."""

    subscription: StoredSubscription
    progress: Progress
    span: Span | None
    now: float


class Subscriptions:
    """Creates, finds, updates, deletes and runs subscriptions.

    Any number of gateways may share the records. While those are unavailable, methods raise `Unavailable`.
    """

    def __init__(
        self,
        config: LiveConfig,
        admission: Callable[[], Admission],
        query: QueryExecution,
        journal: Journal,
        documents: Documents,
        notifications: Notifications,
        clock: Clock,
        rng: Random,
        ngsi: NgsiDialect,
        count_baseline: CountBaseline = lambda *_: None,
    ) -> None:
        self._store = store = SubscriptionStore(documents, notifications)
        self.streams = Streams(config, store, clock)
        lease, inputs, callbacks = Lease(documents), ChangeWatcher(query), Callbacks(config, clock)
        self._deps = SubscriptionDependencies(
            config,
            admission,
            query,
            journal,
            store,
            lease,
            inputs,
            self.streams,
            callbacks,
            clock,
            rng,
            count_baseline,
        )
        self._ngsi = ngsi
        self._ownership = Ownership(self._deps, ngsi)
        self._creating = asyncio.Lock()
        self._preparing: WeakValueDictionary[str, asyncio.Semaphore] = WeakValueDictionary()
        config.follow(lambda _: inputs.wake_all())

    @property
    def count(self) -> int:
        return len(self._store.known)

    async def run(self) -> None:
        deps = self._deps
        try:
            async with asyncio.TaskGroup() as group:
                for loop in (
                    self._ownership.run,
                    deps.lease.keep,
                    deps.inputs.follow,
                    deps.streams.follow,
                ):
                    group.create_task(loop())
        finally:
            await deps.callbacks.close()

    async def create(self, consumer: str, request: QueryRequest) -> StoredSubscription:
        terms = await self._deps.query.push_terms(request)
        self._check_terms(terms, request.arrived_at)
        subscription = StoredSubscription(
            id=new_id(),
            consumer=consumer,
            sla=request.sla,
            text=request.text,
            params_json=request.params_json,
            created_at=request.arrived_at,
            every_s=terms.every_s,
            until_at=terms.until_at,
            callback_url=terms.callback_url,
            secret=new_secret() if terms.callback_url else None,
        )
        await self._add(subscription)
        return subscription

    async def create_ngsi(self, subscription: StoredSubscription) -> None:
        """Once this returns, no change is missed."""
        async with self._turn_to_prepare(subscription.consumer):
            await self._store.refresh()
            self._check_room(subscription.consumer)  # before any provider is called
            subscription, baseline = await self._ngsi.prepare(self._deps, subscription)
            if baseline:
                await self._store.put_baseline(subscription.id, None, baseline)
        try:
            await self._add(subscription)
        except TooManyRequests:
            await self._store.sweep(subscription.id)
            raise

    async def update_ngsi(
        self,
        name: str,
        visible: Callable[[StoredSubscription], bool],
        change: Callable[[SubscriptionState], StoredSubscription],
    ) -> None:
        """`change` is called again if someone else changes the subscription meanwhile."""
        for _ in range(_MAX_UPDATE_ATTEMPTS):
            (state,) = await self.states([await self.find(name, visible)])
            before = state.subscription
            async with self._turn_to_prepare(before.consumer):
                changed, baseline = await self._ngsi.prepare(self._deps, change(state))
                try:
                    stored = await self.find(name, visible)  # it may have been adopted
                except NotFound:  # it was deleted, perhaps before room for the baseline was reserved
                    await self._store.sweep(name)
                    raise
                if replace(before, owner=stored.owner) == stored and await self._store.put(
                    replace(changed, owner=stored.owner), replacing=stored
                ):
                    if baseline:  # only now, or an update that lost would overwrite the winner's
                        await self._store.replace_baseline(name, baseline)
                    self._ownership.hurry()
                    return
        raise Unavailable("Other requests are changing this subscription.", retry_after_s=1)

    async def matching(self, visible: Callable[[StoredSubscription], bool]) -> list[StoredSubscription]:
        """The subscriptions for which `visible` holds, oldest first."""
        await self._store.refresh()
        found = filter(visible, self._store.known.values())
        return sorted(found, key=lambda each: (each.created_at, each.id))

    async def find(self, name: str, visible: Callable[[StoredSubscription], bool]) -> StoredSubscription:
        """Raises the same `NotFound` for one that is not `visible` as for one that does not exist."""
        subscription = await self._store.find(name) if _ID.fullmatch(name) else None
        if subscription is None or not visible(subscription):
            raise NotFound(f"There is no subscription {name[:100]!r}.")
        return subscription

    async def states(self, subscriptions: list[StoredSubscription]) -> list[SubscriptionState]:
        progress = [await self._store.progress(each.id) for each in subscriptions]
        spans = await self._store.notifications.spans([each.id for each in subscriptions])
        now = self._deps.clock()
        return [
            SubscriptionState(each, its_progress, spans.get(each.id), now)
            for each, its_progress in zip(subscriptions, progress, strict=True)
        ]

    async def delete(self, subscription: StoredSubscription) -> None:
        await self._store.remove(subscription.id)
        await self._ownership.stop(subscription.id)
        if subscription.ngsi:  # at once, since its client may want the room for another
            await self._store.baseline_space.release(subscription.id)
        self._ownership.hurry()

    def _turn_to_prepare(self, consumer: str) -> asyncio.Semaphore:
        """Taking a baseline holds all of its entities in memory."""
        return self._preparing.setdefault(consumer, asyncio.Semaphore(_MAX_PREPARING))

    async def _add(self, subscription: StoredSubscription) -> None:
        async with self._creating:
            await self._store.refresh()
            self._check_room(subscription.consumer)
            await self._store.put(subscription)
        self._ownership.hurry()

    def _check_terms(self, terms: PushTerms, now: float) -> None:
        settings = self._deps.config.current.push
        if terms.every_s is not None and terms.every_s < settings.shortest_every_s:
            raise BadRequest(
                f"'every' is {terms.every_s:g}s, and push.shortest_every is {settings.shortest_every_s:g}s."
            )
        if terms.until_at is not None and terms.until_at <= now:
            raise BadRequest("'until' is already past.")
        if terms.until_at is not None and terms.until_at > LATEST_END_AT:
            raise BadRequest("'until' is after the year 9999. Leave it out for a subscription without end.")
        if terms.callback_url is not None:
            allowed_url(terms.callback_url, settings)

    def _check_room(self, consumer: str) -> None:
        settings, stored = self._deps.config.current.push, self._store.known.values()
        own = sum(each.consumer == consumer for each in stored)
        for count, maximum, key in (
            (own, settings.subscriptions_per_consumer, "subscriptions_per_consumer"),
            (len(stored), settings.subscriptions, "subscriptions"),
        ):
            if count >= maximum:
                raise TooManyRequests(
                    f"push.{key} ({maximum}) is reached. Delete a subscription; ended ones count too.",
                    retry_after_s=_RETRY_AFTER_S,
                )
