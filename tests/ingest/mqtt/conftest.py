import asyncio
import json
import time
from collections import Counter
from contextlib import AsyncExitStack

import pytest

from acoca.config import Config, LiveConfig
from acoca.records import open_records
from acoca.records.readings import open_reading_log
from acoca.resolver.ingest.mqtt.service import MqttService
from acoca.resolver.ingest.service import IngestService
from acoca.runtime.lifecycle import cancel
from tests.support.mosquitto import running_mosquitto
from tests.support.servers import eventually


class Replica:
    """A resolver's ingest and subscribers, for a provider named `lots`."""

    def __init__(self, world):
        self.ingest = IngestService(world.config, world.log, world, world.clock)
        self.task = asyncio.create_task(
            MqttService(world.config, self.ingest, world.documents, world.clock).run()
        )

    @property
    def health(self):
        return self.ingest.health()[0]

    @property
    def fault(self):
        return self.ingest.receivers["lots"].connection_fault

    def held(self, entity):
        return self.ingest.receivers["lots"].writer.state.entities.get(entity)

    def free(self, entity):
        return json.loads(held.values[0]) if (held := self.held(entity)) and held.values else None

    async def subscribed(self):
        await asyncio.sleep(0)
        await eventually(lambda: self.fault is None)
        return self

    async def stop(self):
        await cancel(self.task)
        await self.ingest.close()


class World:
    """The records that replicas share. `history` has each value of `free` that was recorded."""

    def __init__(self, log, documents, stack):
        self.log, self.documents, self._stack = log, documents, stack
        self.config = LiveConfig(Config(providers={}))
        self.history, self.dropped, self.skipped_s = [], Counter(), 0

    def clock(self):
        return time.time() + self.skipped_s

    def record(self, snapshot):
        self.history += [json.loads(row)["free"] for row in snapshot.values]

    def configure(self, url, topic="lots/{id}/state", keys=None, **ingest):
        provider = {"type": "Park", "observed_at": "at", "attributes": {"free": {"lifetime": "60s"}}}
        provider |= {"ingest": {"mqtt": url, "topic": topic, **ingest}, **(keys or {})}
        self.config.replace(Config.model_validate({"providers": {"lots": provider}}))

    def replica(self):
        self._stack.push_async_callback((replica := Replica(self)).stop)
        return replica


@pytest.fixture
async def world(tmp_path):
    async with AsyncExitStack() as stack:
        records = await stack.enter_async_context(
            open_records(Config(providers={}), tmp_path / "data", "test")
        )
        log = await stack.enter_async_context(open_reading_log(Config(providers={}), tmp_path / "data"))
        yield World(log, records.documents, stack)


@pytest.fixture
def broker(tmp_path):
    with running_mosquitto(tmp_path / "broker") as running:
        yield running
