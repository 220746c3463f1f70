"""The interfaces of history: time series of the readings that were retrieved."""

from __future__ import annotations

from collections import Counter
from typing import Protocol

from msgspec import Raw, Struct

from acoca.domain.context import Snapshot

Instant = int
"""Milliseconds since the epoch."""


class Series(Struct, frozen=True):
    type: str
    entity: str
    attribute: str


class Reading(Struct, frozen=True):
    """An attribute's value at one time. `value` is the JSON that an answer showed."""

    at_ms: Instant
    provider: str
    value: Raw


class Bucket(Struct, frozen=True):
    """An aggregate of readings.

    `count` is of all its points. `min`, `max` and `mean` are of the numbers among them, if any.
    """

    start_ms: Instant
    count: int
    min: int | float | None
    max: int | float | None
    mean: float | None
    last: Raw


class Recorder(Protocol):
    dropped: Counter[str]
    """By provider, the readings that were lost, of one entity each."""

    @property
    def failing(self) -> bool:
        """Whether this process's writes to history, or to the other records, are failing."""

    def record(self, snapshot: Snapshot) -> None:
        """Returns at once, and never raises: what cannot be recorded is dropped."""


class History(Protocol):
    """Reads time series.

    A period includes `since_ms` and excludes `until_ms`.

    Each method returns a page in time order and, if there may be more, the `since_ms` of the next page.
    A page may be short, or even empty, and still not be the last. Each raises `Unavailable` while the
    store is unavailable or busy.
    """

    async def points(
        self, series: Series, since_ms: Instant, until_ms: Instant, limit: int
    ) -> tuple[list[Reading], Instant | None]:
        """Points of one instant stay on one page, even past `limit`."""

    async def newest(
        self, series: Series, since_ms: Instant, until_ms: Instant, count: int, now_ms: Instant
    ) -> list[Reading]:
        """The last `count` points, on one page. The search goes back from `now_ms`.

        Raises `BadRequest` if finding them takes more than a request may read.
        """

    async def buckets(
        self, series: Series, since_ms: Instant, until_ms: Instant, limit: int, bucket_ms: int
    ) -> tuple[list[Bucket], Instant | None]:
        """Buckets are aligned to the epoch, and empty ones are left out.

        Raises `BadRequest` if one bucket holds more than a request may read.
        """
