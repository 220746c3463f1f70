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

_MAX_BACKGROUND_FETCHES = 1_024


@dataclass(frozen=True, slots=True)
class Retrieved:
    """`outage` is set if the fault lies with the platform, and not with any provider."""

    snapshot: DecodedSnapshot | None
    failures: tuple[Failure, ...]
    outage: Unavailable | None = None


class CoalescingResolver:
    def __init__(self, resolver: Resolver, near: NearCache) -> None:
        self._resolver = resolver
        self._near = near
        self._in_flight: dict[tuple[Source, ...], asyncio.Task[Retrieved]] = {}

    async def fetch(self, requirement: Requirement, request: FetchRequest) -> Retrieved:
        if task := self._in_flight.get(request.sources):
            joined = await asyncio.shield(task)
            # The call was made for an earlier query, and may have ended just before this one arrived.
            snapshot = joined.snapshot
            if (
                snapshot is None
                or snapshot.received_at >= request.arrived_at
                or snapshot.sent_at > request.sent_after
            ):
                return joined
        return await asyncio.shield(self._start(requirement, request))

    def fetch_in_background(self, requirement: Requirement, request: FetchRequest) -> None:
        if len(self._in_flight) < _MAX_BACKGROUND_FETCHES:
            self._start(requirement, request)

    async def fetch_unshared(self, requirement: Requirement, request: FetchRequest) -> Retrieved:
        try:
            resolution = await self._resolver.resolve(request)
        except Unavailable as outage:
            return Retrieved(
                None, tuple(Failure(source, outage.detail) for source in request.sources), outage
            )
        if (raw := resolution.snapshot) is None:
            return Retrieved(None, resolution.failures)
        provider = requirement[request.sources.index(raw.source)].provider
        return Retrieved(await decode(raw, provider, self._near.get(raw.source)), resolution.failures)

    def cancel(self) -> None:
        for task in self._in_flight.values():
            task.cancel()

    def _start(self, requirement: Requirement, request: FetchRequest) -> asyncio.Task[Retrieved]:
        if (task := self._in_flight.get(request.sources)) is None:
            task = self._in_flight[request.sources] = asyncio.create_task(self._share(requirement, request))
        return task

    async def _share(self, requirement: Requirement, request: FetchRequest) -> Retrieved:
        try:
            retrieved = await self.fetch_unshared(requirement, request)
        finally:
            del self._in_flight[request.sources]
        if retrieved.snapshot:
            self._near.add_retrieved(retrieved.snapshot)
        return retrieved
