"""A resolver over real HTTP, with a clock that the test moves and a record of what it bills and offers."""

import asyncio
import json
import random
from contextlib import asynccontextmanager

from acoca.config import Config, LiveConfig
from acoca.domain.context import Source
from acoca.interfaces.resolver import FetchRequest
from acoca.resolver.http.client import AiohttpClient
from acoca.resolver.service import ResolverService
from acoca.sim.documents import DictDocuments
from tests.support.feeds import Feeds

NOW = 1_700_000_000.0


def one(**more):
    return {"type": "Park", "entity": "a", "attributes": {"free": {"lifetime": 60}}, **more}


def many(**more):
    return {"type": "Park", "items": "rows", "id": "id", "attributes": {"free": {"lifetime": 60}}, **more}


def template(url, **more):
    return {"type": "Park", "url": url, "attributes": {"free": {"lifetime": 60}}, **more}


def rows_of(snapshot):
    return {entity: json.loads(values) for entity, values in zip(snapshot.ids, snapshot.values, strict=True)}


async def settle():
    """Let every task that is ready run as far as it can without I/O."""
    for _ in range(25):
        await asyncio.sleep(0)


class Rig:
    """Stands in for the journal and for cache operations."""

    def __init__(self, feeds, http):
        self.feeds = feeds
        self.now = NOW
        self.billed = []
        self.journal_error = None
        self.offered = []
        self.on_offer = None
        self.documents = DictDocuments()
        self.config = LiveConfig(Config(providers={}))
        self.resolver = ResolverService(
            self.config, http, self, self.documents, self, lambda: self.now, random.Random(1)
        )

    def configure(self, cache=None, limits=None, **providers):
        for name, provider in providers.items():
            url = provider.get("url", f"/{name}")
            providers[name] = {**provider, "url": self.feeds.url + url if url.startswith("/") else url}
        whole = {
            "providers": providers,
            "cache": {"agent": "cache-all", **(cache or {})},
            "limits": limits or {},
        }
        self.config.replace(Config.model_validate(whole))

    def retrieval(self, at, provider, cost_micros, shares=()):
        if self.journal_error:
            raise self.journal_error
        self.billed.append((provider, cost_micros))

    async def offer(self, snapshot):
        self.offered.append(snapshot)
        return await self.on_offer(snapshot) if self.on_offer else False

    def source(self, name, *bound):
        return Source(name, self.config.current.providers[name].revision, bound)

    def fetch_request(self, *names, bound=(), within_s=1):
        """A request that only a retrieval yet to end can serve."""
        sources = tuple(self.source(name, *bound) for name in names)
        return FetchRequest(sources, self.now + 1e-6, self.now, self.now + within_s)

    async def resolve(self, *names, **options):
        return await self.resolver.resolve(self.fetch_request(*names, **options))

    def start(self, *names, **options):
        return asyncio.create_task(self.resolve(*names, **options))

    async def snapshot(self, name, *bound):
        resolution = await self.resolve(name, bound=bound)
        assert resolution.failures == ()
        return resolution.snapshot

    async def failure(self, name, *bound):
        resolution = await self.resolve(name, bound=bound)
        assert resolution.snapshot is None
        (failure,) = resolution.failures
        return failure


@asynccontextmanager
async def running_rig():
    async with Feeds() as feeds, AiohttpClient() as http:
        rig = Rig(feeds, http)
        try:
            yield rig
        finally:
            await rig.resolver.close()
