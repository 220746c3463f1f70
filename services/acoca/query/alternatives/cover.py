"""Set cover over providers: the fewest sources that have all the entities a query needs. No I/O.

The configuration does not say whether two lists are mirrors or different cities. Their entities do.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from msgspec import structs

from acoca.config import Provider
from acoca.domain.context import Source
from acoca.query.alternatives.membership import Ids, ListMembership
from acoca.query.decoded_snapshot import DecodedSnapshot
from acoca.query.source_reads import Requirement, SourceRead, attributes_of


@dataclass(frozen=True, slots=True)
class CoverageGoal:
    """What `own` would add to an answer: `attributes` of `entities`, or of any if those are not known.

    `others` are expected to have all of that too.
    """

    own: Requirement
    attributes: frozenset[str]
    entities: Ids | None
    others: Requirement


@dataclass(frozen=True, slots=True)
class FetchPlan:
    """Meeting `requirements` is expected to meet all `goals`. It holds until `valid_until`."""

    requirements: tuple[Requirement, ...]
    goals: tuple[CoverageGoal, ...]
    valid_until: float


def have_alternatives(
    lists: Sequence[SourceRead], providers: Iterable[Provider], needed: frozenset[str]
) -> bool:
    """Whether some list could replace another provider, or be replaced by one."""
    for provider in providers:
        theirs = needed & attributes_of(provider)
        for read in lists:
            ours = needed & attributes_of(read.provider)
            if provider is not read.provider and (ours <= theirs or ours & theirs):
                return True
    return False


class AlternativePlanner:
    """Plans among overlapping providers for one sub-query, which reads `needed` and may read `lists`."""

    def __init__(
        self, membership: ListMembership, lists: Sequence[SourceRead], needed: frozenset[str]
    ) -> None:
        self._membership = membership
        self._lists = lists
        self._needed = needed
        self._last: tuple[object, FetchPlan] | None = None

    def plan_fetch(
        self,
        requirements: tuple[Requirement, ...],
        query_ids: list[str] | None,
        get_cached: Callable[[Source], DecodedSnapshot | None],
        now: float,
    ) -> FetchPlan:
        """`query_ids` are the only ids that the query can match, if it names any."""
        for read in self._lists:
            if snapshot := get_cached(read.source):
                self._membership.record(snapshot, read.provider)
        key = requirements, query_ids, self._membership.version
        if self._last is None or self._last[0] != key or now >= self._last[1].valid_until:
            ids = None if query_ids is None else frozenset(query_ids)
            self._last = key, self._plan(requirements, ids, now)
        return self._last[1]

    def learn(self, read: SourceRead, snapshot: DecodedSnapshot) -> None:
        if _is_list(read):
            self._membership.record(snapshot, read.provider)

    def postpone_recheck(self, source: Source, now: float) -> None:
        self._membership.postpone_recheck(source, now)

    def is_met(
        self, goal: CoverageGoal, snapshots: dict[Source, list[tuple[SourceRead, DecodedSnapshot]]]
    ) -> bool:
        """Whether `snapshots`, between them, have all that the goal's own providers would."""
        for own in goal.own:
            if any(own.attributes <= read.attributes for read, _ in snapshots.get(own.source, ())):
                return True
        if (entities := goal.entities) is None:
            return False
        sources = [read.source for read in self._lists] if not _is_list(goal.own[0]) else snapshots
        layers = [pair for source in sources for pair in snapshots.get(source, ())]
        each = [{name} for name in goal.attributes] or [set()]
        return all(self._provides(layers, attributes, entities) for attributes in each)

    def _provides(
        self, layers: list[tuple[SourceRead, DecodedSnapshot]], attributes: set[str], lacking: Ids
    ) -> bool:
        for read, snapshot in layers:
            if attributes <= self._provided_by(read):
                ids = self._membership.ids_of(snapshot)
                if self._membership.includes(ids, lacking):
                    return True
                lacking -= ids
        return False

    def _plan(self, requirements: tuple[Requirement, ...], query_ids: Ids | None, now: float) -> FetchPlan:
        lists = [r[0] for r in requirements if _is_list(r[0])]
        seen = {read: entry for read in lists if (entry := self._membership.get(read.source, now))}
        expected = {read: entry.ids for read, entry in seen.items()}
        expected |= {
            read: frozenset([e]) for r in requirements for read in r if (e := sole_entity(read)) is not None
        }
        unknown_ids = query_ids and frozenset(
            e for e in query_ids if not any(e in ids for ids in expected.values())
        )
        goals = []
        for own in requirements:
            first = own[0]
            entities = expected.get(first)
            candidates: Iterable[SourceRead] = seen
            if _is_list(first):
                is_current = first in seen and now < seen[first].recheck_at
                candidates = expected if is_current else ()
                if query_ids is not None:
                    # An id that no provider is known to have could turn up in any list.
                    entities = (
                        query_ids
                        if entities is None
                        else (entities & query_ids) | (unknown_ids or frozenset())
                    )
                elif not entities:
                    entities = None  # an empty list says nothing of whose entities it will have
            attributes = first.attributes if first.provider.entity else self._provided_by(first)
            others = tuple(
                other
                for other in candidates
                if other is not first
                and entities is not None
                and attributes <= self._provided_by(other)
                and self._membership.includes(expected[other], entities)
            )
            goals.append(CoverageGoal(own, attributes, entities, others))
        moments = (at for entry in seen.values() for at in (entry.recheck_at, entry.expires_at))
        valid_until = min((at for at in moments if at > now), default=math.inf)
        return FetchPlan(_minimal_requirements(goals), tuple(goals), valid_until)

    def _provided_by(self, read: SourceRead) -> frozenset[str]:
        provider = read.provider
        constants = provider.static.keys() | {*provider.placeholders}.difference(provider.attributes)
        return read.attributes | (self._needed & constants)


def _is_list(read: SourceRead) -> bool:
    return read.provider.entity is None and not read.source.bound


def sole_entity(read: SourceRead) -> str | None:
    if read.source.bound and read.provider.id is None:
        return (
            read.provider.entity
            or structs.replace(read.source, bound=read.asked or read.source.bound).bound_id
        )
    return read.provider.entity


def _minimal_requirements(goals: list[CoverageGoal]) -> tuple[Requirement, ...]:
    """Each goal's alternatives, cheapest first. A goal is left out if a narrower one implies it."""
    kept: list[Requirement] = []
    by_first: dict[SourceRead, list[frozenset[SourceRead]]] = {}
    for choices in sorted((goal.own + goal.others for goal in goals), key=len):
        whole = frozenset(choices)
        if not any(narrower <= whole for read in choices for narrower in by_first.get(read, ())):
            by_first.setdefault(choices[0], []).append(whole)
            kept.append(tuple(sorted(choices, key=lambda read: read.cost_micros)))
    return tuple(kept)
