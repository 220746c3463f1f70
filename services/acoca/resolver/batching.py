"""Batching: sources of a provider with a `batch` parameter wait a moment, and then share calls."""

from __future__ import annotations

import asyncio
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

from msgspec import structs

from acoca.config.batches import BATCH_WAIT_S, BatchRule
from acoca.domain.bounded import BoundedMap
from acoca.domain.context import Snapshot, Source
from acoca.domain.errors import ProvidersFailed
from acoca.interfaces.resolver import Failure
from acoca.resolver.batch_reply import split_reply
from acoca.resolver.calls import Calls, CallTarget, run_counted
from acoca.resolver.in_flight import Flight
from acoca.resolver.limits.limiter import Purpose
from acoca.resolver.limits.permit import Permit, PermitDenied
from acoca.resolver.limits.shares import Causes, combined
from acoca.resolver.provider_runner import BatchRejected, Outcome
from acoca.resolver.rejections import REJECTION_STATUSES

MAX_SUSPECTS = 10_000

_NOT_FOUND = (404, 410)
_REJECTIONS = (*REJECTION_STATUSES, *_NOT_FOUND)

_Flights = dict[Source, list[Flight]]


@dataclass(slots=True)
class _Gathering:
    """The sources that wait to share calls. A refresh has no flight until its call has a permit."""

    target: CallTarget
    rule: BatchRule
    misses: _Flights = field(default_factory=dict)
    purpose: Purpose = "refresh"
    refreshes: dict[Source, Callable[[], bool]] = field(default_factory=dict)
    refresh_causes: dict[Source, Causes] = field(default_factory=dict)
    is_full: asyncio.Event = field(default_factory=asyncio.Event)
    has_begun: asyncio.Event = field(default_factory=asyncio.Event)


class Batcher:
    """Gathers misses and refreshes into calls, and splits each reply into a snapshot for each source.

    A call that the provider rejects is halved at once, until the value at fault is alone. After any other
    failure, which may be an outage, its sources only go in calls of half the size the next time. A failed
    call that consumers shared is first repeated for each of them, so that one's values fail no other's.
    """

    def __init__(self, calls: Calls) -> None:
        self._calls = calls
        self._gatherings: dict[tuple[Source, object], _Gathering] = {}
        self._suspects: BoundedMap[Source, int] = BoundedMap(MAX_SUSPECTS)

    def miss(
        self,
        source: Source,
        target: CallTarget,
        rule: BatchRule,
        causes: Causes,
        purpose: Purpose,
        scope: object,
    ) -> Flight:
        """Only misses of the same `scope` share calls."""
        gathering = self._gathering(source, target, rule, scope)
        flight = self._calls.begin_flight(source, target, causes)
        gathering.misses.setdefault(source, []).append(flight)
        if gathering.purpose != "allowed":
            gathering.purpose = purpose
        if len(gathering.misses) >= rule.size:
            gathering.is_full.set()
        return flight

    async def refresh(
        self,
        source: Source,
        target: CallTarget,
        rule: BatchRule,
        causes: Causes,
        is_wanted: Callable[[], bool],
    ) -> None:
        """Returns once its retrieval has begun or been refused."""
        gathering = self._gathering(source, target, rule, None)
        gathering.refreshes[source] = is_wanted
        gathering.refresh_causes[source] = causes
        await gathering.has_begun.wait()

    def abandon(self) -> None:
        for gathering in self._gatherings.values():
            gathering.has_begun.set()

    def _gathering(self, source: Source, target: CallTarget, rule: BatchRule, scope: object) -> _Gathering:
        key = rule.group(source), scope
        if key not in self._gatherings:
            self._gatherings[key] = _Gathering(target, rule)
            self._calls.spawn(self._dispatch(key))
        return self._gatherings[key]

    async def _dispatch(self, key: tuple[Source, object]) -> None:
        gathering = self._gatherings[key]
        try:
            with suppress(TimeoutError):
                async with asyncio.timeout(BATCH_WAIT_S):
                    await gathering.is_full.wait()
            del self._gatherings[key]
            sources = [*gathering.misses, *gathering.refreshes]
            sizes = {source: size for source in sources if (size := self._suspects.get(source))}
            for call in gathering.rule.pack(sources, sizes):  # those with misses come first
                await self._begin(gathering, call)
        finally:
            gathering.has_begun.set()

    async def _begin(self, gathering: _Gathering, sources: list[Source]) -> None:
        target, permit, purpose = gathering.target, None, gathering.purpose
        flights = {source: gathering.misses[source] for source in sources if source in gathering.misses}
        if not flights:
            # Asked before any flight begins: a query that joined one must not inherit a refresh's refusal.
            try:
                permit = await self._calls.permit_for(sources[0], purpose := "refresh", "", None)
            except PermitDenied:
                return
        for source in sources:
            if source not in flights and gathering.refreshes[source]():
                causes = gathering.refresh_causes[source]
                flights[source] = [self._calls.begin_flight(source, replace(target, consumer=""), causes)]
        if flights:
            self._start(flights, target, gathering.rule, purpose, permit)
        elif permit:
            permit.close()

    def _start(
        self, flights: _Flights, target: CallTarget, rule: BatchRule, purpose: Purpose, permit: Permit | None
    ) -> None:
        target = replace(target, consumer=next(iter(flights.values()))[0].consumer)
        target.runner.enter(target.consumer)
        self._calls.spawn(self._run(flights, target, rule, purpose, permit), permit)

    async def _run(
        self, flights: _Flights, target: CallTarget, rule: BatchRule, purpose: Purpose, permit: Permit | None
    ) -> None:
        sources, by_consumer = list(flights), _by_consumer(flights)
        causes = combined(flight.causes for each in flights.values() for flight in each)
        try:
            # To the circuit breaker it is one call, in the name of its first source.
            outcome = await target.runner.run(
                sources[0],
                target.consumer,
                partial(self._calls.permit_for, sources[0], purpose, target.consumer, permit),
                partial(self._retrieve, sources, target, rule, causes, is_shared=len(by_consumer) > 1),
            )
        except BatchRejected:
            middle = len(sources) // 2
            for part in by_consumer if len(by_consumer) > 1 else (sources[:middle], sources[middle:]):
                self._start({source: flights[source] for source in part}, target, rule, purpose, None)
            return
        outcomes: Sequence[Outcome] = [outcome] * len(sources)
        if isinstance(outcome, Snapshot):
            outcomes = split_reply(outcome, sources, target.provider, rule)
            target.runner.breaker.note_working(sources)
            target.runner.rejections.note_accepted(sources)
        elif isinstance(outcome, Failure):
            outcomes = [structs.replace(outcome, source=source) for source in sources]
        for source, own in zip(sources, outcomes, strict=True):
            for flight in flights[source]:
                self._calls.spawn(self._calls.finish(flight, target, own))

    async def _retrieve(
        self,
        sources: list[Source],
        target: CallTarget,
        rule: BatchRule,
        causes: Causes,
        permit: Permit | None,
        *,
        is_shared: bool,
    ) -> Snapshot:
        retrieval = self._calls.retrieval(rule.joined(sources), target, causes, permit)
        try:
            snapshot = await run_counted(retrieval, target.runner)
        except ProvidersFailed as error:
            if error.retry_after_s is not None or retrieval.first_status == 429:
                raise  # no value is at fault
            if (is_shared and retrieval.requests) or (
                retrieval.first_status in _REJECTIONS and len(sources) > 1
            ):
                raise BatchRejected from None
            for source in sources:
                self._suspects.put(source, max(1, len(sources) // 2))
            raise
        if retrieval.first_status not in _NOT_FOUND:
            for source in sources:
                self._suspects.pop(source)
        elif len(sources) > 1:
            raise BatchRejected  # it says that some value is unknown, not that all are
        else:
            self._suspects.put(sources[0], 1)
        return snapshot


def _by_consumer(flights: _Flights) -> list[list[Source]]:
    sources: dict[str, list[Source]] = {}
    for source, (first, *_) in flights.items():
        sources.setdefault(first.consumer, []).append(source)
    return list(sources.values())
