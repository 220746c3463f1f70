"""What a query would read and pay for, worked out from the cache alone."""

from __future__ import annotations

from collections.abc import Sequence

from acoca.cdql import Evaluation
from acoca.domain.errors import QueryError
from acoca.interfaces.query import PlannedRead, PlannedStep
from acoca.query.loader import LoadResult, SourceLoader, independent, table_inputs
from acoca.query.selection import SourceSelection, Step
from acoca.query.source_reads import Requirement
from acoca.query.tables import Tables


async def explain_steps(
    steps: Sequence[Step], evaluation: Evaluation, loader: SourceLoader, tables: Tables
) -> list[PlannedStep]:
    planned = []
    evaluated: set[str] = set()
    for step in steps:
        sub = step.sub
        informed = sub.refers_to <= evaluated
        try:
            selection = step.select(evaluation, loader.held)
        except QueryError:
            if informed or not step.waits:
                raise
            selection = SourceSelection((), ())  # its URL is bound by values that only a call would bring
        plan = step.plan_fetch(selection, evaluation, loader.held, loader.arrived_at)
        met = await loader.from_cache(plan.requirements)
        called = independent([requirement for requirement, result in met.items() if result is None])
        if informed and not called:
            results = [result for result in met.values() if result]
            evaluation.select(sub, await tables.build(table_inputs(step, selection, results)))
            evaluated.add(sub.alias)
        reads = [_read(requirement, result, loader) for requirement, result in met.items() if result]
        reads += [_read(requirement, None, loader) for requirement in called]
        waits_for = tuple(sorted(sub.refers_to)) if step.waits else ()
        planned.append(PlannedStep(sub.alias, sub.type.name, waits_for, informed or not step.waits, reads))
    return planned


def _read(requirement: Requirement, result: LoadResult | None, loader: SourceLoader) -> PlannedRead:
    read = result.read if result else min(requirement, key=lambda read: read.provider.cost_micros)
    snapshot = loader.held(read.source)
    return PlannedRead(
        source=read.source,
        alternatives=tuple(other.source.provider for other in requirement if other.source != read.source),
        attributes=read.hit.attributes,
        max_age_s=loader.limit_s(read.with_learnt_lifetime(snapshot)),
        age_s=max(0.0, loader.arrived_at - snapshot.observed_at) if snapshot else None,
        calls=result is None,
        cost_micros=read.provider.cost_micros,
    )
