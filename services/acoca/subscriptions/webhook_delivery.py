"""Webhook delivery of one subscription's notifications: in order, and each at least once."""

from __future__ import annotations

import asyncio
from functools import partial

from acoca.billing.answer import with_time
from acoca.domain.errors import Forbidden
from acoca.subscriptions.dependencies import SubscriptionDependencies
from acoca.subscriptions.model import StoredSubscription, pause_s
from acoca.subscriptions.retry import retry_while_unavailable
from acoca.subscriptions.store import OwnedProgress


async def deliver(
    deps: SubscriptionDependencies,
    subscription: StoredSubscription,
    progress: OwnedProgress,
    notified: asyncio.Event,
) -> None:
    """Runs until cancelled, if there is a callback. Raises `Superseded`."""
    name, url, secret = subscription.id, subscription.callback_url, subscription.secret
    failures = 0
    while url and secret:
        notified.clear()
        state = progress.current
        # Read again for each attempt: one that the retention limit has overtaken is dropped.
        waiting = await retry_while_unavailable(
            partial(deps.store.notifications.after, name, state.settled, 0)
        )
        if not waiting:
            await notified.wait()
            continue
        sequence, body = waiting[0].sequence, with_time(waiting[0].body, waiting[0].at)
        await deps.lease.confirmed.wait()
        try:
            subscription.sla_under(deps.config.current, deps.admission())
            error = await deps.callbacks.post(url, secret, f"{name}_{sequence}", body)
        except Forbidden as refusal:
            error = refusal.detail
        settled = sequence - 1 if error else sequence
        dropped = state.dropped + sequence - 1 - state.settled
        await retry_while_unavailable(
            partial(progress.update, settled=settled, dropped=dropped, delivery_error=error)
        )
        failures = failures + 1 if error else 0
        if error:
            await asyncio.sleep(pause_s(failures) * deps.rng.uniform(0.75, 1.0))
