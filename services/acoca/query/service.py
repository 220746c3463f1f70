"""Query execution: plan, gather, evaluate."""

from __future__ import annotations

import asyncio
import math
from collections.abc import Sequence
from itertools import chain
from typing import NoReturn

import msgspec

from acoca.cdql import Evaluation, Query
from acoca.config import Config, LiveConfig, Sla
from acoca.domain.clock import Clock
from acoca.domain.errors import AcocaError, Unavailable
from acoca.domain.request_id import on_behalf_of
from acoca.interfaces.agent import CachingAgent, Demand, Read
from acoca.interfaces.operations import CacheOperations
from acoca.interfaces.query import (
    Answer,
    AnswerWarning,
    PlannedStep,
    PushEvaluation,
    PushTerms,
    QueryRequest,
    Refreshes,
    SourceVersion,
)
from acoca.interfaces.resolver import Resolver
from acoca.interfaces.storage import CacheLookup, StorageQueries
from acoca.query.alternatives.failover import fill_gaps
from acoca.query.alternatives.newer_readings import with_second_opinions
from acoca.query.answer_status import FreshnessCheck
from acoca.query.demand import DemandLog
from acoca.query.explain import explain_steps
from acoca.query.loader import LoadResult, SourceLoader, table_inputs
from acoca.query.near_cache import NearCache
from acoca.query.planning import QueryPlanner
from acoca.query.push import not_a_pull, not_a_push, push_evaluation_of, push_terms_of
from acoca.query.resolver_client import CoalescingResolver
from acoca.query.selection import Step
from acoca.query.tables import TableInputs, Tables

_encode = msgspec.json.Encoder().encode
_MIN_MERGED_ROWS = 10_000
_MAX_EVALUATIONS = 4


class QueryService:
    def __init__(
        self,
        config: LiveConfig,
        storage: StorageQueries,
        resolver: Resolver,
        agent: CachingAgent,
        operations: CacheOperations,
        clock: Clock,
    ) -> None:
        self._config = config
        self._clock = clock
        self._storage = storage
        self._near = NearCache(config, storage)
        self._resolver = CoalescingResolver(resolver, self._near)
        self._operations = operations
        self._demand = DemandLog(config, lambda batch: agent.observe(batch), self._tell_operations)
        config.follow(self._adopt)

    def _adopt(self, config: Config) -> None:
        self._planner = QueryPlanner(config)
        self._tables = Tables(_MIN_MERGED_ROWS + 2 * config.cache.capacity)

    async def _tell_operations(self, demand: list[Demand]) -> None:
        try:
            await self._operations.observe(demand)
        except Unavailable:
            self._near.set_peer_state("operations", available=False)
        else:
            self._near.set_peer_state("operations", available=True)

    async def run(self) -> None:
        try:
            async with asyncio.TaskGroup() as group:
                group.create_task(self._near.follow())
                group.create_task(self._demand.run())
        finally:
            self._resolver.cancel()

    async def execute(self, request: QueryRequest) -> Answer:
        sla = self._config.current.slas.get(request.sla) or _refuse_sla(request.sla)
        query, steps = self._planner.plan(request.text, request.params_json)
        if query.plan.is_push:
            raise not_a_pull()
        if answer := self._plain_hit(request, sla, query, steps):
            return answer
        with on_behalf_of(request.request_id):
            return (await self._gathered(request, sla, query, steps))[0]

    async def explain(self, request: QueryRequest) -> list[PlannedStep]:
        sla = self._config.current.slas.get(request.sla) or _refuse_sla(request.sla)
        query, steps = self._planner.plan(request.text, request.params_json)
        loader = self._gathering(sla, request.arrived_at)
        return await explain_steps(steps, query.start(request.arrived_at), loader, self._tables)

    async def push_terms(self, request: QueryRequest) -> PushTerms:
        query, _ = self._planner.plan(request.text, request.params_json)
        if not query.plan.is_push:
            raise not_a_push()
        await self.explain(request)
        return push_terms_of(request, self._config.current.limits)

    async def sample(self, request: QueryRequest) -> PushEvaluation:
        sla = self._config.current.slas.get(request.sla) or _refuse_sla(request.sla)
        query, steps = self._planner.plan(request.text, request.params_json)
        answer, evaluation, results = await self._gathered(request, sla, query, steps)
        return push_evaluation_of(answer, evaluation.triggered(), chain(*results), sla, request.arrived_at)

    async def refreshes(self, cursor: str, wait_s: float) -> Refreshes:
        batch = await self._storage.changes(cursor, wait_s)
        inputs = [
            SourceVersion(change.source, change.sent_at) for change in batch.changes if not change.evicted
        ]
        # The near copy hears the same news, but perhaps later, and would serve the old values until then.
        await self._near.load(
            CacheLookup(each.source, (), held.sent_at)
            for each in inputs
            if (held := self._near.get(each.source)) and held.sent_at < each.sent_at
        )
        return Refreshes(batch.cursor, batch.complete, inputs)

    def _gathering(self, sla: Sla, arrived_at: float) -> SourceLoader:
        caching = self._config.current.cache.enabled
        return SourceLoader(
            self._near, self._resolver, self._clock, sla=sla, arrived_at=arrived_at, caching=caching
        )

    def _plain_hit(
        self, request: QueryRequest, sla: Sla, query: Query, steps: Sequence[Step]
    ) -> Answer | None:
        """The common case, without a wait or a look at any row's time. None if it is not that case."""
        arrived_at, held = request.arrived_at, self._near.get
        evaluation = query.start(arrived_at)
        age_s, freshness = 0.0, 1.0
        hits: list[Read] = []
        warnings: tuple[AnswerWarning, ...] = ()
        counted, cost_micros = set(), 0
        for step in steps:
            selection = step.fixed or step.select(evaluation, held)
            reads, snapshots = [], []
            requirements = selection.requirements
            if step.alternatives:
                requirements = step.plan_fetch(selection, evaluation, held, arrived_at).requirements
            for requirement in requirements:
                read = requirement[0]
                snapshot = held(read.source)
                if (
                    snapshot is None
                    or snapshot.received_at >= arrived_at
                    or not read.attributes <= snapshot.attributes
                ):
                    return None
                if read.learns:
                    read = read.with_learnt_lifetime(snapshot)
                if read.lifetime_s != math.inf:
                    age = arrived_at - snapshot.observed_at
                    if snapshot.row_times or age > read.lifetime_s * (1.0 - sla.freshness):
                        return None
                    if age > age_s:
                        age_s = age
                    if (left := 1.0 - age / read.lifetime_s) < freshness:
                        freshness = left
                reads.append(read)
                snapshots.append(snapshot)
                hits.append(read.hit)
                warnings += snapshot.warnings
                if snapshot not in counted:
                    counted.add(snapshot)
                    cost_micros += read.provider.cost_micros
            table = self._tables.ready(TableInputs(step.provider_index, reads, snapshots, selection.entities))
            if table is None or step.sub.uses_age:
                return None
            evaluation.select(step.sub, table)
        results_json = _encode(evaluation.results())
        self._demand.record(tuple(hits), request, True)
        warnings = warnings and tuple(dict.fromkeys(warnings))
        return Answer(results_json, "fresh", "hit", age_s, freshness, warnings, cost_micros)

    async def _gathered(
        self, request: QueryRequest, sla: Sla, query: Query, steps: Sequence[Step]
    ) -> tuple[Answer, Evaluation, list[list[LoadResult]]]:
        arrived_at = request.arrived_at
        loader = self._gathering(sla, arrived_at)
        # Which rows an answer rests on, and so whether they are too old, shows only once it is evaluated.
        for _ in range(_MAX_EVALUATIONS):
            evaluation = query.start(arrived_at)
            results = await self._run_steps(steps, evaluation, loader)
            rows = evaluation.results()
            check = FreshnessCheck(arrived_at, sla.freshness)
            for step, found in zip(steps, results, strict=True):
                check.add(step.sub, found, evaluation)
            if not loader.reconsider(check.overdue, check.old):
                break
        if error := check.error:
            self._demand.record(check.reads, request, False)
            raise error
        answer = check.answer(_encode(rows))
        valid = answer.is_valid(self._clock() - arrived_at, sla.deadline_s)
        self._demand.record(check.reads, request, valid)
        return answer, evaluation, results

    async def _run_steps(
        self, steps: Sequence[Step], evaluation: Evaluation, loader: SourceLoader
    ) -> list[list[LoadResult]]:
        if len(steps) == 1:
            return [await self._run_step(steps[0], [], evaluation, loader)]
        # A query that will be refused must be refused before any of its steps has paid for a call.
        for step in steps:
            if not step.waits:
                step.select(evaluation, self._near.get)
        tasks: dict[str, asyncio.Task[list[LoadResult]]] = {}
        try:
            async with asyncio.TaskGroup() as group:
                for step in steps:
                    before = [tasks[alias] for alias in step.sub.refers_to]
                    tasks[step.sub.alias] = group.create_task(
                        self._run_step(step, before, evaluation, loader)
                    )
        except* AcocaError as errors:
            raise errors.exceptions[0] from None
        return [task.result() for task in tasks.values()]

    async def _run_step(
        self,
        step: Step,
        before: list[asyncio.Task[list[LoadResult]]],
        evaluation: Evaluation,
        loader: SourceLoader,
    ) -> list[LoadResult]:
        if step.waits:
            await asyncio.gather(*before)
        selection = step.select(evaluation, self._near.get)
        plan = step.plan_fetch(selection, evaluation, loader.held, loader.arrived_at)
        results = await loader.gather(plan.requirements)
        if step.alternatives:
            results = await fill_gaps(step.alternatives, plan.goals, results, loader)
        results = await with_second_opinions(plan, results, loader)
        table = await self._tables.build(table_inputs(step, selection, results))
        if before:
            await asyncio.gather(*before)
        evaluation.select(step.sub, table)
        return results


def _refuse_sla(name: str) -> NoReturn:
    raise Unavailable(f"The SLA '{name}' has not reached the query service yet.", retry_after_s=1)
