"""Calls to the resolver, shared among this service's queries so that a reply is sent and decoded once."""

from __future__ import annotations

import asyncio
from dataclasses import dataclass

from acoca.domain.context import Source
from acoca.domain.errors import Unavailable
from acoca.interfaces.resolver import Failure, FetchRequest, Resolver
from acoca.query.decoded_snapshot import DecodedSnapshot, decode
from acoca.query.near_cache import NearCache
from acoca.query.source_reads import Requirement

_MAX_UNAWAITED = 1_024


@dataclass(frozen=True, slots=True)
class Retrieved:
    """`outage` is set if the fault lies with the platform, and not with any provider."""

    part: DecodedSnapshot | None
    failures: tuple[Failure, ...]
    outage: Unavailable | None = None


class CoalescingResolver:
    def __init__(self, resolver: Resolver, near: NearCache) -> None:
        self._resolver = resolver
        self._near = near
        self._in_flight: dict[tuple[Source, ...], asyncio.Task[Retrieved]] = {}

    async def shared(self, requirement: Requirement, need: FetchRequest) -> Retrieved:
        if task := self._in_flight.get(need.sources):
            joined = await asyncio.shield(task)
            # The call was made for an earlier query, and may have ended just before this one arrived.
            part = joined.part
            if part is None or part.received_at >= need.arrived_at or part.sent_at > need.sent_after:
                return joined
        return await asyncio.shield(self._start(requirement, need))

    def in_background(self, requirement: Requirement, need: FetchRequest) -> None:
        if len(self._in_flight) < _MAX_UNAWAITED:
            self._start(requirement, need)

    async def alone(self, requirement: Requirement, need: FetchRequest) -> Retrieved:
        try:
            resolution = await self._resolver.resolve(need)
        except Unavailable as outage:
            return Retrieved(None, tuple(Failure(source, outage.detail) for source in need.sources), outage)
        if (snapshot := resolution.snapshot) is None:
            return Retrieved(None, resolution.failures)
        provider = requirement[need.sources.index(snapshot.source)].provider
        return Retrieved(
            await decode(snapshot, provider, self._near.get(snapshot.source)), resolution.failures
        )

    def cancel(self) -> None:
        for task in self._in_flight.values():
            task.cancel()

    def _start(self, requirement: Requirement, need: FetchRequest) -> asyncio.Task[Retrieved]:
        if (task := self._in_flight.get(need.sources)) is None:
            task = self._in_flight[need.sources] = asyncio.create_task(self._share(requirement, need))
        return task

    async def _share(self, requirement: Requirement, need: FetchRequest) -> Retrieved:
        try:
            retrieved = await self.alone(requirement, need)
        finally:
            del self._in_flight[need.sources]
        if retrieved.part:
            self._near.note_retrieved(retrieved.part)
        return retrieved
