"""Cache operations on virtual time, with an agent and a memory that a test can slow down or take away."""

import asyncio
import functools
import random
from contextlib import asynccontextmanager

from msgspec.structs import replace

from acoca.config import Config, LiveConfig
from acoca.domain.attributes import room_for
from acoca.domain.context import Source
from acoca.domain.errors import Unavailable
from acoca.interfaces.agent import CacheDecision, Demand, Read
from acoca.operations.service import OperationsService
from acoca.sim.loop import run_virtual, virtual_clock
from acoca.sim.memory import DictMemory
from tests.support.providers import template
from tests.support.snapshots import snapshot

ATTRIBUTES = {"free": "60s", "name": "60s", "open": "60s"}
PROVIDERS = {
    name: template("http://127.0.0.1/{key}", ATTRIBUTES, kind=name.title(), cost=1)
    for name in ("parks", "cars")
}


def configuration(providers=PROVIDERS, **cache):
    return Config.model_validate({"providers": providers, "cache": {"agent": "cache-all", **cache}})


def source(key, provider="parks"):
    return Source(provider, _revision(provider), (str(key),))


@functools.cache
def _revision(provider):
    return configuration().providers[provider].revision


def on_virtual_time(test):
    @functools.wraps(test)
    def run(*args, **named):
        run_virtual(test(*args, **named))

    return run


class MoodyMemory(DictMemory):
    """A call takes `delay_s()` on the way in and on the way out, and fails at either if `fails()`."""

    def __init__(self):
        super().__init__()
        self.delay_s = lambda: 0
        self.fails = lambda: False
        self.most_entities = 0

    def sizes(self):
        return {held.source.bound[0]: held.size for held in self._held.values()}

    def taken(self):
        """The capacity that is really in use."""
        return sum(room_for(held.size, len(held.attributes), len(ATTRIBUTES)) for held in self._held.values())

    async def write(self, snapshot):
        await self._travel()
        written = await super().write(snapshot)
        self.most_entities = max(self.most_entities, self.taken())
        await self._travel()
        return written

    async def evict(self, source, attributes):
        await self._travel()
        await super().evict(source, attributes)
        await self._travel()

    async def inventory(self, cursor):
        page = await super().inventory(cursor)
        await self._travel()
        return page

    async def _travel(self):
        await asyncio.sleep(self.delay_s())
        if self.fails():
            raise Unavailable("Redis is away.")


class Bench:
    """It is the service's agent, resolver and journal too."""

    def __init__(self, config, memory, clock, **wiring):
        self.config, self.memory, self._clock = LiveConfig(config), memory, clock
        self.set_back_s = self.agent_delay_s = 0.0
        self.agent_unavailable = self.journal_unavailable = False
        self.wills, self.offers, self.told, self.refreshed, self.rent = {}, [], [], [], []
        self.service = OperationsService(
            self.config, memory, self, self, self, self.now, random.Random(1), **wiring
        )

    def now(self):
        return self._clock() - self.set_back_s

    async def admit(self, offer):
        self.offers.append(offer)
        await asyncio.sleep(self.agent_delay_s)
        if self.agent_unavailable:
            raise Unavailable("The agent is away.")
        return self.wills.get(offer.source) or CacheDecision(offer.source, cache=True)

    async def evicted(self, sources):
        if self.agent_unavailable:
            raise Unavailable("The agent is away.")
        self.told.append([gone.bound[0] for gone in sources])

    async def refresh(self, source, unless_sent_after, causes):
        self.refreshed.append(source.bound[0])
        return self.now()

    def cache(self, at, cost_micros):
        if self.journal_unavailable:
            raise Unavailable("The disk is full.")
        self.rent.append(cost_micros)

    def snapshot(self, key, rows=1, ago_s=0.0, latency_s=0.1, provider="parks"):
        sent_at = self.now() - ago_s - latency_s
        return replace(
            snapshot(sent_at, rows=rows, source=source(key, provider)), received_at=sent_at + latency_s
        )

    async def offer(self, key, rows=1, ago_s=0.0, latency_s=0.1, provider="parks", **will):
        offered = self.snapshot(key, rows, ago_s, latency_s, provider)
        if will:
            self.wills[offered.source] = CacheDecision(offered.source, **{"cache": True, **will})
        return await self.service.offer(offered)

    async def read(self, key, count=1, attributes=tuple(ATTRIBUTES)):
        reads = (Read(source(key), attributes, 60.0, hit=True),)
        await self.service.observe([Demand(reads, "default", count, count, self.now(), self.now())])

    async def report(self):
        return await self.service.report("", 0, 1000)

    async def held(self):
        """The keys on the books, which once things have settled must be all that memory holds but ghosts."""
        await asyncio.sleep(0.01)
        report, stored = await self.report(), self.memory.sizes()
        sizes = {held.source.bound[0]: held.entities for held in report.page}
        assert sizes.items() <= stored.items()
        assert len(stored) == len(sizes) + report.ghosts
        return "".join(sorted(sizes))


@asynccontextmanager
async def running(memory=None, clock=virtual_clock, checkpoints=None, **cache):
    bench = Bench(configuration(**cache), memory or MoodyMemory(), clock, checkpoints=checkpoints)
    loop = asyncio.create_task(bench.service.run())
    await asyncio.sleep(0.01)
    try:
        yield bench
    finally:
        loop.cancel()
        await asyncio.wait([loop])
        assert loop.cancelled()
