from contextlib import AsyncExitStack

import pytest

from acoca.config.push import PushSettings
from acoca.subscriptions import evaluator, ownership, retry, streams, webhook_delivery
from tests.support import rig as rigs
from tests.support.feeds import Feeds
from tests.support.push import SkippingClock, running_gateway

PROVIDERS = {
    "park": {"type": "Park", "entity": "p", "attributes": {"free": {"lifetime": "100s"}}},
    "tide": {"type": "Tide", "entity": "t", "attributes": {"level": {"lifetime": "100ms"}}},
    "lots": {"type": "Lot", "items": "rows", "id": "id", "attributes": {"free": {"lifetime": "100ms"}}},
    "cars": {"type": "Car", "url": "/cars/{vin}", "attributes": {"speed": {"lifetime": "5s"}}},
}
CONSUMERS = {
    "ann": {"key": "ann-key", "slas": ["half", "strict"]},
    "bob": {"key": "bob-key", "slas": ["half"]},
}
SLAS = {name: {**sla, "price": 3, "penalty": 7} for name, sla in rigs.SLAS.items()}


class World:
    def __init__(self, feeds, rig, stack, data_dir):
        self.feeds, self.rig, self.data_dir, self._stack = feeds, rig, data_dir, stack

    async def gateway(self):
        return await self._stack.enter_async_context(running_gateway(self.rig, self.data_dir))

    def configure(self, **sections):
        self.rig.config.replace(self.rig.config.current.model_copy(update=sections))

    def limit(self, **push):
        usual = {"shortest_every": "10ms", "callback_hosts": [self.feeds.url.removeprefix("http://")]}
        self.configure(push=PushSettings.model_validate(usual | push))

    async def refresh(self, free, owner):
        """Someone else's stricter query brings a new value, and `owner` evaluates it."""
        self.feeds.routes["park"] = {"free": free}
        self.rig.clock.skipped_s += 11
        asked_at = self.rig.clock()
        await self.rig.ask("pull (p.free) define entity p is from Park", "strict")
        await rigs.until(lambda: owner.samples and owner.samples[-1].inputs[0].sent_at > asked_at)


@pytest.fixture
async def world(tmp_path, monkeypatch):
    monkeypatch.setattr(rigs, "FakeClock", SkippingClock)
    monkeypatch.setattr(ownership, "ROUND_S", 0.03)
    monkeypatch.setattr(streams, "_POLL_S", 0.02)
    monkeypatch.setattr(retry, "RETRY_S", 0.02)
    monkeypatch.setattr(evaluator, "_SHORTEST_AGEING_S", 0.03)
    for module in (webhook_delivery, evaluator):
        monkeypatch.setattr(module, "pause_s", lambda failures: 0.02)
    async with AsyncExitStack() as stack:
        feeds = await stack.enter_async_context(Feeds())
        feeds.routes.update(park={"free": 5}, tide={"level": 1}, hook={})
        running = rigs.running_rig(feeds, PROVIDERS, slas=SLAS, consumers=CONSUMERS, admin_key="admin-key")
        world = World(feeds, await stack.enter_async_context(running), stack, tmp_path)
        world.limit()
        yield world


@pytest.fixture
async def gateway(world):
    return await world.gateway()
