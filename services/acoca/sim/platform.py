"""The real services, wired for virtual time. Only Redis, HTTP and the records are replaced."""

from __future__ import annotations

import asyncio
import json
import math
import random
from collections import Counter
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager
from typing import Any

from acoca.agent.policies import open_policy
from acoca.agent.policy import Policy
from acoca.agent.service import AgentService
from acoca.billing.answer import BilledAnswer
from acoca.billing.saving import Saving, saving_of
from acoca.config import Cache, LiveConfig
from acoca.gateway.billed_queries import BilledQueries
from acoca.interfaces.agent import Demand
from acoca.interfaces.http import HttpReply, HttpRequest
from acoca.interfaces.late_bound import LateBound
from acoca.interfaces.memory import Changes
from acoca.interfaces.query import QueryRequest
from acoca.operations.service import OperationsService
from acoca.query.service import QueryService
from acoca.resolver.service import ResolverService
from acoca.sim.documents import DictDocuments
from acoca.sim.loop import virtual_clock
from acoca.sim.memory import DictMemory
from acoca.sim.run_log import RunLog
from acoca.sim.scenario import Scenario
from acoca.storage.service import StorageService

CONSUMER = "simulated"


class _VirtualHttp:
    """Implements `HttpClient`. A provider's nth call takes the same time under every policy."""

    def __init__(self, scenario: Scenario, seed: int) -> None:
        self._world = scenario.world(seed)
        self._feeds = scenario.feeds
        self._rngs = {name: random.Random(f"{seed}/latency/{name}") for name in scenario.feeds}

    async def send(self, request: HttpRequest, on_send: Callable[[], None]) -> HttpReply:
        on_send()
        provider, reply = self._world.reply(request.url, virtual_clock())
        await asyncio.sleep(self._feeds[provider].draw_latency_s(self._rngs[provider]))
        return reply


class _PatientMemory(DictMemory):
    """With no connection to keep alive, a wait for changes need not end: idle weeks cost nothing."""

    async def changes(self, cursor: str, wait_s: float) -> Changes:
        return await super().changes(cursor, wait_s and math.inf)


class Platform:
    """The services of one simulated run."""

    def __init__(
        self, scenario: Scenario, config: LiveConfig, policy: Policy, seed: int, run_log: RunLog
    ) -> None:
        clock = virtual_clock
        operations: Any = LateBound()
        resolver: Any = LateBound()
        self.config = config
        self.policy = policy
        self.run_log = run_log
        self.memory = _PatientMemory()
        self.agent = AgentService(policy, operations, clock)
        self.operations = OperationsService(
            config, self.memory, self.agent, resolver, run_log, clock, random.Random(f"{seed}/operations")
        )
        http, rng = _VirtualHttp(scenario, seed), random.Random(f"{seed}/resolver")
        self.resolver = ResolverService(config, http, run_log, DictDocuments(), self.operations, clock, rng)
        operations.bind(self.operations)
        resolver.bind(self.resolver)
        self.storage = StorageService(self.memory, clock)
        watched: Any = LateBound()
        watched.bind(self.agent)
        watched.observe = self._observe
        self.query = QueryService(config, self.storage, self.resolver, watched, self.operations, clock)
        self.gateway = BilledQueries(config, self.query, run_log, clock)

    async def ask(self, text: str, sla: str | None = None, **params: object) -> BilledAnswer:
        """Ask now, by default under the first SLA."""
        slas = self.config.current.slas
        sla = sla or next(iter(slas))
        question = QueryRequest(text, json.dumps(params).encode(), sla, virtual_clock())
        return await self.gateway.ask(CONSUMER, slas[sla], question)

    def saving(self) -> Saving:
        """What the statistics would show for the whole run so far."""
        counts: Counter[str] = sum(self.gateway.stats.totals()[0].values(), Counter())
        spent = self.run_log.totals
        return saving_of(counts, spent.retrievals, spent.retrieval_cost_micros, spent.cache_cost_micros)

    async def _observe(self, demand: list[Demand]) -> None:
        self.run_log.note_demand(demand)
        await self.agent.observe(demand)


@asynccontextmanager
async def running_platform(scenario: Scenario, cache: Cache, seed: int) -> AsyncIterator[Platform]:
    """Use it under `run_virtual`. An error in a service's background work ends the block, and is raised."""
    config = LiveConfig(scenario.config.model_copy(update={"cache": cache.model_copy(update={"seed": seed})}))
    async with AsyncExitStack() as stack:
        opening = open_policy(config, virtual_clock, random.Random(f"{seed}/agent"), None)
        platform = Platform(scenario, config, await stack.enter_async_context(opening), seed, RunLog())
        await stack.enter_async_context(platform.storage)
        stack.push_async_callback(platform.resolver.close)
        try:
            async with asyncio.TaskGroup() as group:
                services = platform.agent, platform.operations, platform.query
                loops = [group.create_task(service.run()) for service in services]
                await asyncio.sleep(0)
                yield platform
                for loop in loops:
                    loop.cancel()
        except ExceptionGroup as errors:
            first: Exception = errors
            while isinstance(first, ExceptionGroup):
                first = first.exceptions[0]
            raise first from first.__cause__
