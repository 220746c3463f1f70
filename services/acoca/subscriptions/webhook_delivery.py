"""Webhook delivery of one subscription's notifications: in order, and each at least once."""

from __future__ import annotations

import asyncio
from functools import partial

from acoca.domain.errors import Forbidden
from acoca.subscriptions.callbacks import CallbackOutcome, CallbackRequest
from acoca.subscriptions.dependencies import SubscriptionDependencies
from acoca.subscriptions.dialect import Dialect
from acoca.subscriptions.model import StoredSubscription, pause_s
from acoca.subscriptions.retry import retry_while_unavailable
from acoca.subscriptions.store import OwnedProgress


async def deliver(
    deps: SubscriptionDependencies,
    dialect: Dialect,
    subscription: StoredSubscription,
    progress: OwnedProgress,
    notified: asyncio.Event,
) -> None:
    """Runs until cancelled, if there is a callback and it is not paused. Raises `Superseded`."""
    if not subscription.callback_url or (subscription.ngsi and subscription.ngsi.status == "inactive"):
        return
    failures = 0
    while True:
        notified.clear()
        state = progress.current
        # Read again after each failure: one that the retention limit has overtaken is dropped.
        waiting = await retry_while_unavailable(
            partial(deps.store.notifications.after, subscription.id, state.settled, 0)
        )
        if not waiting:
            await notified.wait()
            continue
        sequence = waiting[0].sequence
        overtaken = sequence - 1 - state.settled
        done = 0 if overtaken else state.settled_requests
        for request in dialect.requests(subscription, waiting[0], done, deps.clock):
            error, status = await _attempt(deps, subscription, request)
            is_settled = not error or status in request.final_statuses
            done += is_settled
            is_complete = is_settled and request.is_last
            update = partial(
                progress.update,
                settled=sequence if is_complete else sequence - 1,
                settled_requests=0 if is_complete else done,
                dropped=state.dropped + overtaken,
                delivery_error=error,
                tally=progress.current.tally.after(deps.clock(), status, error),
            )
            await retry_while_unavailable(update)
            failures = 0 if is_settled else failures + 1
            if failures:
                await asyncio.sleep(pause_s(failures) * deps.rng.uniform(0.75, 1.0))
                break


async def _attempt(
    deps: SubscriptionDependencies, subscription: StoredSubscription, request: CallbackRequest
) -> CallbackOutcome:
    await deps.lease.confirmed.wait()
    try:
        subscription.sla_under(deps.config.current, deps.admission())
    except Forbidden as refusal:
        return CallbackOutcome(refusal.detail)
    return await deps.callbacks.post(request, subscription.secret or "")
