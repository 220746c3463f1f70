"""The platform on virtual time, before providers that note their calls, under Poisson demand."""

import asyncio
import json
import random
from collections import defaultdict
from contextlib import asynccontextmanager
from urllib.parse import urlsplit

from acoca.config import Cache, Config
from acoca.interfaces.http import HttpReply
from acoca.sim.loop import EPOCH, virtual_clock
from acoca.sim.platform import running_platform
from acoca.sim.scenario import Scenario, SimulatedProvider


def sla(freshness=0.5, deadline=0.2, stake=2, **more):
    return {"freshness": freshness, "deadline": deadline, "price": stake / 2, "penalty": stake / 2, **more}


def source(lifetime, cost=0.1, latency=1.0, **more):
    return {"cost": cost, "latency": latency, "attributes": {"v": {"lifetime": lifetime}}, **more}


def elapsed_s():
    return virtual_clock() - EPOCH


class Town:
    """Each provider is one entity of type T, named as it is. Times are seconds from the start."""

    def __init__(self, seed):
        self.rng = random.Random(seed)
        self.calls = defaultdict(list)
        self.answers = []
        self.document = lambda name, now: {"v": 1}

    def reply(self, url, now):
        name = urlsplit(url).path[1:]
        self.calls[name].append(now - EPOCH)
        return name, HttpReply(200, json.dumps(self.document(name, now)).encode())

    async def ask(self, names, sla=None):
        at = elapsed_s()
        billed = await self.platform.ask(
            "pull (t.v) define entity t is from T where t.id in $ids", sla, ids=list(names)
        )
        self.answers.append((at, billed.valid))

    async def demand(self, names, per_s, seconds, sla=None):
        end_s = elapsed_s() + seconds
        async with asyncio.TaskGroup() as group:
            while (wait_s := self.rng.expovariate(per_s)) < end_s - elapsed_s():
                await asyncio.sleep(wait_s)
                group.create_task(self.ask(names, sla))
            await asyncio.sleep(end_s - elapsed_s())

    def late_share(self, since_s=0):
        answers = [valid for at, valid in self.answers if at >= since_s]
        return answers.count(False) / len(answers)

    def calls_since(self, name, since_s):
        return sum(at >= since_s for at in self.calls[name])


@asynccontextmanager
async def running_town(providers, slas=None, seed=1, **cache):
    latencies = {name: provider["latency"] for name, provider in providers.items()}
    entries = {
        name: {"type": "T", "entity": name, "url": f"http://town.invalid/{name}"}
        | {key: value for key, value in provider.items() if key != "latency"}
        for name, provider in providers.items()
    }
    config = Config.model_validate({"providers": entries, "slas": slas or {"any": sla()}})
    feeds = {name: SimulatedProvider((0.9 * typical, 1.1 * typical)) for name, typical in latencies.items()}
    town = Town(seed)
    scenario = Scenario("town", config, feeds, lambda _: town, None)
    async with running_platform(scenario, Cache.model_validate(cache), seed) as town.platform:
        yield town
