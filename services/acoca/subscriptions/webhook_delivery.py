"""Takes one subscription's notifications to its callback: in order, and each at least once."""

from __future__ import annotations

import asyncio
from functools import partial

from acoca.domain.errors import Forbidden
from acoca.subscriptions.dependencies import SubscriptionDependencies
from acoca.subscriptions.model import StoredSubscription, pause_s
from acoca.subscriptions.retry import retry_while_unavailable
from acoca.subscriptions.store import OwnedProgress


async def deliver(
    parts: SubscriptionDependencies,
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
            partial(parts.shelf.notifications.after, name, state.settled, 0)
        )
        if not waiting:
            await notified.wait()
            continue
        sequence, body = waiting[0].sequence, waiting[0].body
        await parts.lease.confirmed.wait()
        try:
            subscription.sla_under(parts.config.current, parts.admission())
            error = await parts.callbacks.post(url, secret, f"{name}_{sequence}", body)
        except Forbidden as refusal:
            error = refusal.detail
        settled = sequence - 1 if error else sequence
        dropped = state.dropped + sequence - 1 - state.settled
        await retry_while_unavailable(
            partial(progress.update, settled=settled, dropped=dropped, delivery_error=error)
        )
        failures = failures + 1 if error else 0
        if error:
            await asyncio.sleep(pause_s(failures) * parts.rng.uniform(0.75, 1.0))
