"""After gathering: did the alternatives have what they were expected to, and is what failed missed?"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace

from acoca.domain.context import Source
from acoca.query.alternatives.cover import AlternativePlanner, CoverageGoal
from acoca.query.decoded_snapshot import DecodedSnapshot
from acoca.query.loader import LoadResult, SourceLoader
from acoca.query.source_reads import SourceRead


async def fill_gaps(
    rivals: AlternativePlanner,
    claims: Sequence[CoverageGoal],
    outcomes: list[LoadResult],
    gathering: SourceLoader,
) -> list[LoadResult]:
    """The outcomes that the answer rests on. A failure that others make up for is only a warning."""
    _learn(rivals, outcomes, gathering.arrived_at)
    # An alternative may have failed, or lost an entity since it was last seen.
    if unmet := _unmet(rivals, claims, outcomes):
        further = await gathering.gather([claim.own for claim in unmet])
        _learn(rivals, further, gathering.arrived_at)
        outcomes = outcomes + further
    kept = [outcome for outcome in outcomes if outcome.part and not outcome.stands_in]
    stand_ins = [outcome for outcome in outcomes if outcome.stands_in]
    for lesser in (stand_ins, [outcome for outcome in outcomes if outcome.part is None]):
        if lesser:
            missed = {s.source for claim in _unmet(rivals, claims, kept) for s in claim.own + claim.others}
            kept += [outcome for outcome in lesser if outcome.supply.source in missed]
    if kept:
        failures = dict.fromkeys(failure for outcome in outcomes for failure in outcome.failures)
        kept[0] = replace(kept[0], failures=tuple(failures))
    return kept


def _learn(rivals: AlternativePlanner, outcomes: list[LoadResult], now: float) -> None:
    for outcome in outcomes:
        if outcome.part:
            rivals.learn(outcome.supply, outcome.part)
        for failure in outcome.failures:
            rivals.excuse(failure.source, now)


def _unmet(
    rivals: AlternativePlanner, claims: Sequence[CoverageGoal], outcomes: Iterable[LoadResult]
) -> list[CoverageGoal]:
    parts: dict[Source, list[tuple[SourceRead, DecodedSnapshot]]] = {}
    for outcome in outcomes:
        if outcome.part:
            parts.setdefault(outcome.supply.source, []).append((outcome.supply, outcome.part))
    return [claim for claim in claims if not rivals.is_met(claim, parts)]
