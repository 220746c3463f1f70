"""The interface of the notification log, from which any gateway can deliver or replay a subscription."""

from __future__ import annotations

from collections.abc import Collection
from typing import Protocol

from msgspec import Struct


class Notification(Struct, frozen=True):
    """One message of a subscription.

    `sequence` counts from 1 within its subscription, without gaps. `body` is the answer as it is sent.
    """

    sequence: int
    at: float
    body: bytes


class Span(Struct, frozen=True):
    """The sequence numbers of the oldest and the newest notification retained."""

    first: int
    last: int


class Notifications(Protocol):
    """Each subscription's log of notifications.

    Every process sees them alike. Each method raises `Unavailable` while they are unavailable.
    """

    async def append(
        self, subscription: str, notification: Notification, maximum: int, max_bytes: int
    ) -> bool:
        """Store it durably if it is the next in sequence, so that of two writers only one succeeds.

        The oldest are then let go, down to `maximum` and to `max_bytes` of bodies. The newest always stays.
        """

    async def after(self, subscription: str, sequence: int, max_bytes: int) -> list[Notification]:
        """The next ones retained, in order: as many as fit in `max_bytes`, and at least one if any."""

    async def spans(self, subscriptions: Collection[str]) -> dict[str, Span]:
        """For those of `subscriptions` that have any."""

    async def purge(self, subscription: str) -> None: ...
