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

    supply: SourceRead
    part: DecodedSnapshot | None
    hit: bool
    stands_in: bool = False
    failures: tuple[Failure, ...] = ()
    outage: Unavailable | None = None


class SourceLoader:
    def __init__(
        self,
        near: NearCache,
        retrievals: CoalescingResolver,
        clock: Clock,
        *,
        sla: Sla,
        arrived_at: float,
        caching: bool,
    ) -> None:
        self._near = near
        self._retrievals = retrievals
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
        self._with_alternatives.update(s.source for choice in choices if len(choice) > 1 for s in choice)

    def has_fresh(self, outcome: LoadResult, entity: str) -> bool:
        if (part := outcome.part) is None or (at := part.time_of(entity)) is None:
            return False
        return age_s(at, part.sent_at, part.received_at, self.arrived_at) <= self.limit_s(outcome.supply)

    async def from_cache(self, requirements: Sequence[Requirement]) -> dict[Requirement, LoadResult | None]:
        met = {requirement: self._at_hand(requirement) for requirement in requirements}
        if self._caching and (lacking := [r for r, outcome in met.items() if outcome is None]):
            await self._near.load(self._want(supply) for requirement in lacking for supply in requirement)
            met.update({requirement: self._at_hand(requirement) for requirement in lacking})
        return met

    async def gather(
        self, requirements: Sequence[Requirement], *, is_optional: bool = False
    ) -> list[LoadResult]:
        """Under `on_miss: stale`, an answer that has not had to wait does not wait for what `is_optional`."""
        met = await self.from_cache(requirements)
        if is_optional and self._sla.on_miss == "stale" and not self._has_waited:
            for requirement in independent([r for r, outcome in met.items() if outcome is None]):
                self._retrievals.in_background(requirement, self._need(requirement))
            return [outcome for outcome in met.values() if outcome]
        while lacking := [r for r, outcome in met.items() if outcome is None]:
            now = independent(lacking)
            outcomes = (
                [await self._call(now[0])] if len(now) == 1 else await asyncio.gather(*map(self._call, now))
            )
            met.update(zip(now, outcomes, strict=True))
            met.update({r: self._at_hand(r) for r in lacking if met[r] is None})
        return [outcome for outcome in met.values() if outcome]

    def held(self, source: Source) -> DecodedSnapshot | None:
        part = self._near.get(source)
        if part and is_from_the_future(part.received_at, self._clock()):
            self._near.forget(source)
            return None
        return part

    def _at_hand(self, requirement: Requirement) -> LoadResult | None:
        """Of alternatives that are fresh enough, the cheapest: the agent keeps up whichever is read."""
        found = []
        for asked in requirement:
            source = asked.source
            for reply in (self._retrieved.get(source) or self.held(source), self._near.setback(source)):
                if (
                    reply
                    and reply.sent_at > self._rejected.get(source, -1.0)
                    and asked.under(reply).is_served_by(reply, self.arrived_at, self._sla.freshness)
                ):
                    supply, part = self._newest(asked, reply)
                    oldest_at = min(part.row_times, default=part.observed_at) if len(requirement) > 1 else 0.0
                    age = age_s(oldest_at, part.sent_at, part.received_at, self.arrived_at)
                    is_fresh = age <= self.limit_s(supply)
                    merit = is_fresh, -supply.provider.cost_micros if is_fresh else part.observed_at
                    found.append((merit, LoadResult(supply, part, hit=self._was_there(reply))))
                    break
        return max(found, key=lambda pair: pair[0])[1] if found else None

    def _newest(self, asked: SourceRead, reply: DecodedSnapshot) -> tuple[SourceRead, DecodedSnapshot]:
        """A reply whose time has gone backwards gives way to the cached one, while that could stand in."""
        supply, cached = asked.under(reply), self._stand_in((asked,))
        age = age_s(reply.observed_at, reply.sent_at, reply.received_at, self.arrived_at)
        if cached and cached[1].observed_at > reply.observed_at and age > self.limit_s(supply):
            return cached
        return supply, reply

    def _was_there(self, part: DecodedSnapshot) -> bool:
        return self._caching and part.received_at < self.arrived_at

    def limit_s(self, supply: SourceRead) -> float:
        return max_age_s(supply.lifetime_s, self._sla.freshness)

    def _want(self, supply: SourceRead) -> CacheLookup:
        held = self.held(supply.source)
        if held and supply.attributes <= held.attributes:
            sent_after = held.sent_at
        else:
            longest_s = max(supply.lifetime_s, LEARNT_LIFETIMES_S[-1] if supply.learns else 0.0)
            sent_after = self.arrived_at - max_age_s(longest_s, self._sla.freshness) - self._sla.max_stale_s
        return CacheLookup(supply.source, supply.hit.attributes, max(0.0, sent_after))

    def _need(self, requirement: Requirement) -> FetchRequest:
        sent_after = max(0.0, self.arrived_at - min(map(self.limit_s, requirement)))
        for supply in requirement:
            if (held := self.held(supply.source)) and supply.attributes <= held.attributes:
                sent_after = max(sent_after, held.sent_at)
        sources = tuple(supply.source for supply in requirement)
        return FetchRequest(sources, self.arrived_at, sent_after, self.arrived_at + self._sla.deadline_s)

    async def _call(self, requirement: Requirement) -> LoadResult:
        if self._sla.on_miss == "stale" and (stand_in := self._stand_in(requirement)):
            self._retrievals.in_background(requirement, self._need(requirement))
            return LoadResult(*stand_in, hit=False, stands_in=True)
        self._has_waited = True
        while call := next(
            (self._under_way[s.source] for s in requirement if s.source in self._under_way), None
        ):
            await call.wait()
            if outcome := self._at_hand(requirement):
                return outcome
        if untried := tuple(supply for supply in requirement if supply.source not in self._unmet):
            retrieved = await self._retrieve(untried)
            self._unmet.update((failure.source, failure) for failure in retrieved.failures)
            self._outage = retrieved.outage or self._outage
            if part := retrieved.part:
                self._retrieved[part.source] = part
                asked = next(supply for supply in untried if supply.source == part.source)
                return LoadResult(
                    *self._newest(asked, part), self._was_there(part), failures=retrieved.failures
                )
        failures = tuple(self._unmet[s.source] for s in requirement if s.source in self._unmet)
        if stand_in := self._stand_in(requirement):
            return LoadResult(*stand_in, hit=False, stands_in=True, failures=failures)
        return LoadResult(requirement[0], None, hit=False, failures=failures, outage=self._outage)

    async def _retrieve(self, requirement: Requirement) -> Retrieved:
        if self._caching:
            return await self._retrievals.shared(requirement, self._need(requirement))
        # Nothing is shared with other queries, but this one must not pay twice for a source.
        done = asyncio.Event()
        self._under_way.update((supply.source, done) for supply in requirement)
        try:
            return await self._retrievals.alone(requirement, self._need(requirement))
        finally:
            for supply in requirement:
                self._under_way.pop(supply.source, None)
            done.set()

    def _stand_in(self, requirement: Requirement) -> tuple[SourceRead, DecodedSnapshot] | None:
        usable = [
            (supply, part)
            for asked in requirement
            if (part := self.held(asked.source))
            and (supply := asked.under(part)).attributes <= part.attributes
            and self.arrived_at - part.observed_at <= self.limit_s(supply) + self._sla.max_stale_s
        ]
        return max(usable, key=lambda pair: pair[1].stamp, default=None)


def independent(requirements: list[Requirement]) -> list[Requirement]:
    """Leave for later any requirement that meeting an earlier one, which has less choice, would meet too."""
    chosen: list[Requirement] = []
    by_source: dict[Source, list[set[Source]]] = {}
    for requirement in requirements:
        sources = {supply.source for supply in requirement}
        if not any(earlier <= sources for source in sources for earlier in by_source.get(source, ())):
            chosen.append(requirement)
            by_source.setdefault(requirement[0].source, []).append(sources)
    return chosen


def makeup_of(step: Step, selection: SourceSelection, outcomes: list[LoadResult]) -> TableInputs:
    met = [(outcome.supply, outcome.part) for outcome in outcomes if outcome.part]
    # An entity of which nothing could be learnt is left out: nulls would claim that it has no values.
    silent = frozenset(outcome.supply.provider.entity for outcome in outcomes if outcome.part is None)
    supplies, parts = [supply for supply, _ in met], [part for _, part in met]
    return TableInputs(step.suppliers, supplies, parts, selection.entities, silent)
