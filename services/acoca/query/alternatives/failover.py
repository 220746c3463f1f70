"""Fail-over between overlapping providers: checks coverage after a fetch, and fetches the gaps."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace

from acoca.domain.context import Source
from acoca.query.alternatives.cover import AlternativePlanner, CoverageGoal
from acoca.query.decoded_snapshot import DecodedSnapshot
from acoca.query.fetch import Fetcher
from acoca.query.load_result import LoadResult
from acoca.query.source_reads import SourceRead


async def fill_gaps(
    planner: AlternativePlanner,
    goals: Sequence[CoverageGoal],
    results: list[LoadResult],
    fetcher: Fetcher,
    now: float,
) -> list[LoadResult]:
    """The results that the answer rests on. A failure that others make up for is only a warning."""
    _learn(planner, results, now)
    # An alternative may have failed, or lost an entity since it was last seen.
    if unmet := _unmet(planner, goals, results):
        further = await fetcher.load([goal.own for goal in unmet])
        _learn(planner, further, now)
        results = results + further
    kept = [result for result in results if result.snapshot and not result.is_stale_fallback]
    fallbacks = [result for result in results if result.is_stale_fallback]
    for degraded in (fallbacks, [result for result in results if result.snapshot is None]):
        if degraded:
            missed = {read.source for goal in _unmet(planner, goals, kept) for read in goal.own + goal.others}
            kept += [result for result in degraded if result.read.source in missed]
    if kept:
        failures = dict.fromkeys(failure for result in results for failure in result.failures)
        kept[0] = replace(kept[0], failures=tuple(failures))
    return kept


def _learn(planner: AlternativePlanner, results: list[LoadResult], now: float) -> None:
    for result in results:
        if result.snapshot:
            planner.learn(result.read, result.snapshot)
        for failure in result.failures:
            planner.postpone_recheck(failure.source, now)


def _unmet(
    planner: AlternativePlanner, goals: Sequence[CoverageGoal], results: Iterable[LoadResult]
) -> list[CoverageGoal]:
    snapshots: dict[Source, list[tuple[SourceRead, DecodedSnapshot]]] = {}
    for result in results:
        if result.snapshot:
            snapshots.setdefault(result.read.source, []).append((result.read, result.snapshot))
    return [goal for goal in goals if not planner.is_met(goal, snapshots)]
