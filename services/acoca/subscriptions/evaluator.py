"""Evaluates one subscription, and bills and stores its notifications."""

from __future__ import annotations

import asyncio
from collections.abc import Callable
from functools import partial

from acoca.billing.answer import BilledAnswer, encode_answer
from acoca.billing.rule import charge_for
from acoca.config import Sla
from acoca.domain.errors import AcocaError
from acoca.interfaces.notifications import Notification
from acoca.interfaces.query import Answer, PushEvaluation, QueryRequest
from acoca.subscriptions.dependencies import SubscriptionDependencies
from acoca.subscriptions.model import StoredSubscription, digest_of, next_tick_at, pause_s, results_of
from acoca.subscriptions.retry import retry_while_unavailable
from acoca.subscriptions.store import OwnedProgress, Superseded

_SHORTEST_AGEING_S = 1.0
"""An SLA that accepts next to no age must not have its providers called in a loop."""


async def sample_for(
    deps: SubscriptionDependencies,
    subscription: StoredSubscription,
    text: str,
    params_json: bytes,
    asked_at: float,
) -> PushEvaluation:
    """Runs a query under the subscription's SLA. Its consumer answers for the provider calls."""
    config, every_s = deps.config.current, subscription.every_s
    request = QueryRequest(
        text,
        params_json,
        subscription.sla,
        asked_at,
        site=config.cache.site,
        every_s=max(every_s, config.push.shortest_every_s) if every_s else 0.0,
        consumer=subscription.consumer,
    )
    return await deps.query.sample(request)


class Evaluator:
    """The evaluation loop of one subscription."""

    def __init__(
        self,
        deps: SubscriptionDependencies,
        subscription: StoredSubscription,
        progress: OwnedProgress,
        newest: Notification | None,
        on_notified: Callable[[], None],
    ) -> None:
        self._deps = deps
        self._subscription = subscription
        self._progress = progress
        self._on_notified = on_notified
        self._sequence = newest.sequence if newest else 0
        self._baseline_due_at = 0.0
        self._notified_at = newest.at if newest else None
        self._digest = self._digest_of(results_of(newest.body)) if newest else None

    async def run(self) -> None:
        """Returns when there is nothing left to evaluate. Raises `Superseded`."""
        if self._subscription.every_s is None:
            await self._on_change()
        else:
            await self._periodically(self._subscription.every_s)

    def _digest_of(self, results_json: bytes) -> bytes | None:
        """None for a periodic subscription, which notifies whether or not anything has changed."""
        return digest_of(results_json) if self._subscription.every_s is None else None

    def _left_s(self) -> float:
        return self._subscription.left_s(self._deps.clock())

    def _least_pause_s(self) -> float:
        return self._deps.config.current.push.shortest_every_s

    async def _periodically(self, asked_s: float) -> None:
        clock, every_s = self._deps.clock, asked_s
        due_at = clock() if self._notified_at is None else max(clock(), self._notified_at + every_s)
        while self._subscription.left_s(due_at) > 0:
            due_at = min(due_at, clock() + every_s)  # the clock may have been set back
            await asyncio.sleep(due_at - clock())
            await self._evaluate()
            every_s = max(asked_s, self._deps.config.current.push.shortest_every_s)
            due_at = next_tick_at(due_at, every_s, clock())

    async def _on_change(self) -> None:
        deps, failures = self._deps, 0
        while self._left_s() > 0:
            epoch, began_at = deps.inputs.epoch, deps.clock()
            sample = await self._evaluate()
            if sample and (sample.answer.status == "fresh" or sample.due_at > began_at):
                failures, due_at = 0, max(sample.due_at, began_at + _SHORTEST_AGEING_S)
            else:
                failures += 1
                due_at = deps.clock() + max(pause_s(failures), _SHORTEST_AGEING_S)
            await asyncio.sleep(min(self._least_pause_s(), self._left_s()))
            wait_s = min(due_at - deps.clock(), self._left_s())
            await deps.inputs.wait(sample.inputs if sample else (), epoch, wait_s)

    async def _evaluate(self) -> PushEvaluation | None:
        """None if it failed, and then the subscription shows why."""
        deps, subscription = self._deps, self._subscription
        await deps.lease.confirmed.wait()
        asked_at = deps.clock()
        try:
            sample = await self._sample_and_notify(
                subscription.sla_under(deps.config.current, deps.admission())
            )
        except AcocaError as error:
            await self._note(suspended=error.status < 500, reason=error.detail)
            return None
        self._count_baseline(sample, asked_at)
        await self._note(suspended=False, reason=None)
        return sample

    async def _sample_and_notify(self, sla: Sla) -> PushEvaluation:
        deps, subscription = self._deps, self._subscription
        asked_at = deps.clock()
        sample = await sample_for(deps, subscription, subscription.text, subscription.params_json, asked_at)
        if sample.triggered:
            await self._notify_if_due(sample.answer, sla, max(0.0, deps.clock() - asked_at))
        # A silent provider does not show that it is false. An incomplete list may never show more.
        elif sample.answer.status != "partial" or sample.has_every_source:
            await self._note(lapsed_after=self._sequence)
        return sample

    def _count_baseline(self, sample: PushEvaluation, asked_at: float) -> None:
        """Without a cache, no refresh would prompt an evaluation: only the period, or values that age."""
        subscription, answer = self._subscription, sample.answer
        if subscription.every_s or asked_at >= self._baseline_due_at:
            self._baseline_due_at = sample.due_at + answer.age_s  # had the values been new
            self._deps.count_baseline(
                subscription.consumer, subscription.sla, answer.baseline_calls, answer.baseline_cost_micros
            )

    async def _note(self, **changes: object) -> None:
        await retry_while_unavailable(partial(self._progress.update, **changes))

    async def _notify_if_due(self, answer: Answer, sla: Sla, elapsed_s: float) -> None:
        digest = self._digest_of(answer.results_json)
        has_held = self._progress.current.lapsed_after != self._sequence
        if self._subscription.every_s is None and has_held and digest == self._digest:
            return
        await self._notify(answer, sla, elapsed_s)
        self._digest = digest

    async def _notify(self, answer: Answer, sla: Sla, elapsed_s: float) -> None:
        """Bills and stores a notification, unless the subscription has ended."""
        deps, subscription = self._deps, self._subscription
        # A charge cannot be taken back, so first make sure that the records are there and it is still ours.
        await deps.store.confirm(subscription)
        if self._left_s() <= 0:
            return
        now = deps.clock()
        charge = charge_for(answer.status, elapsed_s, sla)
        body = encode_answer(BilledAnswer(answer, charge.valid, elapsed_s, now), subscription.sla)
        deps.journal.answer(now, subscription.consumer, subscription.sla, charge.valid, charge.amount_micros)
        if not await retry_while_unavailable(
            partial(self._append, Notification(self._sequence + 1, now, body))
        ):
            raise Superseded
        self._sequence, self._notified_at = self._sequence + 1, now
        deps.streams.announce(subscription.id, self._sequence)
        self._on_notified()

    async def _append(self, notification: Notification) -> bool:
        settings = self._deps.config.current.push
        appending = self._deps.store.notifications.append(
            self._subscription.id, notification, settings.retained, settings.retained_bytes
        )
        return await asyncio.shield(appending)  # it is paid for, so a clean stop must not lose it
