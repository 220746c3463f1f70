"""The query service: the entry points for pull queries, push queries and EXPLAIN."""

from __future__ import annotations

import asyncio
from collections.abc import Sequence
from itertools import chain
from math import inf
from typing import NoReturn

from acoca.billing.rule import charge_for
from acoca.cdql import Query
from acoca.config import Config, LiveConfig, Sla
from acoca.domain.clock import Clock
from acoca.domain.errors import Unavailable
from acoca.domain.request_id import on_behalf_of
from acoca.interfaces.agent import CachingAgent, Demand
from acoca.interfaces.ingest import ReadingLog
from acoca.interfaces.operations import CacheOperations
from acoca.interfaces.proxy import Invalidation, ProxyAnswer, ProxyRequest
from acoca.interfaces.query import (
    Answer,
    PlannedStep,
    PushEvaluation,
    PushTerms,
    QueryRequest,
    Refreshes,
    SourceVersion,
)
from acoca.interfaces.resolver import Resolver
from acoca.interfaces.storage import CacheLookup, StorageQueries
from acoca.query.cache_policy import CachePolicy
from acoca.query.call_cost import baseline_wait_s
from acoca.query.demand import DemandLog
from acoca.query.explain import explain_steps
from acoca.query.fast_path import plain_hit
from acoca.query.near_cache import NearCache
from acoca.query.pipeline import QueryRun, run_query
from acoca.query.planning import QueryPlanner
from acoca.query.proxy_reads import ProxyReads
from acoca.query.push import not_a_pull, not_a_push, push_evaluation_of, push_terms_of
from acoca.query.pushed.providers import PushedProviders
from acoca.query.resolver_client import CoalescingResolver
from acoca.query.selection import Step
from acoca.query.tables import Tables
from acoca.scheduler import FairScheduler, SerialWork

_MIN_MERGED_ROWS = 10_000


class QueryService:
    """Implements `QueryExecution`. `run` must be running, to follow the cache and to report demand."""

    def __init__(
        self,
        config: LiveConfig,
        storage: StorageQueries,
        resolver: Resolver,
        agent: CachingAgent,
        operations: CacheOperations,
        clock: Clock,
        readings: ReadingLog | None = None,
    ) -> None:
        self._config = config
        self._clock = clock
        self._storage = storage
        self._scheduler = FairScheduler(clock)
        self._near = NearCache(config, storage)
        self._resolver = CoalescingResolver(config, resolver, agent, self._near)
        self._operations = operations
        self._pushed = PushedProviders(config, readings, clock)
        self._demand = DemandLog(config, lambda batch: agent.observe(batch), self._send_demand_to_operations)
        self._proxies = ProxyReads(config, self._near, resolver, self._resolver, self._demand, clock)
        config.follow(self._apply_config)

    def _apply_config(self, config: Config) -> None:
        self._planner = QueryPlanner(config)
        # One consumer's waiting queries must leave room in flight for the others'.
        self._most_waiting = max(1, config.limits.queries_in_flight // 2)
        self._tables = Tables(_MIN_MERGED_ROWS + 2 * config.cache.capacity)

    async def _send_demand_to_operations(self, demand: list[Demand]) -> None:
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
                group.create_task(self._pushed.run())
        finally:
            self._resolver.cancel()
            self._proxies.cancel()

    async def execute(self, request: QueryRequest) -> Answer:
        sla = self._config.current.slas.get(request.sla) or _refuse_sla(request.sla)

        def hit_or_plan() -> Answer | tuple[Query, tuple[Step, ...]]:
            query, steps = self._planner.plan(request.text, request.params_json)
            if query.plan.is_push:
                raise not_a_pull()
            hit = plain_hit(request, sla, query, steps, self._near.get, self._tables, self._demand)
            return hit or (query, steps)

        found = await self._scheduler.run(request.consumer, hit_or_plan, self._most_waiting)
        if isinstance(found, Answer):
            return found
        query, steps = found
        with on_behalf_of(request.request_id):
            answer, _ = await self._run_pipeline(request, sla, query, steps)
        return answer

    async def proxy(self, question: QueryRequest, request: ProxyRequest) -> ProxyAnswer:
        sla, proxies = self._config.current.slas.get(question.sla) or _refuse_sla(question.sla), self._proxies
        return proxies.plain_hit(question, request, sla) or await proxies.answer(question, request, sla)

    async def invalidate(self, write: Invalidation) -> None:
        self._config.writes.note(write.provider, write.urls, write.at)

    async def explain(self, request: QueryRequest) -> list[PlannedStep]:
        sla = self._config.current.slas.get(request.sla) or _refuse_sla(request.sla)
        query, steps = await self._plan(request, self._most_waiting)
        policy, evaluation = self._policy(request, sla), query.start(request.arrived_at)
        pushed = await self._pushed.for_query(steps, policy) if _reads_pushed(steps) else None
        return await explain_steps(
            steps, evaluation, policy, self._near, self._tables, self._work(request), pushed
        )

    async def push_terms(self, request: QueryRequest) -> PushTerms:
        query, _ = await self._plan(request, self._most_waiting)
        if not query.plan.is_push:
            raise not_a_push()
        await self.explain(request)
        return push_terms_of(request, self._config.current.limits)

    async def sample(self, request: QueryRequest) -> PushEvaluation:
        sla = self._config.current.slas.get(request.sla) or _refuse_sla(request.sla)
        query, steps = await self._plan(request, inf)  # a subscription has one evaluation at a time
        answer, run = await self._run_pipeline(request, sla, query, steps)
        triggered = await self._scheduler.run(request.consumer, run.evaluation.triggered)
        return push_evaluation_of(
            answer, triggered, chain(*run.loaded), sla, request.arrived_at, run.pushed.values()
        )

    async def refreshes(self, cursor: str, wait_s: float) -> Refreshes:
        return await self._pushed.refreshes(cursor, wait_s, self._cache_refreshes)

    async def _cache_refreshes(self, cursor: str, wait_s: float) -> Refreshes:
        batch = await self._storage.changes(cursor, wait_s)
        inputs = [
            SourceVersion(change.source, change.sent_at) for change in batch.changes if not change.evicted
        ]
        # The near cache follows the same changes, but may lag, and would serve the old values meanwhile.
        await self._near.load(
            CacheLookup(each.source, (), cached.sent_at)
            for each in inputs
            if (cached := self._near.get(each.source)) and cached.sent_at < each.sent_at
        )
        return Refreshes(batch.cursor, batch.complete, inputs, batch.degraded)

    async def _plan(self, request: QueryRequest, most_waiting: float) -> tuple[Query, tuple[Step, ...]]:
        return await self._scheduler.run(
            request.consumer, lambda: self._planner.plan(request.text, request.params_json), most_waiting
        )

    def _work(self, request: QueryRequest) -> SerialWork:
        return SerialWork(self._scheduler, request.consumer)

    def _policy(self, request: QueryRequest, sla: Sla) -> CachePolicy:
        caching = self._config.current.cache.enabled
        return CachePolicy(
            self._near,
            self._clock,
            sla_name=request.sla,
            sla=sla,
            arrived_at=request.arrived_at,
            caching=caching,
            consumer=request.consumer,
        )

    async def _run_pipeline(
        self, request: QueryRequest, sla: Sla, query: Query, steps: Sequence[Step]
    ) -> tuple[Answer, QueryRun]:
        policy = self._policy(request, sla)
        pushed = await self._pushed.for_query(steps, policy) if _reads_pushed(steps) else None
        run = await run_query(
            query, steps, policy, self._near, self._resolver, self._tables, self._work(request), pushed
        )
        if error := run.check.error:
            self._demand.record(run.check.reads, request, False, self._clock() - request.arrived_at)
            raise error
        answer = run.check.answer(run.results_json, baseline_wait_s(steps, run.loaded))
        waited_s = self._clock() - request.arrived_at
        self._demand.record(
            run.check.reads, request, charge_for(answer.status, waited_s, sla).valid, waited_s
        )
        return answer, run


def _reads_pushed(steps: Sequence[Step]) -> bool:
    return any(step.pushed for step in steps)


def _refuse_sla(name: str) -> NoReturn:
    raise Unavailable(f"The SLA '{name}' has not reached the query service yet.", retry_after_s=1)
