"""Evaluates one NGSIv2 subscription: compares its entities with its baseline, and notifies the changes."""

from __future__ import annotations

import asyncio
from collections.abc import Callable
from functools import partial
from time import monotonic
from typing import TypeVar

from msgspec.structs import replace

from acoca.config import Sla
from acoca.gateway.ngsi_v2.subscriptions.changes import EntityChanges
from acoca.gateway.ngsi_v2.subscriptions.messages import results_json
from acoca.gateway.ngsi_v2.subscriptions.queries import EntityQuery, SubscriptionQueries
from acoca.interfaces.notifications import Notification
from acoca.interfaces.query import Answer, PushEvaluation
from acoca.scheduler import FairScheduler
from acoca.subscriptions.baseline import Baseline, Digests
from acoca.subscriptions.baseline_space import counted_bytes
from acoca.subscriptions.dependencies import SubscriptionDependencies
from acoca.subscriptions.evaluator import Evaluator, sample_for
from acoca.subscriptions.model import StoredSubscription
from acoca.subscriptions.retry import finish_before_stopping, retry_while_unavailable
from acoca.subscriptions.store import OwnedProgress, Superseded

MAX_ENTITIES_A_NOTIFICATION = 1_000

_DELIVERY_POLL_S = 0.1

_Result = TypeVar("_Result")


class NgsiEvaluator(Evaluator):
    """The evaluation loop of one NGSIv2 subscription. `queries` gives those of the current configuration."""

    def __init__(
        self,
        deps: SubscriptionDependencies,
        subscription: StoredSubscription,
        progress: OwnedProgress,
        newest: Notification | None,
        on_notified: Callable[[], None],
        *,
        queries: Callable[[], SubscriptionQueries],
        throttling_s: float,
        scheduler: FairScheduler,
    ) -> None:
        super().__init__(deps, subscription, progress, newest, on_notified)
        assert subscription.ngsi
        self._terms = subscription.ngsi
        self._queries = queries
        self._throttling_s = throttling_s
        self._scheduler = scheduler
        self._baseline: Baseline | None = None
        self._baseline_version: str | None = None
        self._is_unsaved = False
        self._may_hold_space = True
        self._comparing_s = 0.0

    async def run(self) -> None:
        self._baseline_version, stored = await self._deps.store.baseline(self._subscription.id)
        self._baseline = stored if stored and stored.name == self._terms.baseline else None
        await asyncio.sleep(self._throttled_s())
        await super().run()

    def _left_s(self) -> float:
        return super()._left_s() if self._terms.is_active(self._sequence) else 0.0

    def _least_pause_s(self) -> float:
        """A long list that changes all the time takes at most half of the gateway's time."""
        return max(super()._least_pause_s(), self._throttled_s(), self._comparing_s)

    def _throttled_s(self) -> float:
        if self._notified_at is None:
            return 0.0
        return self._throttling_s - max(0.0, self._deps.clock() - self._notified_at)

    async def _sample_and_notify(self, sla: Sla) -> PushEvaluation:
        clock = self._deps.clock
        queries = await self._in_turns(self._queries)
        asked_at = clock()
        watched = await self._sample(queries.watch, asked_at)
        read_at = clock()
        changes, outcome = await self._compare(queries, watched), watched
        for index, batch in enumerate(changes.batches(MAX_ENTITIES_A_NOTIFICATION)):
            if index:
                await self._until_delivered()
                asked_at = clock()
            if self._left_s() <= 0:
                break
            if not index and queries.is_watch_enough and watched.answer.status == "fresh":
                read, entities = watched, changes.as_watched(batch)
            else:
                query = queries.read(batch)
                read, read_at = await self._sample(query, asked_at), clock()
                entities = await self._in_turns(partial(query.entities, read.answer.results_json))
            if not read.has_every_source:  # so that it is tried again soon
                outcome = replace(watched, answer=read.answer, due_at=min(watched.due_at, read.due_at))
            rendered, seen = await self._in_turns(partial(changes.to_notify, batch, entities, read))
            if not rendered:
                self._accept(seen)
                continue
            if self._terms.status == "oneshot":
                del rendered[1:]
            answer = replace(read.answer, results_json=results_json(rendered, read.fresh_until, read_at))
            await finish_before_stopping(
                self._notify_and_save(answer, sla, max(0.0, clock() - asked_at), seen)
            )
        await self._save()
        return outcome

    async def _compare(self, queries: SubscriptionQueries, watched: PushEvaluation) -> EntityChanges:
        began_at, is_lost = monotonic(), self._baseline is None
        baseline = self._baseline or Baseline(name=self._terms.baseline)
        changes = await self._in_turns(partial(EntityChanges, queries, baseline, watched))
        self._is_unsaved |= changes.has_altered_baseline
        await self._reserve(changes.size_bytes)
        await self._in_turns(partial(changes.classify, silently=is_lost))
        self._comparing_s = monotonic() - began_at
        if is_lost:  # or it was replaced, for newer terms than these
            await self._deps.store.confirm(self._subscription)
        self._baseline = baseline
        self._is_unsaved |= is_lost or changes.has_altered_baseline
        return changes

    async def _reserve(self, size_bytes: int) -> None:
        """If it is refused the evaluation fails, and a later one finds the same changes."""
        is_counted = bool(counted_bytes(size_bytes))
        if is_counted or self._may_hold_space:
            self._may_hold_space = True
            await self._deps.store.baseline_space.reserve(self._subscription.id, size_bytes)
            self._may_hold_space = is_counted

    async def _notify_and_save(self, answer: Answer, sla: Sla, elapsed_s: float, seen: Digests) -> None:
        """In this order, so that a crash in between repeats a notification, and loses none."""
        await self._notify(answer, sla, elapsed_s)
        self._accept(seen)
        await self._save()

    def _accept(self, seen: Digests) -> None:
        assert self._baseline
        self._baseline.update(seen)
        self._is_unsaved |= bool(seen)

    async def _save(self) -> None:
        if self._baseline and self._is_unsaved:
            put = partial(self._deps.store.put_baseline, self._subscription.id, self._baseline_version)
            self._baseline_version = await retry_while_unavailable(partial(put, self._baseline))
            if self._baseline_version is None:
                raise Superseded
            self._is_unsaved = False

    async def _until_delivered(self) -> None:
        """The notifications of one large change must not push each other out of the log."""
        while self._progress.current.settled < self._sequence and self._left_s() > 0:
            await asyncio.sleep(_DELIVERY_POLL_S)

    async def _sample(self, query: EntityQuery, asked_at: float) -> PushEvaluation:
        return await sample_for(self._deps, self._subscription, query.text, query.params_json, asked_at)

    async def _in_turns(self, work: Callable[[], _Result]) -> _Result:
        return await self._scheduler.run(self._subscription.consumer, work)
