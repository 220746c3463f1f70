"""A service with a steady working set, and another that floods the cache, on the real services.

`python -m tests.support.flood` runs it under `nimblecache`, with its network and each guard on and off.
"""

import asyncio
import itertools
import random
import statistics
from contextlib import asynccontextmanager
from unittest.mock import patch

from acoca.allocation.nimblecache.allocator import NimbleCache
from acoca.allocation.nimblecache.guard import HitRatioGuard
from acoca.config import Cache, Config
from acoca.interfaces.http import HttpReply
from acoca.operations.partitions import allocator_runner, controller
from acoca.sim.allocation.nimblecache_ablation import NoGuard, SwitchedNetwork
from acoca.sim.loop import run_virtual
from acoca.sim.platform import running_platform
from acoca.sim.scenario import Scenario, SimulatedProvider
from tests.support.providers import template

PROVIDERS = {
    name: template(f"http://town.invalid/{name}/{{key}}", {"v": "1h"}, kind=name.title(), cost=1)
    for name in ("steady", "flood")
}


class Flooded:
    def __init__(self, seed):
        self._rng = random.Random(seed)
        self._one_off = itertools.count()

    def reply(self, url, now):
        return url.split("/")[3], HttpReply(200, b'{"v": 1}')

    async def run(self, seconds, hot_keys, flood_per_read=0, reads_per_s=4):
        """Returns the steady service's hit ratio over these seconds."""
        before = (await self.services())["Steady"]
        for _ in range(seconds * reads_per_s):
            await self._ask("Steady", self._rng.randrange(hot_keys))
            for _ in range(flood_per_read):
                await self._ask("Flood", next(self._one_off))
            await asyncio.sleep(1 / reads_per_s)
        after = (await self.services())["Steady"]
        hits, misses = after.hits - before.hits, after.misses - before.misses
        return hits / (hits + misses)

    async def services(self):
        report = await self.platform.operations.report("", 0, 0)
        assert report.entities <= report.capacity
        return {service.name: service for service in report.services}

    async def _ask(self, kind, key):
        await self.platform.ask(f"pull (t.v) define entity t is from {kind} where t.key = $key", key=str(key))


@asynccontextmanager
async def running_flood(seed=1, **cache):
    town = Flooded(seed)
    config = Config.model_validate({"providers": PROVIDERS})
    scenario = Scenario(
        "flood", config, dict.fromkeys(PROVIDERS, SimulatedProvider((0.001, 0.002))), lambda _: town, None
    )
    settings = {"agent": "cache-all", "eviction": "fifo", "services": {"Steady": {"target": 0.8}}, **cache}
    async with running_platform(scenario, Cache.model_validate(settings), seed) as town.platform:
        yield town


async def ablate(scheme, feedback, floors):
    """The steady service's hit ratio and mean quota, and how often that was the network's choice."""

    def make(_, cache, rng, **__):
        return NimbleCache(cache, rng, scheme, new_guard=HitRatioGuard if feedback else lambda: NoGuard(50))

    guarded, periods = controller.guarded if floors else lambda proposal, *_: proposal, []
    with patch.object(allocator_runner, "make_allocator", make), patch.object(controller, "guarded", guarded):
        async with running_flood(allocator="nimblecache", capacity=50, allocation={"period": "2s"}) as town:
            await town.run(20, hot_keys=20, reads_per_s=6)
            await town.run(50, hot_keys=20, flood_per_read=3, reads_per_s=6)
            for _ in range(30):
                ratio = await town.run(2, hot_keys=20, flood_per_read=3, reads_per_s=6)
                quota = (await town.services())["Steady"].quota
                periods.append((ratio, quota, quota == scheme.choice.get("Steady")))
    return map(statistics.fmean, zip(*periods, strict=True))


if __name__ == "__main__":
    network = SwitchedNetwork()
    for switches in itertools.product((True, False), repeat=3):
        network.is_on, network.trained, network.choice = switches[0], False, {}
        figures = run_virtual(ablate(network, *switches[1:]))
        line = "network {}, feedback {}, floors {}: hit ratio {:.2f}, quota {:.1f}, set by network {:.0%}"
        print(line.format(*switches, *figures), flush=True)
