"""Reads statistics from the span that suits a period and a bucket."""

from __future__ import annotations

import math
from collections.abc import Collection

from acoca.domain.clock import Clock
from acoca.domain.errors import BadRequest
from acoca.interfaces.statistics import MAX_STATISTICS_ROWS, Split, Summary
from acoca.records.statistics.store import KEPT_S, StatisticsFilter, StatisticsStore


class StoredStatistics:
    """Implements `Statistics`."""

    def __init__(self, store: StatisticsStore, clock: Clock) -> None:
        self._store = store
        self._clock = clock

    async def summary(
        self, since: float, until: float, consumer: str | None, by: Collection[Split], bucket_s: int | None
    ) -> Summary:
        age_s = self._clock() - since
        spans_s = [span_s for span_s, kept_s in KEPT_S.items() if age_s <= kept_s] or [max(KEPT_S)]
        step_s = span_s = spans_s[0]
        if bucket_s:
            step_s = bucket_s = math.ceil(bucket_s / span_s) * span_s
            span_s = max(each for each in spans_s if bucket_s % each == 0)
        start, end = math.floor(since / step_s) * step_s, math.ceil(until / step_s) * step_s
        rows = await self._store.sums(
            StatisticsFilter(span_s, start, end, consumer), by, bucket_s, MAX_STATISTICS_ROWS + 1
        )
        if len(rows) > MAX_STATISTICS_ROWS:
            raise BadRequest(
                f"That makes more than {MAX_STATISTICS_ROWS} rows. Take a longer bucket or a shorter period."
            )
        return Summary(start, end, bucket_s, dict(sorted(rows.items())))
