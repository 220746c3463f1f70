"""The six services in this process, on a clock that the test moves, calling real loopback providers."""

import asyncio
import json
import random
from contextlib import AsyncExitStack, asynccontextmanager

from acoca.agent.fixed import FixedPolicy
from acoca.agent.service import AgentService
from acoca.config import Config, LiveConfig
from acoca.interfaces.late_bound import LateBound
from acoca.interfaces.query import QueryRequest
from acoca.operations.service import OperationsService
from acoca.query.service import QueryService
from acoca.resolver.http.client import AiohttpClient
from acoca.resolver.service import ResolverService
from acoca.sim.documents import DictDocuments
from acoca.sim.memory import DictMemory
from acoca.storage.service import StorageService

SLAS = {
    "half": {"freshness": 0.5, "deadline": "2s", "price": 1, "penalty": 1, "max_stale": "60s"},
    "strict": {"freshness": 0.9, "deadline": "2s", "price": 1, "penalty": 1},
    "eager": {"freshness": 0.5, "deadline": "2s", "price": 1, "penalty": 1, "on_miss": "stale"},
}


class FakeClock:
    """Stands still but for a microsecond at each look, so that no two events share an instant."""

    def __init__(self, now=1_800_000_000.0):
        self.now = now

    def __call__(self):
        self.now += 1e-6
        return self.now


class NullJournal:
    def retrieval(self, at, provider, cost_micros, shares=()):
        pass

    def cache(self, at, cost_micros):
        pass


async def until(condition):
    async with asyncio.timeout(10):
        while not condition():
            await asyncio.sleep(0.001)


class Rig:
    def __init__(self, config, http):
        self.clock = FakeClock()
        self.config = LiveConfig(config)
        self.memory = DictMemory()
        operations, resolver = LateBound(), LateBound()
        self.agent = AgentService(FixedPolicy(config.cache.agent), operations, self.clock)
        self.operations = OperationsService(
            self.config, self.memory, self.agent, resolver, NullJournal(), self.clock, random.Random(1)
        )
        self.resolver = ResolverService(
            self.config, http, NullJournal(), DictDocuments(), self.operations, self.clock, random.Random(1)
        )
        operations.bind(self.operations)
        resolver.bind(self.resolver)
        self.storage = StorageService(self.memory, self.clock)
        self.query = QueryService(
            self.config, self.storage, self.resolver, self.agent, self.operations, self.clock
        )

    async def ask(self, text, sla="half", **params):
        """Returns the answer and its decoded results, once whatever it retrieved has been cached."""
        question = QueryRequest(text, json.dumps(params).encode(), sla, self.clock())
        try:
            answer = await self.query.execute(question)
        finally:
            await self.settle()
        return answer, json.loads(answer.results_json)

    async def settle(self):
        for _ in range(30):  # nothing between the services waits on I/O, only on turns of the loop
            await asyncio.sleep(0)


@asynccontextmanager
async def running_rig(feeds, providers, **sections):
    located = {name: {**p, "url": feeds.url + p.get("url", f"/{name}")} for name, p in providers.items()}
    sections["cache"] = {"agent": "cache-all", **sections.get("cache", {})}
    async with AsyncExitStack() as stack:
        http = await stack.enter_async_context(AiohttpClient())
        rig = Rig(Config.model_validate({"slas": SLAS, "providers": located, **sections}), http)
        stack.push_async_callback(rig.resolver.close)
        loops = [asyncio.create_task(service.run()) for service in (rig.query, rig.operations, rig.agent)]
        await rig.settle()
        try:
            yield rig
        finally:
            for loop in loops:
                loop.cancel()
            await asyncio.wait(loops)
