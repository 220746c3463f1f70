import asyncio
import json

import pytest

from acoca.config import Config
from acoca.gateway.ngsi_v2.subscriptions import evaluator
from tests.support.rig import until

LASTING = {"lifetime": "1000s"}
PARKS = [
    {"id": "a", "free": 4, "open": True, "name": "Abbey"},
    {"id": "b", "free": 20, "open": True, "name": "Bridge"},
]


class Broker:
    """A gateway's NGSIv2 side, a list of car parks that the test changes, and a receiver."""

    def __init__(self, world, gateway):
        self.world, self.gateway, self.feeds = world, gateway, world.feeds
        self.parks = {each["id"]: dict(each) for each in PARKS}
        self.feeds.routes["parks"] = lambda _: {"rows": list(self.parks.values())}
        self.hook = f"{self.feeds.url}/hook"
        self.provide()

    def provide(self, **more):
        """The car parks' provider and these, in place of any others."""
        attributes = dict.fromkeys(["free", "open", "name"], LASTING)
        parks = {"type": "Park", "items": "rows", "id": "id", "attributes": attributes}
        providers = {
            name: {**each, "url": self.feeds.url + each.get("url", f"/{name}")}
            for name, each in ({"parks": parks} | more).items()
        }
        self.world.configure(providers=Config.model_validate({"providers": providers}).providers)

    def body(self, condition=None, entities=None, notification=None, **fields):
        subject = {"entities": entities or [{"idPattern": ".*", "type": "Park"}]}
        notification = notification or {}
        return {
            "subject": subject | ({"condition": condition} if condition else {}),
            "notification": ({} if "httpCustom" in notification else {"http": {"url": self.hook}})
            | notification,
            **fields,
        }

    async def call(self, method, path="", key="ann-key", headers=None, **request):
        headers = {"X-Auth-Token": key, **(headers or {})}
        return await self.gateway.http.request(method, f"/v2/subscriptions{path}", headers=headers, **request)

    async def subscribe(self, *parts, headers=None, key="ann-key", **fields):
        self.created = await self.call("POST", key=key, headers=headers, json=self.body(*parts, **fields))
        assert self.created.status_code == 201, self.created.text
        self.id = self.created.headers["Location"].removeprefix("/v2/subscriptions/")
        return self.id

    async def update(self, **fields):
        reply = await self.call("PATCH", f"/{self.id}", json=fields)
        assert reply.status_code == 204, reply.text

    async def shown(self, condition=lambda view: True):
        async with asyncio.timeout(20):
            while not condition(view := (await self.call("GET", f"/{self.id}")).json()):
                await asyncio.sleep(0.01)
        return view

    def age(self, **changes):
        """Changes car parks at their source, and lets every cached value expire."""
        for name, values in changes.items():
            self.parks.setdefault(name, {"id": name}).update(values)
        self.world.rig.clock.skipped_s += 2_000

    async def change(self, **changes):
        """Returns once the subscription has dealt with the changes, which it has when it looks again."""
        self.age(**changes)
        changed_at = self.world.rig.clock()
        async with asyncio.timeout(20):
            while len(self.gateway.asked_since(changed_at)) < 2:
                self.world.limit()  # a new configuration wakes it
                await asyncio.sleep(0.01)

    async def heard(self, count):
        """The bodies of the receiver's requests, which must come to `count`."""
        calls = self.feeds.calls["hook"]
        await until(lambda: len(calls) >= count)
        assert len(calls) == count
        return [json.loads(call.body) for call in calls]

    async def values(self, count, name="free"):
        entities = [entity for body in await self.heard(count) for entity in body["data"]]
        return [(entity["id"], entity.get(name, {}).get("value")) for entity in entities]


@pytest.fixture
async def broker(world, gateway, monkeypatch):
    monkeypatch.setattr(evaluator, "_DELIVERY_POLL_S", 0.01)
    slas = world.rig.config.current.slas
    world.configure(slas={name: sla.model_copy(update={"deadline_s": 1e6}) for name, sla in slas.items()})
    return Broker(world, gateway)
