"""The five stages of a query, in order: choose sources, look up, fetch, evaluate, judge."""

from __future__ import annotations

import asyncio
from collections.abc import Callable, Coroutine, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from acoca.cdql import Evaluation, Query
from acoca.domain.errors import AcocaError
from acoca.query.alternatives.failover import fill_gaps
from acoca.query.alternatives.newer_readings import StaleEntities
from acoca.query.answer_status import FreshnessCheck
from acoca.query.cache_policy import CachePolicy
from acoca.query.encoding import encode_results
from acoca.query.fetch import Fetcher
from acoca.query.load_result import LoadResult
from acoca.query.lookup import look_up
from acoca.query.near_cache import NearCache
from acoca.query.pushed.providers import PushedSteps
from acoca.query.resolver_client import CoalescingResolver
from acoca.query.selection import Step
from acoca.query.tables import Tables, table_inputs
from acoca.scheduler import SerialWork

if TYPE_CHECKING:
    from acoca.query.pushed.step import PushedStep

_MAX_EVALUATIONS = 4

_Dependencies = Sequence[asyncio.Task[list[LoadResult]]]


class QueryRun(NamedTuple):
    """A finished run of the pipeline. `loaded` has the polled sources that each step read."""

    results_json: bytes
    check: FreshnessCheck
    evaluation: Evaluation
    loaded: list[list[LoadResult]]
    pushed: dict[Step, PushedStep]


async def run_query(
    query: Query,
    steps: Sequence[Step],
    policy: CachePolicy,
    near: NearCache,
    resolver: CoalescingResolver,
    tables: Tables,
    work: SerialWork,
    pushed_steps: PushedSteps | None = None,
) -> QueryRun:
    """Takes each step (sub-query) through the first four stages, concurrently, and then judges the whole.

    Which rows an answer uses, and so whether they are too old, shows only once it is evaluated. If a new
    fetch or another provider could improve on them, the stages run again.
    """
    fetcher = Fetcher(near, resolver, policy)
    stale_entities = StaleEntities(policy, fetcher)
    pushed_by_step: dict[Step, PushedStep] = {}

    async def run_step(step: Step, dependencies: _Dependencies) -> list[LoadResult]:
        # 1. Choose sources.
        if step.waits:
            await asyncio.gather(*dependencies)
        selection = step.fixed or await work.run(step.select, evaluation, near.get)
        if pushed := pushed_steps(step) if pushed_steps and step.pushed else None:
            pushed_by_step[step] = pushed
            selection = await work.run(pushed.spare, selection, evaluation)
        planning = selection, evaluation, policy.cached, policy.arrived_at
        plan = await work.run(step.plan_fetch, *planning) if step.alternatives else step.plan_fetch(*planning)

        # 2. Look them up in the cache.
        found = await look_up(plan.requirements, near, policy)

        # 3. Fetch the misses, and turn to alternatives for what failed or proved stale.
        loaded = await fetcher.fetch_misses(found)
        if step.alternatives:
            loaded = await fill_gaps(step.alternatives, plan.goals, loaded, fetcher, policy.arrived_at)
        loaded = await stale_entities.add_newer_readings(plan, loaded)

        # 4. Evaluate.
        if pushed:
            table = await pushed.table(selection, loaded, tables)
        else:
            table = await tables.build(table_inputs(step, selection, loaded))
        if dependencies:
            await asyncio.gather(*dependencies)
        await work.run(evaluation.select, step.sub, table)
        return loaded

    for _ in range(_MAX_EVALUATIONS):
        evaluation = query.start(policy.arrived_at)
        if len(steps) > 1:
            await work.run(_check_bindings, steps, evaluation, near)
        loaded_by_step = await _run_concurrently(steps, run_step)
        results_json = await work.run(_results_json, evaluation)

        # 5. Judge the freshness of the values that were used.
        check = FreshnessCheck(policy.arrived_at, policy.sla)
        for step, loaded in zip(steps, loaded_by_step, strict=True):
            await work.run(check.add, step.sub, loaded, evaluation, pushed_by_step.get(step))
        to_refetch = policy.reject(check.overdue)
        can_ask_alternatives = stale_entities.add(check.stale_at_source, skip=to_refetch)
        if not (to_refetch or can_ask_alternatives):
            break
    return QueryRun(results_json, check, evaluation, loaded_by_step, pushed_by_step)


def _results_json(evaluation: Evaluation) -> bytes:
    return encode_results(evaluation.results(for_json=True))


def _check_bindings(steps: Sequence[Step], evaluation: Evaluation, near: NearCache) -> None:
    """A query that one step will refuse must be refused before another has paid for a call."""
    for step in steps:
        if not step.waits:
            step.select(evaluation, near.get)


async def _run_concurrently(
    steps: Sequence[Step], run_step: Callable[[Step, _Dependencies], Coroutine[Any, Any, list[LoadResult]]]
) -> list[list[LoadResult]]:
    """Each step is given the tasks of the steps that it refers to."""
    if len(steps) == 1:
        return [await run_step(steps[0], ())]
    tasks: dict[str, asyncio.Task[list[LoadResult]]] = {}
    try:
        async with asyncio.TaskGroup() as group:
            for step in steps:
                dependencies = [tasks[alias] for alias in step.sub.refers_to]
                tasks[step.sub.alias] = group.create_task(run_step(step, dependencies))
    except* AcocaError as errors:
        raise errors.exceptions[0] from None
    return [task.result() for task in tasks.values()]
