"""EXPLAIN: what a query would read and pay for, worked out from the cache alone."""

from __future__ import annotations

from collections.abc import Sequence

from acoca.cdql import Evaluation
from acoca.domain.errors import QueryError
from acoca.interfaces.query import PlannedRead, PlannedStep
from acoca.query.cache_policy import CachePolicy
from acoca.query.load_result import LoadResult
from acoca.query.lookup import look_up, misses_of, results_of
from acoca.query.near_cache import NearCache
from acoca.query.pushed.providers import PushedSteps
from acoca.query.selection import SourceSelection, Step
from acoca.query.source_reads import Requirement, independent
from acoca.query.tables import Tables, table_inputs
from acoca.scheduler import SerialWork


async def explain_steps(
    steps: Sequence[Step],
    evaluation: Evaluation,
    policy: CachePolicy,
    near: NearCache,
    tables: Tables,
    work: SerialWork,
    pushed_steps: PushedSteps | None = None,
) -> list[PlannedStep]:
    planned = []
    evaluated: set[str] = set()
    for step in steps:
        sub = step.sub
        inputs_known = sub.refers_to <= evaluated
        try:
            selection = await work.run(step.select, evaluation, policy.cached)
        except QueryError:
            if inputs_known or not step.waits:
                raise
            selection = SourceSelection((), ())  # its URL is bound by values that only a call would bring
        if pushed := pushed_steps(step) if pushed_steps and step.pushed else None:
            selection = await work.run(pushed.spare, selection, evaluation)
        plan = await work.run(step.plan_fetch, selection, evaluation, policy.cached, policy.arrived_at)
        found = await look_up(plan.requirements, near, policy)
        called = independent(misses_of(found))
        if inputs_known and not called:
            if pushed:
                table = await pushed.table(selection, results_of(found), tables)
            else:
                table = await tables.build(table_inputs(step, selection, results_of(found)))
            await work.run(evaluation.select, sub, table)
            evaluated.add(sub.alias)
        reads = [
            _planned_read(requirement, result, policy) for requirement, result in found.items() if result
        ]
        reads += [_planned_read(requirement, None, policy) for requirement in called]
        for read, view in pushed.layers if pushed else ():
            age_s = max(0.0, policy.arrived_at - view.changed_at) if view.changed_at else None
            reads.append(
                PlannedRead(
                    source=read.source,
                    alternatives=(),
                    attributes=read.hit.attributes,
                    max_age_s=policy.max_age_s(read),
                    age_s=age_s,
                    calls=False,
                    cost_micros=0,
                )
            )
        reads = list(dict.fromkeys(reads))  # values that round alike read one source
        waits_for = tuple(sorted(sub.refers_to)) if step.waits else ()
        planned.append(
            PlannedStep(sub.alias, sub.type.name, waits_for, inputs_known or not step.waits, reads)
        )
    return planned


def _planned_read(requirement: Requirement, result: LoadResult | None, policy: CachePolicy) -> PlannedRead:
    read = result.read if result else min(requirement, key=lambda read: read.cost_micros)
    snapshot = policy.cached(read.source)
    return PlannedRead(
        source=read.source,
        alternatives=tuple(other.source.provider for other in requirement if other.source != read.source),
        attributes=read.hit.attributes,
        max_age_s=policy.max_age_s(read.with_learnt_lifetime(snapshot)),
        age_s=max(0.0, policy.arrived_at - snapshot.observed_at) if snapshot else None,
        calls=result is None,
        cost_micros=read.cost_micros,
    )
