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
    plan: FetchPlan, results: list[LoadResult], loader: SourceLoader
) -> list[LoadResult]:
    """Adds alternatives, one at a time, until each doubted entity has a fresh reading or none is left.

    The answer does not need them, so a failure among them is only a warning.
    """
    loader.note_alternatives(choices for choices, _ in _choices(plan))
    if not loader.doubted:
        return results
    tried = {failure.source for result in results for failure in result.failures}
    while further := list(_worth_asking(plan, results, tried, loader)):
        found = await loader.gather(further, is_optional=True)
        if not found:
            break
        failures = tuple(failure for result in found for failure in result.failures)
        tried.update(result.read.source for result in found)
        tried.update(failure.source for failure in failures)
        results = [replace(results[0], failures=results[0].failures + failures), *results[1:]]
        results += [result for result in found if result.snapshot and not result.is_stale_fallback]
    return results


def _choices(plan: FetchPlan) -> Iterator[tuple[Requirement, Ids | None]]:
    """Each set of alternatives, with the entities that it is for if they are known."""
    if plan.goals:
        return ((goal.own + goal.others, goal.entities) for goal in plan.goals)
    return ((requirement, None) for requirement in plan.requirements)


def _worth_asking(
    plan: FetchPlan, results: list[LoadResult], tried: set[Source], loader: SourceLoader
) -> Iterator[Requirement]:
    by_source: dict[Source, list[LoadResult]] = {}
    for result in results:
        by_source.setdefault(result.read.source, []).append(result)
    for choices, entities in _choices(plan):
        heard = [
            o
            for read in choices
            for o in by_source.get(read.source, ())
            if read.attributes <= o.read.attributes
        ]
        doubted = {entity for result in heard for entity in loader.doubted.get(result.read.source, ())}
        unheard = tuple(
            read
            for read in choices
            if read.source not in tried and all(o.read.source != read.source for o in heard)
        )
        if unheard and any(
            not any(loader.has_fresh(result, entity) for result in heard)
            for entity in (doubted if entities is None else doubted & entities)
        ):
            yield unheard
