"""What a query would read and pay for, worked out from the cache alone."""

from __future__ import annotations

from collections.abc import Sequence

from acoca.cdql import Evaluation
from acoca.domain.errors import QueryError
from acoca.interfaces.query import PlannedRead, PlannedStep
from acoca.query.loader import LoadResult, SourceLoader, independent, makeup_of
from acoca.query.selection import SourceSelection, Step
from acoca.query.source_reads import Requirement
from acoca.query.tables import Tables


async def explain_steps(
    steps: Sequence[Step], evaluation: Evaluation, gathering: SourceLoader, tables: Tables
) -> list[PlannedStep]:
    planned = []
    evaluated: set[str] = set()
    for step in steps:
        sub = step.sub
        informed = sub.refers_to <= evaluated
        try:
            selection = step.select(evaluation, gathering.held)
        except QueryError:
            if informed or not step.waits:
                raise
            selection = SourceSelection((), ())  # its URL is bound by values that only a call would bring
        arrangement = step.arrange(selection, evaluation, gathering.held, gathering.arrived_at)
        met = await gathering.from_cache(arrangement.requirements)
        called = independent([requirement for requirement, outcome in met.items() if outcome is None])
        if informed and not called:
            outcomes = [outcome for outcome in met.values() if outcome]
            evaluation.select(sub, await tables.build(makeup_of(step, selection, outcomes)))
            evaluated.add(sub.alias)
        reads = [_read(requirement, outcome, gathering) for requirement, outcome in met.items() if outcome]
        reads += [_read(requirement, None, gathering) for requirement in called]
        waits_for = tuple(sorted(sub.refers_to)) if step.waits else ()
        planned.append(PlannedStep(sub.alias, sub.type.name, waits_for, informed or not step.waits, reads))
    return planned


def _read(requirement: Requirement, outcome: LoadResult | None, gathering: SourceLoader) -> PlannedRead:
    supply = outcome.supply if outcome else min(requirement, key=lambda supply: supply.provider.cost_micros)
    part = gathering.held(supply.source)
    return PlannedRead(
        source=supply.source,
        alternatives=tuple(other.source.provider for other in requirement if other.source != supply.source),
        attributes=supply.hit.attributes,
        max_age_s=gathering.limit_s(supply.under(part)),
        age_s=max(0.0, gathering.arrived_at - part.observed_at) if part else None,
        calls=outcome is None,
        cost_micros=supply.provider.cost_micros,
    )
