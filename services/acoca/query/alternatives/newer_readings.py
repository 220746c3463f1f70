"""Where a source's own reading is too old, an alternative may have a newer one."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from acoca.domain.context import Source
from acoca.query.alternatives.cover import FetchPlan
from acoca.query.alternatives.membership import Ids
from acoca.query.loader import LoadResult, SourceLoader
from acoca.query.source_reads import Requirement


async def with_second_opinions(
    arrangement: FetchPlan, outcomes: list[LoadResult], gathering: SourceLoader
) -> list[LoadResult]:
    """Adds alternatives, one at a time, until each doubted entity has a fresh reading or none is left.

    The answer does not need them, so a failure among them is only a warning.
    """
    gathering.note_alternatives(choices for choices, _ in _choices(arrangement))
    if not gathering.doubted:
        return outcomes
    tried = {failure.source for outcome in outcomes for failure in outcome.failures}
    while further := list(_worth_asking(arrangement, outcomes, tried, gathering)):
        found = await gathering.gather(further, is_optional=True)
        if not found:
            break
        failures = tuple(failure for outcome in found for failure in outcome.failures)
        tried.update(outcome.supply.source for outcome in found)
        tried.update(failure.source for failure in failures)
        outcomes = [replace(outcomes[0], failures=outcomes[0].failures + failures), *outcomes[1:]]
        outcomes += [outcome for outcome in found if outcome.part and not outcome.stands_in]
    return outcomes


def _choices(arrangement: FetchPlan) -> Iterator[tuple[Requirement, Ids | None]]:
    """Each set of alternatives, with the entities that it is for if they are known."""
    if arrangement.claims:
        return ((claim.own + claim.others, claim.entities) for claim in arrangement.claims)
    return ((requirement, None) for requirement in arrangement.requirements)


def _worth_asking(
    arrangement: FetchPlan, outcomes: list[LoadResult], tried: set[Source], gathering: SourceLoader
) -> Iterator[Requirement]:
    read: dict[Source, list[LoadResult]] = {}
    for outcome in outcomes:
        read.setdefault(outcome.supply.source, []).append(outcome)
    for choices, entities in _choices(arrangement):
        heard = [o for s in choices for o in read.get(s.source, ()) if s.attributes <= o.supply.attributes]
        doubted = {entity for outcome in heard for entity in gathering.doubted.get(outcome.supply.source, ())}
        unheard = tuple(
            supply
            for supply in choices
            if supply.source not in tried and all(o.supply.source != supply.source for o in heard)
        )
        if unheard and any(
            not any(gathering.has_fresh(outcome, entity) for outcome in heard)
            for entity in (doubted if entities is None else doubted & entities)
        ):
            yield unheard
