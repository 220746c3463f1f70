"""Runs the subscriptions that this gateway owns, and adopts those that no living gateway does."""

from __future__ import annotations

import asyncio
import contextlib
import logging

from msgspec.structs import replace

from acoca.domain.errors import Unavailable
from acoca.subscriptions.dependencies import SubscriptionDependencies
from acoca.subscriptions.dialect import Dialect, PushQueries
from acoca.subscriptions.model import StoredSubscription
from acoca.subscriptions.retry import wait_for
from acoca.subscriptions.store import Superseded
from acoca.subscriptions.webhook_delivery import deliver

ROUND_S = 0.5
KEPT_AFTER_END_S = 3_600.0

_PAUSE_AFTER_CRASH_S = 30.0
_LONGEST_HANDOVER_S = 2.0

_log = logging.getLogger(__name__)


class Ownership:
    """The tasks of the subscriptions that this gateway owns."""

    def __init__(self, deps: SubscriptionDependencies, ngsi: Dialect) -> None:
        self._deps = deps
        self._ngsi = ngsi
        self._running: dict[StoredSubscription, asyncio.Task[None]] = {}
        self._hurried = asyncio.Event()
        self._seen: set[str] | None = None

    def hurry(self) -> None:
        self._hurried.set()

    async def stop(self, name: str) -> None:
        await self._stop([subscription for subscription in self._running if subscription.id == name])

    async def run(self) -> None:
        try:
            while True:
                self._hurried.clear()
                with contextlib.suppress(Unavailable):
                    await self._round()
                await wait_for(self._hurried, ROUND_S)
        finally:
            await self._stop(list(self._running))
            with contextlib.suppress(Unavailable, TimeoutError):  # then the lease lapses instead
                async with asyncio.timeout(_LONGEST_HANDOVER_S):
                    await self._deps.lease.give_up()

    async def _round(self) -> None:
        store, lease = self._deps.store, self._deps.lease
        await store.refresh()
        known = dict(store.known)
        await self._stop(
            [
                subscription
                for subscription, task in self._running.items()
                if task.done()
                or subscription.owner != lease.name
                or known.get(subscription.id) != subscription
            ]
        )
        self._deps.streams.review()
        # Leases are read second: whoever owned a subscription above had taken its lease by then.
        living = await lease.living() if known else set()
        for subscription in known.values():
            # An NGSIv2 subscription that has expired stays, because its client may renew it.
            if not subscription.ngsi and subscription.left_s(self._deps.clock()) < -KEPT_AFTER_END_S:
                await store.remove(subscription.id)
            elif subscription.owner == lease.name:
                self._start(subscription)
            elif subscription.owner not in living:
                adopted = replace(subscription, owner=await lease.take())
                if await store.put(adopted, replacing=subscription):
                    self._start(adopted)
        if not self._running:
            await lease.give_up()
        await self._sweep(set(known))

    async def _sweep(self, present: set[str]) -> None:
        """Every gateway sweeps what it sees go, so the owner does too, after its last write."""
        store = self._deps.store
        if self._seen is None:
            self._seen = await store.leftovers()
        self._seen |= present
        for name in self._seen - present:
            await store.sweep(name)
            self._seen.remove(name)

    def _start(self, subscription: StoredSubscription) -> None:
        if subscription not in self._running and self._deps.store.known.get(subscription.id) == subscription:
            self._running[subscription] = asyncio.create_task(self._serve(subscription))

    async def _stop(self, subscriptions: list[StoredSubscription]) -> None:
        if tasks := [self._running.pop(subscription) for subscription in subscriptions]:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)

    async def _serve(self, subscription: StoredSubscription) -> None:
        """Whatever ends this, the next round starts it again from the records if it is still ours."""
        deps, name = self._deps, subscription.id
        notifications, notified = deps.store.notifications, asyncio.Event()
        try:
            progress = await deps.store.open_progress(name)
            span = (await notifications.spans([name])).get(name)
            newest = (await notifications.after(name, span.last - 1, 0)) if span else []
            dialect = self._ngsi if subscription.ngsi else PushQueries()
            evaluator = dialect.evaluator(
                deps, subscription, progress, next(iter(newest), None), notified.set
            )
            async with asyncio.TaskGroup() as group:
                group.create_task(evaluator.run())
                group.create_task(deliver(deps, dialect, subscription, progress, notified))
            await asyncio.Event().wait()  # it has ended, and must not be started again
        except* (Superseded, Unavailable):
            pass
        except* Exception:
            _log.exception("subscription %s crashed, and is started again", name)
            await asyncio.sleep(_PAUSE_AFTER_CRASH_S)
