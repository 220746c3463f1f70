"""The batch model: what share of a call one source takes, where a provider fetches several in one."""

from __future__ import annotations

import math

from acoca.agent.planner.allowance import Allowance
from acoca.agent.planner.source_state import SourceState
from acoca.billing.rule import MAX_UNPRICED_EXTRA_SHARE
from acoca.config.batches import BATCH_WAIT_S, BatchRule
from acoca.domain.bounded import BoundedMap
from acoca.domain.context import Source
from acoca.interfaces.agent import Demand

_KEPT = 0.9  # of the weight of earlier calls, at each new one
_RECENT = 256
_LATEST_REFRESH = 1.25  # periods after the last retrieval; any later one was a miss
_MAX_BALANCE = 1_000.0
_ROUND_CALLS = 8


class _Fill:
    """The sources served by a call, as a moving average. `prior` counts as one more call."""

    def __init__(self) -> None:
        self.calls = self.sources = 0.0

    def fade(self) -> None:
        self.calls *= _KEPT
        self.sources *= _KEPT

    def share(self, prior: float) -> float:
        return min(1.0, (self.calls + 1) / (self.sources + prior))


class _CallReplay:
    """Counts the calls that batching would make of misses. It errs low, by a doubled wait."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._waiting: BoundedMap[int, int] = BoundedMap(_RECENT)

    def begins_call(self, at: float) -> bool:
        moment = int(at / (2 * BATCH_WAIT_S))
        waiting = self._waiting.get(moment, 0)
        self._waiting.put(moment, waiting + 1)
        return waiting % self._size == 0


class BatchGroup:
    """The sources that can share a call. They also share one allowance, which counts whole calls."""

    def __init__(self, rule: BatchRule) -> None:
        self.rule = rule
        self.allowance = Allowance()
        self._misses, self._refreshes = _Fill(), _Fill()
        self._fill_by_sent_at: BoundedMap[float, _Fill] = BoundedMap(_RECENT)
        self._in_demand: BoundedMap[Source, None] = BoundedMap(_ROUND_CALLS * rule.size)
        self._cache_all = _CallReplay(rule.size)
        self._last_queries: tuple[Demand, float] | None = None

    @property
    def miss_share(self) -> float:
        return self._misses.share(1.0)

    @property
    def refresh_share(self) -> float:
        """Until refreshes have been seen, all sources in demand are expected to go together."""
        return self._refreshes.share(max(1, min(self.rule.size, len(self._in_demand))))

    def share_in(self, queries: Demand, source: Source) -> float:
        """Of a call, if all the sources that these queries read with `source` were retrieved."""
        if self._last_queries is None or self._last_queries[0] is not queries:
            same = source.provider, source.revision
            read = {r.source for r in queries.reads if (r.source.provider, r.source.revision) == same}
            self._last_queries = queries, len(self.rule.pack(sorted(read))) / len(read)
        return self._last_queries[1]

    def add_retrieval(self, state: SourceState, sent_at: float) -> None:
        """Call before `state` has been told of it. The sources of one call have the same `sent_at`."""
        period_s = state.plan.period_s if state.plan and state.held else math.inf
        periods = (sent_at - state.sent_at) / period_s
        fill = self._fill_by_sent_at.get(sent_at)
        if fill is None:
            fill = self._refreshes if 0 < periods <= _LATEST_REFRESH else self._misses
            self._fill_by_sent_at.put(sent_at, fill)
            # Misses fade what is known of refreshes too, or a poor start would rule them out for good.
            for faded in {fill, self._refreshes}:
                faded.fade()
            fill.calls += 1
            self.charge(1.0)
        # One that was refreshed early, to fill a spare place, was spared only that part of a call.
        fill.sources += min(1.0, max(0.0, periods)) if fill is self._refreshes else 1.0
        if state.queries > 1:
            self._in_demand.put(state.source, None)

    def add_queries(self, state: SourceState, queries: Demand, cover_s: float) -> None:
        """Credit the calls that these queries would have made, with no cache and under `cache-all`."""
        allowance = self.allowance
        uncached = queries.count * self.share_in(queries, state.source)
        allowance.below_uncached = min(_MAX_BALANCE, allowance.below_uncached + uncached)
        missed = state.allowance.replay_cache_all(queries.first_at, queries.last_at, cover_s)
        if missed and self._cache_all.begins_call(state.allowance.covered_from):
            earned = 1 + MAX_UNPRICED_EXTRA_SHARE
            allowance.below_cache_all = min(_MAX_BALANCE, allowance.below_cache_all + earned)

    def charge(self, calls: float) -> None:
        allowance = self.allowance
        allowance.below_uncached = max(-_MAX_BALANCE, allowance.below_uncached - calls)
        allowance.below_cache_all = max(-_MAX_BALANCE, allowance.below_cache_all - calls)

    @property
    def can_refresh(self) -> bool:
        """Every source may order a refresh against the same balance, so it must cover a round of them."""
        calls = min(_ROUND_CALLS, max(1.0, len(self._in_demand) * self.refresh_share))
        return min(self.allowance.below_uncached, self.allowance.below_cache_all) >= calls
