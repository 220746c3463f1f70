"""Pushed providers in this process: replicas of the resolver's ingest and the query service on one log."""

import asyncio
import json
from contextlib import AsyncExitStack, asynccontextmanager

from acoca.config import Config
from acoca.interfaces.ingest import IngestMessage
from acoca.query.service import QueryService
from acoca.records.readings import open_reading_log
from acoca.resolver.ingest.service import IngestService
from tests.support.rig import SLAS, running_rig

ALL = "pull (p.*) define entity p is from Park"


def pushed(*names, ingest=None, lifetime="60s", **keys):
    """A list of Parks, whose items may have their time in `at`."""
    attributes = {name: {"lifetime": lifetime} for name in names}
    provider = {"type": "Park", "id": "id", "observed_at": "at", "attributes": attributes, **keys}
    return provider | {"ingest": {"key": "sensor-key", **(ingest or {})}}


class IngestRig:
    """`ask` goes to `query`, and `send` to `ingest`. Neither runs in the background."""

    def __init__(self, rig, log, stack):
        self.rig, self.log, self._stack = rig, log, stack
        self.clock, self.config, self.ask = rig.clock, rig.config, rig.ask
        self.restart()

    def restart(self, history=None):
        """New replicas, which have only the log."""
        rig = self.rig
        self.ingest = self.replica(history)
        rig.query = QueryService(
            rig.config, rig.storage, rig.resolver, rig.agent, rig.operations, self.clock, self.log
        )
        self.query = rig.query

    def replica(self, history=None):
        service = IngestService(self.config, self.log, history, self.clock)
        self._stack.push_async_callback(service.close)
        return service

    def run_query_service(self):
        task = asyncio.create_task(self.query.run())
        self._stack.push_async_callback(asyncio.wait, [task])
        self._stack.callback(task.cancel)

    def configure(self, **providers):
        self.config.replace(Config.model_validate({"slas": SLAS, "providers": providers}))

    async def send(self, *items, to="sensors", via=None, body=None, **fields):
        body = json.dumps(items).encode() if body is None else body
        message = IngestMessage(to, body, **{"received_at": self.clock(), **fields})
        return await (via or self.ingest).ingest(message)

    async def rows(self, text=ALL):
        return (await self.ask(text))[1]["p"]


@asynccontextmanager
async def running_ingest(feeds, data_dir, providers, records_url=None):
    polled = {name: each for name, each in providers.items() if "ingest" not in each}
    async with AsyncExitStack() as stack:
        rig = await stack.enter_async_context(running_rig(feeds, polled))
        sections = {"slas": SLAS, "cache": {"agent": "cache-all"}, "records": {"url": records_url}}
        rig.config.replace(
            Config.model_validate({**sections, "providers": providers | rig.config.current.providers})
        )
        log = await stack.enter_async_context(open_reading_log(rig.config.current, data_dir))
        yield IngestRig(rig, log, stack)
