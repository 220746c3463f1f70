"""One query's search for its values: the near copy, then cache memory, then the providers."""

from __future__ import annotations

import asyncio
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import dataclass

from acoca.config import Sla
from acoca.domain.clock import Clock
from acoca.domain.context import Source
from acoca.domain.errors import Unavailable
from acoca.domain.freshness import LEARNT_LIFETIMES_S, age_s, is_from_the_future, max_age_s
from acoca.interfaces.resolver import Failure, FetchRequest
from acoca.interfaces.storage import CacheLookup
from acoca.query.decoded_snapshot import DecodedSnapshot
from acoca.query.near_cache import NearCache
from acoca.query.resolver_client import CoalescingResolver, Retrieved
from acoca.query.selection import SourceSelection, Step
from acoca.query.source_reads import Requirement, SourceRead
from acoca.query.tables import TableInputs


@dataclass(frozen=True, slots=True)
class LoadResult:
    """How a requirement was met, if it was. `stands_in` marks a cached part used for want of a newer one."""

    read: SourceRead
    snapshot: DecodedSnapshot | None
    hit: bool
    is_stale_fallback: bool = False
    failures: tuple[Failure, ...] = ()
    outage: Unavailable | None = None


class SourceLoader:
    def __init__(
        self,
        near: NearCache,
        resolver: CoalescingResolver,
        clock: Clock,
        *,
        sla: Sla,
        arrived_at: float,
        caching: bool,
    ) -> None:
        self._near = near
        self._resolver = resolver
        self._clock = clock
        self._sla = sla
        self.arrived_at = arrived_at
        self._caching = caching
        self._retrieved: dict[Source, DecodedSnapshot] = {}
        self._unmet: dict[Source, Failure] = {}
        self._outage: Unavailable | None = None
        self._rejected: dict[Source, float] = {}
        self._under_way: dict[Source, asyncio.Event] = {}
        self._with_alternatives: set[Source] = set()
        self._has_waited = False
        self.doubted: dict[Source, set[str]] = {}

    def reconsider(self, overdue: Sequence[DecodedSnapshot], old: Mapping[Source, Set[str]]) -> bool:
        """Take in what evaluation showed to be too old. True if gathering again could improve on it.

        For an `overdue` part only a later retrieval will do. For the entities that are `old` at a source
        that is not due, only an alternative will.
        """
        rejected = {p.source: p.sent_at for p in overdue if p.sent_at > self._rejected.get(p.source, -1.0)}
        self._rejected |= rejected
        has_news = bool(rejected)
        for source in self._with_alternatives.intersection(old).difference(rejected):
            doubted = self.doubted.setdefault(source, set())
            has_news |= not old[source] <= doubted
            doubted |= old[source]
        return has_news

    def note_alternatives(self, choices: Iterable[Requirement]) -> None:
        self._with_alternatives.update(
            read.source for choice in choices if len(choice) > 1 for read in choice
        )

    def has_fresh(self, result: LoadResult, entity: str) -> bool:
        if (snapshot := result.snapshot) is None or (at := snapshot.time_of(entity)) is None:
            return False
        return age_s(at, snapshot.sent_at, snapshot.received_at, self.arrived_at) <= self.limit_s(result.read)

    async def from_cache(self, requirements: Sequence[Requirement]) -> dict[Requirement, LoadResult | None]:
        met = {requirement: self._at_hand(requirement) for requirement in requirements}
        if self._caching and (lacking := [r for r, result in met.items() if result is None]):
            await self._near.load(self._want(read) for requirement in lacking for read in requirement)
            met.update({requirement: self._at_hand(requirement) for requirement in lacking})
        return met

    async def gather(
        self, requirements: Sequence[Requirement], *, is_optional: bool = False
    ) -> list[LoadResult]:
        """Under `on_miss: stale`, an answer that has not had to wait does not wait for what `is_optional`."""
        met = await self.from_cache(requirements)
        if is_optional and self._sla.on_miss == "stale" and not self._has_waited:
            for requirement in independent([r for r, result in met.items() if result is None]):
                self._resolver.fetch_in_background(requirement, self._need(requirement))
            return [result for result in met.values() if result]
        while lacking := [r for r, result in met.items() if result is None]:
            now = independent(lacking)
            results = (
                [await self._call(now[0])] if len(now) == 1 else await asyncio.gather(*map(self._call, now))
            )
            met.update(zip(now, results, strict=True))
            met.update({r: self._at_hand(r) for r in lacking if met[r] is None})
        return [result for result in met.values() if result]

    def held(self, source: Source) -> DecodedSnapshot | None:
        snapshot = self._near.get(source)
        if snapshot and is_from_the_future(snapshot.received_at, self._clock()):
            self._near.forget(source)
            return None
        return snapshot

    def _at_hand(self, requirement: Requirement) -> LoadResult | None:
        """Of alternatives that are fresh enough, the cheapest: the agent keeps up whichever is read."""
        found = []
        for asked in requirement:
            source = asked.source
            for reply in (
                self._retrieved.get(source) or self.held(source),
                self._near.out_of_order_reply(source),
            ):
                if (
                    reply
                    and reply.sent_at > self._rejected.get(source, -1.0)
                    and asked.with_learnt_lifetime(reply).is_served_by(
                        reply, self.arrived_at, self._sla.freshness
                    )
                ):
                    read, snapshot = self._newest(asked, reply)
                    oldest_at = (
                        min(snapshot.row_times, default=snapshot.observed_at) if len(requirement) > 1 else 0.0
                    )
                    age = age_s(oldest_at, snapshot.sent_at, snapshot.received_at, self.arrived_at)
                    is_fresh = age <= self.limit_s(read)
                    merit = is_fresh, -read.provider.cost_micros if is_fresh else snapshot.observed_at
                    found.append((merit, LoadResult(read, snapshot, hit=self._was_there(reply))))
                    break
        return max(found, key=lambda pair: pair[0])[1] if found else None

    def _newest(self, asked: SourceRead, reply: DecodedSnapshot) -> tuple[SourceRead, DecodedSnapshot]:
        """A reply whose time has gone backwards gives way to the cached one, while that could stand in."""
        read, cached = asked.with_learnt_lifetime(reply), self._stand_in((asked,))
        age = age_s(reply.observed_at, reply.sent_at, reply.received_at, self.arrived_at)
        if cached and cached[1].observed_at > reply.observed_at and age > self.limit_s(read):
            return cached
        return read, reply

    def _was_there(self, snapshot: DecodedSnapshot) -> bool:
        return self._caching and snapshot.received_at < self.arrived_at

    def limit_s(self, read: SourceRead) -> float:
        return max_age_s(read.lifetime_s, self._sla.freshness)

    def _want(self, read: SourceRead) -> CacheLookup:
        held = self.held(read.source)
        if held and read.attributes <= held.attributes:
            sent_after = held.sent_at
        else:
            longest_s = max(read.lifetime_s, LEARNT_LIFETIMES_S[-1] if read.learns else 0.0)
            sent_after = self.arrived_at - max_age_s(longest_s, self._sla.freshness) - self._sla.max_stale_s
        return CacheLookup(read.source, read.hit.attributes, max(0.0, sent_after))

    def _need(self, requirement: Requirement) -> FetchRequest:
        sent_after = max(0.0, self.arrived_at - min(map(self.limit_s, requirement)))
        for read in requirement:
            if (held := self.held(read.source)) and read.attributes <= held.attributes:
                sent_after = max(sent_after, held.sent_at)
        sources = tuple(read.source for read in requirement)
        return FetchRequest(sources, self.arrived_at, sent_after, self.arrived_at + self._sla.deadline_s)

    async def _call(self, requirement: Requirement) -> LoadResult:
        if self._sla.on_miss == "stale" and (stand_in := self._stand_in(requirement)):
            self._resolver.fetch_in_background(requirement, self._need(requirement))
            return LoadResult(*stand_in, hit=False, is_stale_fallback=True)
        self._has_waited = True
        while call := next(
            (self._under_way[read.source] for read in requirement if read.source in self._under_way), None
        ):
            await call.wait()
            if result := self._at_hand(requirement):
                return result
        if untried := tuple(read for read in requirement if read.source not in self._unmet):
            retrieved = await self._retrieve(untried)
            self._unmet.update((failure.source, failure) for failure in retrieved.failures)
            self._outage = retrieved.outage or self._outage
            if snapshot := retrieved.snapshot:
                self._retrieved[snapshot.source] = snapshot
                asked = next(read for read in untried if read.source == snapshot.source)
                return LoadResult(
                    *self._newest(asked, snapshot), self._was_there(snapshot), failures=retrieved.failures
                )
        failures = tuple(self._unmet[read.source] for read in requirement if read.source in self._unmet)
        if stand_in := self._stand_in(requirement):
            return LoadResult(*stand_in, hit=False, is_stale_fallback=True, failures=failures)
        return LoadResult(requirement[0], None, hit=False, failures=failures, outage=self._outage)

    async def _retrieve(self, requirement: Requirement) -> Retrieved:
        if self._caching:
            return await self._resolver.fetch(requirement, self._need(requirement))
        # Nothing is shared with other queries, but this one must not pay twice for a source.
        done = asyncio.Event()
        self._under_way.update((read.source, done) for read in requirement)
        try:
            return await self._resolver.fetch_unshared(requirement, self._need(requirement))
        finally:
            for read in requirement:
                self._under_way.pop(read.source, None)
            done.set()

    def _stand_in(self, requirement: Requirement) -> tuple[SourceRead, DecodedSnapshot] | None:
        usable = [
            (read, snapshot)
            for asked in requirement
            if (snapshot := self.held(asked.source))
            and (read := asked.with_learnt_lifetime(snapshot)).attributes <= snapshot.attributes
            and self.arrived_at - snapshot.observed_at <= self.limit_s(read) + self._sla.max_stale_s
        ]
        return max(usable, key=lambda pair: pair[1].stamp, default=None)


def independent(requirements: list[Requirement]) -> list[Requirement]:
    """Leave for later any requirement that meeting an earlier one, which has less choice, would meet too."""
    chosen: list[Requirement] = []
    by_source: dict[Source, list[set[Source]]] = {}
    for requirement in requirements:
        sources = {read.source for read in requirement}
        if not any(earlier <= sources for source in sources for earlier in by_source.get(source, ())):
            chosen.append(requirement)
            by_source.setdefault(requirement[0].source, []).append(sources)
    return chosen


def table_inputs(step: Step, selection: SourceSelection, results: list[LoadResult]) -> TableInputs:
    met = [(result.read, result.snapshot) for result in results if result.snapshot]
    # An entity of which nothing could be learnt is left out: nulls would claim that it has no values.
    failed_entities = frozenset(result.read.provider.entity for result in results if result.snapshot is None)
    reads, snapshots = [read for read, _ in met], [snapshot for _, snapshot in met]
    return TableInputs(step.provider_index, reads, snapshots, selection.entities, failed_entities)
