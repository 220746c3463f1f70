"""Times that a provider's clock puts in doubt: an old `Date` header, and readings from the future."""

from __future__ import annotations

import asyncio
from collections.abc import Mapping
from typing import NamedTuple

from msgspec import structs

from acoca.domain.bounded import BoundedMap
from acoca.domain.clock import Clock
from acoca.domain.context import Snapshot
from acoca.resolver.http.headers import age_s, http_date

CLOCK_SKEW_S = 60.0
"""How far a provider's clock may be from ours without remark."""

MAX_REMEMBERED_READINGS = 100_000

_STEADY_WITHIN_S = 2.5
_STEADY_STEP_S = 5.0
_STEADY_REPLIES = 3
_ROWS_PER_TURN = 2_000

_OLD_DATE = "the reply is dated over a minute ago, which counts as its age; or the provider's clock is slow"
_SLOW_CLOCK = "the provider's clock is over a minute slow, which does not count as age"
_FUTURE = "in the future, so the age runs from when the reading was first seen; check `timezone`"


class ReplyAge(NamedTuple):
    """How old a reply was when it was asked for, with any warning about its `Date`."""

    age_s: float
    warning: str | None = None


class ProviderClock:
    """Tells an old reply from a slow clock, for one provider.

    A stored reply keeps its `Date`, so its lag grows. A slow clock's `Date` moves on, at a steady lag.
    """

    def __init__(self) -> None:
        self._slow_by_s = 0.0
        self._date = self._lag_s = 0.0
        self._steady_replies = 0

    def age_of(self, headers: Mapping[str, str], sent_at: float) -> ReplyAge:
        stated_s, date = age_s(headers), http_date(headers.get("date", ""))
        if date is None:
            return ReplyAge(stated_s)
        unexplained_s = sent_at - date - stated_s
        self._observe(date, unexplained_s)
        if unexplained_s <= CLOCK_SKEW_S:
            return ReplyAge(stated_s)
        if unexplained_s - self._slow_by_s <= _STEADY_WITHIN_S:
            return ReplyAge(stated_s, _SLOW_CLOCK)
        return ReplyAge(stated_s + unexplained_s - self._slow_by_s, _OLD_DATE)

    def _observe(self, date: float, lag_s: float) -> None:
        if lag_s < self._slow_by_s - _STEADY_WITHIN_S:
            self._slow_by_s = 0.0  # no reply is newer than the clock, so that has been set
        if abs(lag_s - self._lag_s) > _STEADY_WITHIN_S:
            self._date, self._lag_s, self._steady_replies = date, lag_s, 1
        elif date >= self._date + _STEADY_STEP_S:
            self._date = date
            self._steady_replies += 1
            if self._steady_replies >= _STEADY_REPLIES:
                self._slow_by_s = max(0.0, self._lag_s)


class FutureReadings:
    """Dates a reading from the future by when it was first seen, so that one which is frozen grows old.

    A reading is the same while its time and its values are, even once that time has come.
    """

    def __init__(self, key: str) -> None:
        self._warning = f"`{key}`: {_FUTURE}"
        self._first_seen: BoundedMap[int, float] = BoundedMap(MAX_REMEMBERED_READINGS)

    async def redate(self, snapshot: Snapshot, clock: Clock) -> Snapshot:
        """Takes a snapshot with the source's own times, and returns one with none after `received_at`."""
        now, first_seen = snapshot.received_at, self._first_seen
        newest = max(snapshot.observed_at, max(snapshot.row_times, default=0.0))
        if newest <= now and not first_seen:
            return snapshot

        def dated(at: float, *content: object) -> float:
            reading = hash((at, *content))
            seen_at = first_seen.get(reading)
            if at > now + CLOCK_SKEW_S:
                first_seen.put(reading, seen_at or now)
            return min(seen_at or at, now)

        row_times: list[float] = []
        content = 0
        for start in range(0, len(snapshot.ids), _ROWS_PER_TURN):
            if start:
                await asyncio.sleep(0)
            turn = slice(start, start + _ROWS_PER_TURN)
            ids, values = snapshot.ids[turn], snapshot.values[turn]
            content = hash((content, *ids, *values))
            row_times += map(dated, snapshot.row_times[turn], ids, values)
        is_early = newest > now + CLOCK_SKEW_S
        return structs.replace(
            snapshot,
            received_at=max(now, clock()),  # a query may have joined the retrieval meanwhile
            observed_at=dated(snapshot.observed_at, content),
            row_times=row_times,
            warnings=(*snapshot.warnings, self._warning) if is_early else snapshot.warnings,
        )
