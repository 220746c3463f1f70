"""The platform on virtual time, before providers that note their calls, under Poisson demand."""

import asyncio
import functools
import json
import random
from collections import defaultdict
from contextlib import asynccontextmanager
from urllib.parse import urlsplit

from acoca.config import Cache, Config
from acoca.domain.context import Source
from acoca.domain.errors import Unavailable
from acoca.interfaces.http import HttpReply
from acoca.sim.loop import EPOCH, run_virtual, virtual_clock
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
        name = urlsplit(url).path.split("/")[1]
        self.calls[name].append(now - EPOCH)
        self.url = url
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

    async def poll(self, names, every_s, ticks, sla=None, *, jitter_s=0.05, kind="cron", skip=()):
        """A `cron` job keeps its phase. A `drift`ing one counts from asking, and a `loop` from the answer."""
        due_s = elapsed_s()
        async with asyncio.TaskGroup() as group:
            for tick in range(ticks):
                await asyncio.sleep(due_s + self.rng.uniform(0, jitter_s) - elapsed_s())
                if tick not in skip:
                    asking = group.create_task(self.ask(names, sla))
                    if kind == "loop":
                        await asking
                due_s = (due_s if kind == "cron" else elapsed_s()) + every_s

    async def ask_key(self, key, sla=None):
        """Of a provider with a `{key}` in its URL. A refusal is an answer that is not valid."""
        at = elapsed_s()
        try:
            text = "pull (t.v) define entity t is from T where t.key = $key"
            valid = (await self.platform.ask(text, sla, key=key)).valid
        except Unavailable:
            valid = False
        self.answers.append((at, valid))
        return valid

    async def reason(self, name, *bound):
        source = Source(name, self.platform.config.current.providers[name].revision, bound)
        return (await self.platform.agent.explain([source]))[0].reason

    def reconfigure(self, name, **changes):
        live = self.platform.config
        providers = live.current.providers | {name: live.current.providers[name].model_copy(update=changes)}
        fields = {field: getattr(live.current, field) for field in Config.model_fields}
        live.replace(Config.model_construct(**fields | {"providers": providers}))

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
    for entry in entries.values():
        if entry.pop("per_key", False):
            entry.update(entity=None, url=entry["url"] + "/{key}")
    config = Config.model_validate({"providers": entries, "slas": slas or {"any": sla()}})
    feeds = {name: SimulatedProvider((0.9 * typical, 1.1 * typical)) for name, typical in latencies.items()}
    town = Town(seed)
    scenario = Scenario("town", config, feeds, lambda _: town, None)
    async with running_platform(scenario, Cache.model_validate(cache), seed) as town.platform:
        yield town


def virtual(test):
    """Runs an async test on virtual time."""

    @functools.wraps(test)
    def run(*args, **named):
        run_virtual(test(*args, **named))

    return run
