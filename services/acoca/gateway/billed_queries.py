"""Query execution with load shedding and billing: each query is charged exactly once. No HTTP."""

from __future__ import annotations

import asyncio
from collections.abc import Awaitable, Callable
from time import monotonic

from acoca.billing.answer import BilledAnswer
from acoca.billing.rule import BilledStatus, charge_for, is_billable, is_changed_by_cache
from acoca.config import LiveConfig, Sla
from acoca.domain.clock import Clock
from acoca.domain.errors import Unavailable
from acoca.domain.money import Micros
from acoca.gateway.query_stats import QueryStats
from acoca.interfaces.proxy import ProxyAnswer, ProxyRequest
from acoca.interfaces.query import Answer, CacheOutcome, QueryExecution, QueryRequest
from acoca.interfaces.records import Journal
from acoca.scheduler import FairScheduler


class BilledQueries:
    """Runs queries, and writes each one's charge to the journal and the statistics."""

    def __init__(
        self,
        config: LiveConfig,
        query: QueryExecution,
        journal: Journal,
        clock: Clock,
        query_stats: QueryStats | None = None,
    ) -> None:
        self._config = config
        self.execution = query
        self._journal = journal
        self._clock = clock
        self.stats = query_stats or QueryStats(config)
        self._count = self.stats.count
        self.scheduler = FairScheduler(clock)  # for the gateway's own part of a query
        self.in_flight = 0
        self.shed = 0
        self.proxy_rejections = 0

    async def ask(
        self,
        consumer: str,
        sla: Sla,
        request: QueryRequest,
        vet: Callable[[Answer], Awaitable[None] | None] | None = None,
        received_at: float | None = None,
    ) -> BilledAnswer:
        """The charge is in the journal before this returns or raises, so send the outcome only afterwards.

        A valid answer earns the price. The asker's own mistake (a 4xx) is not billed. Everything else pays
        the penalty, being rejected or cancelled included. If the journal cannot be written, the
        answer is withheld and `Unavailable` is raised. `vet` sees the answer before it is billed, and an
        error that it raises counts as the query's own.

        `received_at`, by `time.monotonic`, starts the time that is billed. Freshness still goes by the later
        `arrived_at`, so that a wait makes no value look younger.
        """
        self.in_flight += 1
        try:
            if self.in_flight > self._config.current.limits.queries_in_flight:
                raise self._shed()
            answer = await self.execution.execute(request)
            if vet and (vetting := vet(answer)):
                await vetting
        except (Exception, asyncio.CancelledError) as error:
            if is_billable(error):
                self._bill(consumer, sla, request, received_at, "error")
            raise
        finally:
            self.in_flight -= 1
        now = self._clock()
        elapsed_s = _elapsed_s(now - request.arrived_at, received_at)
        name, status = request.sla, answer.status
        charge = charge_for(status, elapsed_s, sla)
        self._journal.answer(now, consumer, name, charge.valid, charge.amount_micros)
        self._count(
            consumer,
            name,
            status,
            answer.cache,
            charge,
            elapsed_s,
            answer.uncached_cost_micros,
            answer.baseline_calls,
            answer.baseline_cost_micros,
            is_changed_by_cache(charge, answer.baseline_s, sla),
        )
        return BilledAnswer(answer, charge.valid, elapsed_s, now)

    async def ask_proxy(
        self,
        sla: Sla,
        question: QueryRequest,
        request: ProxyRequest,
        cost_micros: Micros,
        vet: Callable[[ProxyAnswer], None] | None,
        received_at: float | None,
    ) -> ProxyAnswer:
        """As `ask`, for a request to a proxy. What the API rejects is the asker's own mistake too."""
        self.in_flight += 1
        try:
            if self.in_flight > self._config.current.limits.queries_in_flight:
                raise self._shed()
            answer = await self.execution.proxy(question, request)
            if vet:
                vet(answer)
        except (Exception, asyncio.CancelledError) as error:
            if is_billable(error):
                self._bill(question.consumer, sla, question, received_at, "error")
            raise
        finally:
            self.in_flight -= 1
        if (outcome := answer.outcome) != "rejected":
            cache: CacheOutcome = "hit" if answer.is_hit else "miss"
            self._bill(
                question.consumer, sla, question, received_at, outcome, cache, cost_micros, answer.baseline_s
            )
        else:
            self.proxy_rejections += 1
            self.stats.count_baseline(question.consumer, question.sla, 1, cost_micros)
        return answer

    def _shed(self) -> Unavailable:
        self.shed += 1
        maximum = self._config.current.limits.queries_in_flight
        return Unavailable(f"Overloaded: limits.queries_in_flight ({maximum}) is reached.")

    def _bill(
        self,
        consumer: str,
        sla: Sla,
        request: QueryRequest,
        received_at: float | None,
        status: BilledStatus,
        cache: CacheOutcome | None = None,
        cost_micros: Micros = 0,
        baseline_s: float = 0.0,
    ) -> None:
        """For an error, or with `cache` for a proxy's reply, which stands for one call."""
        now = self._clock()
        elapsed_s = _elapsed_s(now - request.arrived_at, received_at)
        charge = charge_for(status, elapsed_s, sla)
        self._journal.answer(now, consumer, request.sla, charge.valid, charge.amount_micros)
        calls, is_changed = 1 if cache else 0, is_changed_by_cache(charge, baseline_s, sla)
        self._count(
            consumer,
            request.sla,
            status,
            cache,
            charge,
            elapsed_s,
            cost_micros,
            calls,
            cost_micros,
            is_changed,
        )


def _elapsed_s(handled_s: float, received_at: float | None) -> float:
    return max(handled_s, 0.0 if received_at is None else monotonic() - received_at)
