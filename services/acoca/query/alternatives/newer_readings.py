"""Fail-over on stale readings: where a provider's own reading is too old, another may have a newer one."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Set
from dataclasses import replace

from acoca.domain.context import Source
from acoca.query.alternatives.cover import FetchPlan
from acoca.query.alternatives.membership import Ids
from acoca.query.cache_policy import CachePolicy
from acoca.query.fetch import Fetcher
from acoca.query.load_result import LoadResult
from acoca.query.source_reads import Requirement


class StaleEntities:
    """The entities that one query found stale at a source that has alternatives, by source."""

    def __init__(self, policy: CachePolicy, fetcher: Fetcher) -> None:
        self._policy = policy
        self._fetcher = fetcher
        self._with_alternatives: set[Source] = set()
        self._stale: dict[Source, set[str]] = {}

    def add(self, stale: Mapping[Source, Set[str]], *, skip: Set[Source]) -> bool:
        """Records what an evaluation found. True if there is now more to ask alternatives for."""
        has_grown = False
        for source in self._with_alternatives.intersection(stale).difference(skip):
            known = self._stale.setdefault(source, set())
            has_grown |= not stale[source] <= known
            known |= stale[source]
        return has_grown

    async def add_newer_readings(self, plan: FetchPlan, results: list[LoadResult]) -> list[LoadResult]:
        """Loads alternatives, one at a time, until each stale entity has a fresh reading or none is left.

        The answer does not need them, so a failure among them is only a warning.
        """
        self._with_alternatives.update(
            read.source for choices, _ in _choices(plan) if len(choices) > 1 for read in choices
        )
        if not self._stale:
            return results
        tried = {failure.source for result in results for failure in result.failures}
        while further := list(self._worth_asking(plan, results, tried)):
            found = await self._fetcher.load(further, optional=True)
            if not found:
                break
            failures = tuple(failure for result in found for failure in result.failures)
            tried.update(result.read.source for result in found)
            tried.update(failure.source for failure in failures)
            results = [replace(results[0], failures=results[0].failures + failures), *results[1:]]
            results += [result for result in found if result.snapshot and not result.is_stale_fallback]
        return results

    def _worth_asking(
        self, plan: FetchPlan, results: list[LoadResult], tried: set[Source]
    ) -> Iterator[Requirement]:
        by_source: dict[Source, list[LoadResult]] = {}
        for result in results:
            by_source.setdefault(result.read.source, []).append(result)
        for choices, entities in _choices(plan):
            loaded = [
                result
                for read in choices
                for result in by_source.get(read.source, ())
                if read.attributes <= result.read.attributes
            ]
            sources = {result.read.source for result in loaded}
            stale = {entity for source in sources for entity in self._stale.get(source, ())}
            untried = tuple(
                read for read in choices if read.source not in tried and read.source not in sources
            )
            if untried and any(
                not any(self._has_fresh(result, entity) for result in loaded)
                for entity in (stale if entities is None else stale & entities)
            ):
                yield untried

    def _has_fresh(self, result: LoadResult, entity: str) -> bool:
        if (snapshot := result.snapshot) is None or (observed_at := snapshot.time_of(entity)) is None:
            return False
        return self._policy.is_fresh(result.read, snapshot, observed_at)


def _choices(plan: FetchPlan) -> Iterator[tuple[Requirement, Ids | None]]:
    """Each set of alternatives, with the entities that it is for if they are known."""
    if plan.goals:
        return ((goal.own + goal.others, goal.entities) for goal in plan.goals)
    return ((requirement, None) for requirement in plan.requirements)
