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
from acoca.query.loader import LoadResult, SourceLoader, makeup_of
from acoca.query.near_cache import NearCache
from acoca.query.planning import QueryPlanner
from acoca.query.push import not_a_pull, not_a_push, sample_of, terms_of
from acoca.query.resolver_client import CoalescingResolver
from acoca.query.selection import Step
from acoca.query.tables import TableInputs, Tables

_encode = msgspec.json.Encoder().encode
_FEWEST_ROWS_MERGED = 10_000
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
        self._retrievals = CoalescingResolver(resolver, self._near)
        self._operations = operations
        self._demand = DemandLog(config, lambda batch: agent.observe(batch), self._tell_operations)
        config.follow(self._adopt)

    def _adopt(self, config: Config) -> None:
        self._planner = QueryPlanner(config)
        self._tables = Tables(_FEWEST_ROWS_MERGED + 2 * config.cache.capacity)

    async def _tell_operations(self, demand: list[Demand]) -> None:
        try:
            await self._operations.observe(demand)
        except Unavailable:
            self._near.note_peer("operations", answers=False)
        else:
            self._near.note_peer("operations", answers=True)

    async def run(self) -> None:
        try:
            async with asyncio.TaskGroup() as group:
                group.create_task(self._near.follow())
                group.create_task(self._demand.run())
        finally:
            self._retrievals.cancel()

    async def execute(self, question: QueryRequest) -> Answer:
        sla = self._config.current.slas.get(question.sla) or _refuse_sla(question.sla)
        query, steps = self._planner.plan(question.text, question.params_json)
        if query.plan.is_push:
            raise not_a_pull()
        if answer := self._plain_hit(question, sla, query, steps):
            return answer
        with on_behalf_of(question.request_id):
            return (await self._gathered(question, sla, query, steps))[0]

    async def explain(self, question: QueryRequest) -> list[PlannedStep]:
        sla = self._config.current.slas.get(question.sla) or _refuse_sla(question.sla)
        query, steps = self._planner.plan(question.text, question.params_json)
        gathering = self._gathering(sla, question.arrived_at)
        return await explain_steps(steps, query.start(question.arrived_at), gathering, self._tables)

    async def push_terms(self, question: QueryRequest) -> PushTerms:
        query, _ = self._planner.plan(question.text, question.params_json)
        if not query.plan.is_push:
            raise not_a_push()
        await self.explain(question)
        return terms_of(question, self._config.current.limits)

    async def sample(self, question: QueryRequest) -> PushEvaluation:
        sla = self._config.current.slas.get(question.sla) or _refuse_sla(question.sla)
        query, steps = self._planner.plan(question.text, question.params_json)
        answer, evaluation, outcomes = await self._gathered(question, sla, query, steps)
        return sample_of(answer, evaluation.triggered(), chain(*outcomes), sla, question.arrived_at)

    async def refreshes(self, cursor: str, wait_s: float) -> Refreshes:
        news = await self._storage.changes(cursor, wait_s)
        inputs = [
            SourceVersion(change.source, change.sent_at) for change in news.changes if not change.evicted
        ]
        # The near copy hears the same news, but perhaps later, and would serve the old values until then.
        await self._near.load(
            CacheLookup(each.source, (), held.sent_at)
            for each in inputs
            if (held := self._near.get(each.source)) and held.sent_at < each.sent_at
        )
        return Refreshes(news.cursor, news.complete, inputs)

    def _gathering(self, sla: Sla, arrived_at: float) -> SourceLoader:
        caching = self._config.current.cache.enabled
        return SourceLoader(
            self._near, self._retrievals, self._clock, sla=sla, arrived_at=arrived_at, caching=caching
        )

    def _plain_hit(
        self, question: QueryRequest, sla: Sla, query: Query, steps: Sequence[Step]
    ) -> Answer | None:
        """The common case, without a wait or a look at any row's time. None if it is not that case."""
        arrived_at, held = question.arrived_at, self._near.get
        evaluation = query.start(arrived_at)
        age_s, freshness = 0.0, 1.0
        reads: list[Read] = []
        notices: tuple[AnswerWarning, ...] = ()
        counted, cost_micros = set(), 0
        for step in steps:
            selection = step.fixed or step.select(evaluation, held)
            supplies, parts = [], []
            requirements = selection.requirements
            if step.rivals:
                requirements = step.arrange(selection, evaluation, held, arrived_at).requirements
            for requirement in requirements:
                supply = requirement[0]
                part = held(supply.source)
                if part is None or part.received_at >= arrived_at or not supply.attributes <= part.attributes:
                    return None
                if supply.learns:
                    supply = supply.under(part)
                if supply.lifetime_s != math.inf:
                    age = arrived_at - part.observed_at
                    if part.row_times or age > supply.lifetime_s * (1.0 - sla.freshness):
                        return None
                    if age > age_s:
                        age_s = age
                    if (left := 1.0 - age / supply.lifetime_s) < freshness:
                        freshness = left
                supplies.append(supply)
                parts.append(part)
                reads.append(supply.hit)
                notices += part.notices
                if part not in counted:
                    counted.add(part)
                    cost_micros += supply.provider.cost_micros
            table = self._tables.ready(TableInputs(step.suppliers, supplies, parts, selection.entities))
            if table is None or step.sub.uses_age:
                return None
            evaluation.select(step.sub, table)
        results_json = _encode(evaluation.results())
        self._demand.record(tuple(reads), question, True)
        notices = notices and tuple(dict.fromkeys(notices))
        return Answer(results_json, "fresh", "hit", age_s, freshness, notices, cost_micros)

    async def _gathered(
        self, question: QueryRequest, sla: Sla, query: Query, steps: Sequence[Step]
    ) -> tuple[Answer, Evaluation, list[list[LoadResult]]]:
        arrived_at = question.arrived_at
        gathering = self._gathering(sla, arrived_at)
        # Which rows an answer rests on, and so whether they are too old, shows only once it is evaluated.
        for _ in range(_MAX_EVALUATIONS):
            evaluation = query.start(arrived_at)
            outcomes = await self._run_steps(steps, evaluation, gathering)
            results = evaluation.results()
            verdict = FreshnessCheck(arrived_at, sla.freshness)
            for step, found in zip(steps, outcomes, strict=True):
                verdict.add(step.sub, found, evaluation)
            if not gathering.reconsider(verdict.overdue, verdict.old):
                break
        if error := verdict.error:
            self._demand.record(verdict.reads, question, False)
            raise error
        answer = verdict.answer(_encode(results))
        valid = answer.is_valid(self._clock() - arrived_at, sla.deadline_s)
        self._demand.record(verdict.reads, question, valid)
        return answer, evaluation, outcomes

    async def _run_steps(
        self, steps: Sequence[Step], evaluation: Evaluation, gathering: SourceLoader
    ) -> list[list[LoadResult]]:
        if len(steps) == 1:
            return [await self._run_step(steps[0], [], evaluation, gathering)]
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
                        self._run_step(step, before, evaluation, gathering)
                    )
        except* AcocaError as errors:
            raise errors.exceptions[0] from None
        return [task.result() for task in tasks.values()]

    async def _run_step(
        self,
        step: Step,
        before: list[asyncio.Task[list[LoadResult]]],
        evaluation: Evaluation,
        gathering: SourceLoader,
    ) -> list[LoadResult]:
        if step.waits:
            await asyncio.gather(*before)
        selection = step.select(evaluation, self._near.get)
        arrangement = step.arrange(selection, evaluation, gathering.held, gathering.arrived_at)
        outcomes = await gathering.gather(arrangement.requirements)
        if step.rivals:
            outcomes = await fill_gaps(step.rivals, arrangement.claims, outcomes, gathering)
        outcomes = await with_second_opinions(arrangement, outcomes, gathering)
        table = await self._tables.build(makeup_of(step, selection, outcomes))
        if before:
            await asyncio.gather(*before)
        evaluation.select(step.sub, table)
        return outcomes


def _refuse_sla(name: str) -> NoReturn:
    raise Unavailable(f"The SLA '{name}' has not reached the query service yet.", retry_after_s=1)
