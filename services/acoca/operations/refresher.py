"""Refresh-ahead: begins each cached source's retrievals when the agent wants them."""

from __future__ import annotations

import asyncio
import contextlib
from bisect import bisect_left, insort
from dataclasses import dataclass

from acoca.config import LiveConfig
from acoca.config.batches import BatchRule
from acoca.config.proxy import is_private
from acoca.domain.clock import Clock
from acoca.domain.context import Source
from acoca.domain.errors import Unavailable
from acoca.interfaces.agent import CacheDecision, Demand, PlannedRefresh
from acoca.interfaces.resolver import Resolver
from acoca.operations.recent_demand import RecentDemand

_MAX_CALLS_UNDER_WAY = 1_024
_SHORTEST_RETRY_S = 0.05
_RETRY_SHARE = 0.1  # of the period: a limit that refused may have room again long before the next is due
_PUNCTUAL_SHARE = 0.25
_FREE_BURST = 2
_MIN_SOURCES_COUNTED = 20_000


@dataclass(slots=True)
class _Schedule:
    """`counted_from` is when the last retrieval was due, so that lateness does not add up.

    `planned` are single refreshes at set times, beside the periodic ones.
    """

    every_s: float
    until: float
    began_at: float
    counted_from: float
    planned: tuple[PlannedRefresh, ...] = ()
    timer: asyncio.TimerHandle | None = None
    queued: tuple[Source, PlannedRefresh] | None = None
    """Its batch's group and the refresh that it waits for, if its provider has a `batch`."""


class Refresher:
    """Schedules and starts the refreshes of cached sources.

    Where a provider has a `batch`, a refresh takes along those due soonest, since they cost nothing more.
    """

    def __init__(self, config: LiveConfig, resolver: Resolver, clock: Clock) -> None:
        self._config = config
        self._resolver = resolver
        self._clock = clock
        self._schedules: dict[Source, _Schedule] = {}
        self._calls: dict[Source, asyncio.Task[None]] = {}
        self._free_again_at: dict[str, float] = {}
        self._queues: dict[Source, list[tuple[float, Source]]] = {}
        self._demand = RecentDemand(_MIN_SOURCES_COUNTED + 2 * config.current.cache.capacity)

    async def run(self) -> None:
        try:
            await asyncio.Event().wait()
        finally:
            for source in list(self._schedules):
                self.drop(source)
            for call in self._calls.values():
                call.cancel()

    def note_demand(self, demand: Demand) -> None:
        self._demand.note(demand, self._clock())

    def follow(self, decision: CacheDecision, sent_at: float) -> None:
        """`sent_at` is when the cached snapshot was asked for."""
        source = decision.source
        if not (decision.cache and (decision.refresh_every_s or decision.refreshes)):
            return self.drop(source)
        if self._config.current.is_proxy(source.provider) and is_private(source):
            return None
        schedule = self._schedules.setdefault(source, _Schedule(0.0, 0.0, sent_at, sent_at))
        schedule.every_s, schedule.until = decision.refresh_every_s, decision.refresh_until
        schedule.planned = decision.refreshes
        _note_start(schedule, sent_at)
        return self._arm(source, schedule)

    def drop(self, source: Source) -> None:
        if schedule := self._schedules.pop(source, None):
            self._disarm(source, schedule)

    def next_at(self, source: Source) -> float | None:
        """When the source will next be refreshed ahead, if it will be."""
        schedule = self._schedules.get(source)
        due = schedule and self._next(schedule)
        return max(self._clock(), due.at) if due else None

    def _next(self, schedule: _Schedule, soonest_s: float = 0.0) -> PlannedRefresh | None:
        """The periodic one waits at least `soonest_s`."""
        due = [each for each in schedule.planned if each.unless_sent_after >= schedule.began_at]
        periodic_at = max(self._clock() + soonest_s, schedule.counted_from + schedule.every_s)
        if schedule.every_s and periodic_at <= schedule.until:
            due.append(PlannedRefresh(periodic_at, schedule.began_at))
        return min(due, key=lambda each: each.at, default=None)

    def _arm(self, source: Source, schedule: _Schedule, soonest_s: float = 0.0) -> None:
        self._disarm(source, schedule)
        if source not in self._calls and (due := self._next(schedule, soonest_s)):
            wait_s = max(0.0, due.at - self._clock())
            schedule.timer = asyncio.get_running_loop().call_later(wait_s, self._begin, source, schedule, due)
            if rule := self._batching(source):
                schedule.queued = rule.group(source), due
                insort(self._queues.setdefault(schedule.queued[0], []), (due.at, source))

    def _disarm(self, source: Source, schedule: _Schedule) -> None:
        if schedule.timer:
            schedule.timer.cancel()
        if schedule.queued:
            (group, due), schedule.queued = schedule.queued, None
            queue = self._queues[group]
            del queue[bisect_left(queue, (due.at, source))]
            if not queue:
                del self._queues[group]

    def _batching(self, source: Source) -> BatchRule | None:
        provider = self._config.current.upstreams.get(source.provider)
        return provider.batching if provider and provider.revision == source.revision else None

    def _companions(self, source: Source) -> list[tuple[Source, PlannedRefresh]]:
        """The refreshes due soonest that fit in this one's call, and that a retrieval now would meet."""
        if (rule := self._batching(source)) is None:
            return []
        now, dues = self._clock(), {}
        for _, other in self._queues.get(rule.group(source), [])[: 2 * rule.size]:
            if (queued := self._schedules[other].queued) and queued[1].unless_sent_after < now:
                dues[other] = queued[1]
        return [(other, dues[other]) for other in rule.pack([source, *dues])[0][1:]]

    def _begin(self, source: Source, schedule: _Schedule, due: PlannedRefresh) -> None:
        self._disarm(source, schedule)
        schedule.planned = tuple(each for each in schedule.planned if each != due)
        if len(self._calls) < _MAX_CALLS_UNDER_WAY and self._may_call(source.provider):
            self._calls[source] = asyncio.create_task(self._call(source, schedule, due))
            for other, early in self._companions(source):
                self._disarm(other, theirs := self._schedules[other])
                self._calls[other] = asyncio.create_task(self._call(other, theirs, early))
        else:
            self._arm(source, schedule, max(schedule.every_s, _SHORTEST_RETRY_S))

    def _may_call(self, name: str) -> bool:
        """Where no price holds refreshes back, a ceiling for the provider as a whole does."""
        config = self._config.current
        provider = config.upstreams.get(name)
        if provider is None or provider.cost_micros:
            return provider is not None
        now, spacing_s = self._clock(), 1 / config.cache.free_refreshes.per_s
        again_at = max(now, self._free_again_at.get(name, now)) + spacing_s
        if again_at - now > _FREE_BURST * spacing_s:
            return False
        self._free_again_at[name] = again_at
        return True

    async def _call(self, source: Source, schedule: _Schedule, due: PlannedRefresh) -> None:
        began_at = known_at = schedule.began_at
        try:
            with contextlib.suppress(Unavailable):
                causes = self._demand.causes(source, known_at)
                began_at = await self._resolver.refresh(source, due.unless_sent_after, causes)
        finally:
            del self._calls[source]
        if began_at > known_at:
            schedule.counted_from = min(due.at, began_at)
            _note_start(schedule, began_at)
        if current := self._schedules.get(source):
            self._arm(
                source,
                current,
                0.0 if began_at > known_at else max(_RETRY_SHARE * current.every_s, _SHORTEST_RETRY_S),
            )


def _note_start(schedule: _Schedule, began_at: float) -> None:
    if began_at > schedule.began_at:
        schedule.began_at = began_at
        if abs(began_at - schedule.counted_from) > _PUNCTUAL_SHARE * schedule.every_s:
            schedule.counted_from = began_at
