"""Lists as alternatives, to each other and to single entities. No I/O.

The configuration does not say whether two lists are mirrors or different cities. Their entities do.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from acoca.config import Provider
from acoca.domain.context import Source
from acoca.query.alternatives.membership import Ids, ListMembership
from acoca.query.decoded_snapshot import DecodedSnapshot
from acoca.query.source_reads import Requirement, SourceRead, gives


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
    """Meeting `requirements` is expected to meet all `claims`. It holds until `good_until`."""

    requirements: tuple[Requirement, ...]
    claims: tuple[CoverageGoal, ...]
    good_until: float


def have_rivals(lists: Sequence[SourceRead], providers: Iterable[Provider], needed: frozenset[str]) -> bool:
    """Whether some list could stand in for another provider, or be stood in for."""
    for provider in providers:
        theirs = needed & gives(provider)
        for supply in lists:
            ours = needed & gives(supply.provider)
            if provider is not supply.provider and (ours <= theirs or ours & theirs):
                return True
    return False


class AlternativePlanner:
    """For one sub-query, which reads the attributes `needed` and may read `lists`."""

    def __init__(self, census: ListMembership, lists: Sequence[SourceRead], needed: frozenset[str]) -> None:
        self._census = census
        self._lists = lists
        self._needed = needed
        self._last: tuple[object, FetchPlan] | None = None

    def arrange(
        self,
        requirements: tuple[Requirement, ...],
        confined: list[str] | None,
        held: Callable[[Source], DecodedSnapshot | None],
        now: float,
    ) -> FetchPlan:
        """`confined` are the only ids that the query can match, if it names any."""
        for supply in self._lists:
            if part := held(supply.source):
                self._census.note(part, supply.provider)
        key = requirements, confined, self._census.version
        if self._last is None or self._last[0] != key or now >= self._last[1].good_until:
            ids = None if confined is None else frozenset(confined)
            self._last = key, self._arrange(requirements, ids, now)
        return self._last[1]

    def learn(self, supply: SourceRead, part: DecodedSnapshot) -> None:
        if _is_list(supply):
            self._census.note(part, supply.provider)

    def excuse(self, source: Source, now: float) -> None:
        self._census.excuse(source, now)

    def is_met(
        self, claim: CoverageGoal, parts: dict[Source, list[tuple[SourceRead, DecodedSnapshot]]]
    ) -> bool:
        """Whether `parts`, between them, give all that the claim's own providers would."""
        for own in claim.own:
            if any(own.attributes <= supply.attributes for supply, _ in parts.get(own.source, ())):
                return True
        if (entities := claim.entities) is None:
            return False
        sources = [supply.source for supply in self._lists] if not _is_list(claim.own[0]) else parts
        layers = [pair for source in sources for pair in parts.get(source, ())]
        each = [{name} for name in claim.attributes] or [set()]
        return all(self._give(layers, attributes, entities) for attributes in each)

    def _give(
        self, layers: list[tuple[SourceRead, DecodedSnapshot]], attributes: set[str], lacking: Ids
    ) -> bool:
        for supply, part in layers:
            if attributes <= self._offered_by(supply):
                ids = self._census.ids_of(part)
                if self._census.includes(ids, lacking):
                    return True
                lacking -= ids
        return False

    def _arrange(self, requirements: tuple[Requirement, ...], confined: Ids | None, now: float) -> FetchPlan:
        lists = [r[0] for r in requirements if _is_list(r[0])]
        seen = {supply: sighting for supply in lists if (sighting := self._census.recall(supply.source, now))}
        expected = {supply: sighting.ids for supply, sighting in seen.items()}
        expected |= {s: frozenset([e]) for r in requirements for s in r if (e := _sole_entity(s)) is not None}
        unplaced = confined and frozenset(
            e for e in confined if not any(e in ids for ids in expected.values())
        )
        claims = []
        for own in requirements:
            first = own[0]
            entities = expected.get(first)
            candidates: Iterable[SourceRead] = seen
            if _is_list(first):
                is_trusted = first in seen and now < seen[first].due_at
                candidates = expected if is_trusted else ()
                if confined is not None:
                    # An id that no provider is known to have could turn up in any list.
                    entities = (
                        confined if entities is None else (entities & confined) | (unplaced or frozenset())
                    )
                elif not entities:
                    entities = None  # an empty list says nothing of whose entities it will have
            attributes = first.attributes if first.provider.entity else self._offered_by(first)
            others = tuple(
                other
                for other in candidates
                if other is not first
                and entities is not None
                and attributes <= self._offered_by(other)
                and self._census.includes(expected[other], entities)
            )
            claims.append(CoverageGoal(own, attributes, entities, others))
        moments = (at for sighting in seen.values() for at in (sighting.due_at, sighting.forgotten_at))
        good_until = min((at for at in moments if at > now), default=math.inf)
        return FetchPlan(_fewest(claims), tuple(claims), good_until)

    def _offered_by(self, supply: SourceRead) -> frozenset[str]:
        provider = supply.provider
        constants = provider.static.keys() | {*provider.placeholders}.difference(provider.attributes)
        return supply.attributes | (self._needed & constants)


def _is_list(supply: SourceRead) -> bool:
    return supply.provider.entity is None and not supply.source.bound


def _sole_entity(supply: SourceRead) -> str | None:
    if supply.source.bound and supply.provider.id is None:
        return supply.provider.entity or supply.source.bound_id
    return supply.provider.entity


def _fewest(claims: list[CoverageGoal]) -> tuple[Requirement, ...]:
    """Each claim's choices, cheapest first; less those that meeting one with less choice would meet too."""
    kept: list[Requirement] = []
    by_first: dict[SourceRead, list[frozenset[SourceRead]]] = {}
    for choices in sorted((claim.own + claim.others for claim in claims), key=len):
        whole = frozenset(choices)
        if not any(narrower <= whole for supply in choices for narrower in by_first.get(supply, ())):
            by_first.setdefault(choices[0], []).append(whole)
            kept.append(tuple(sorted(choices, key=lambda supply: supply.provider.cost_micros)))
    return tuple(kept)
