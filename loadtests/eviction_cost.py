"""CPU time of an offer that evicts, by policy and size of cache. Memory is a dictionary, and time virtual."""

import asyncio
import random
import time
from typing import Any

from acoca.config import Config, LiveConfig
from acoca.domain.context import Snapshot, Source
from acoca.interfaces.agent import AdmissionRequest, CacheDecision
from acoca.operations.service import OperationsService
from acoca.sim.loop import run_virtual, virtual_clock
from acoca.sim.memory import DictMemory

EVICTIONS = 5_000
CARS = {"type": "Car", "url": "http://127.0.0.1/{vin}", "attributes": {"speed": {"lifetime": "1h"}}}


class Agent:
    """Each newcomer saves more than half of the residents, so it is always admitted."""

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self._rng = random.Random(1)

    async def admit(self, offer: AdmissionRequest) -> CacheDecision:
        saving_per_s = int(offer.source.bound[0]) + self._capacity * (1 + self._rng.random() / 2)
        return CacheDecision(offer.source, cache=True, saving_per_s=saving_per_s)

    async def evicted(self, sources: list[Source]) -> None:
        return None


async def cost_us(eviction: str, capacity: int) -> float:
    cache = {"eviction": eviction, "capacity": capacity}
    config = Config.model_validate({"providers": {"cars": CARS}, "cache": cache})
    agent: Any = Agent(capacity)
    unused: Any = None
    service = OperationsService(
        LiveConfig(config), DictMemory(), agent, unused, unused, virtual_clock, random.Random(1)
    )
    running = asyncio.create_task(service.run())

    async def offer(vins: range) -> None:
        for vin in map(str, vins):
            source, now = Source("cars", config.providers["cars"].revision, (vin,)), virtual_clock()
            await service.offer(Snapshot(source, now, now, now, ("speed",), [vin], [b'{"speed":1}']))
            await asyncio.sleep(0)

    await offer(range(capacity))
    began_s = time.process_time()
    await offer(range(capacity, capacity + EVICTIONS))
    spent_s = time.process_time() - began_s
    evictions = (await service.report("", 0, 0)).entity_evictions
    running.cancel()
    return spent_s / evictions * 1e6


if __name__ == "__main__":
    for name in ("savings", "random", "lfu", "lvf", "tah", "fifo"):
        print(name, *(f"{run_virtual(cost_us(name, size)):.0f} µs at {size:,}" for size in (1_000, 100_000)))
