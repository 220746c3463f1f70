"""Gateways on loopback that share one data directory and one in-process platform, on the real clock."""

import asyncio
import json
import random
import socket
import time
from contextlib import AsyncExitStack, asynccontextmanager

import httpx

from acoca.gateway.app import create_app
from acoca.gateway.monitoring.workers import Workers
from acoca.gateway.ngsi_v2.subscriptions.dialect import NgsiSubscriptions
from acoca.gateway.query_stats import QueryStats
from acoca.records import open_records
from acoca.runtime.http_server import serving_http
from acoca.runtime.lifecycle import cancel
from acoca.subscriptions.service import Subscriptions
from tests.support.rig import until


class SkippingClock:
    """The real time, plus what the test has skipped."""

    def __init__(self):
        self.skipped_s = 0.0

    def __call__(self):
        return time.time() + self.skipped_s


class Listener:
    """`events` are (id, answer). `ended` is true once the server has closed the stream properly."""

    def __init__(self, reply):
        self.reply = reply
        self.events, self.comments, self.ended = [], [], False

    async def read(self):
        async for line in self.reply.aiter_lines():
            field, _, value = line.partition(": ")
            if field == "id":
                sequence = int(value)
            elif field == "data":
                self.events.append((sequence, json.loads(value)))
            elif line:
                self.comments.append(value)
        self.ended = True

    async def first(self, count):
        await until(lambda: len(self.events) >= count)
        return self.events[:count]


class PushGateway:
    """It is its own journal, and notes the samples that it takes of the rig's query service."""

    def __init__(self, rig, stack):
        self._rig, self._stack = rig, stack
        self.charges, self.samples = [], []
        self.questions = []
        self.journal_error = None

    def answer(self, at, *charge):
        if self.journal_error:
            raise self.journal_error
        self.charges.append(charge)

    def admission(self):
        return "configured"

    def __getattr__(self, name):
        return getattr(self._rig.query, name)

    def asked_since(self, at):
        """The times of its evaluations since then. Those of one evaluation's queries are the same."""
        return {each.arrived_at for each in self.questions if each.arrived_at > at}

    async def sample(self, question):
        self.questions.append(question)
        self.samples.append(sample := await self._rig.query.sample(question))
        return sample

    async def stop(self):
        await self._stack.aclose()

    async def call(self, method, path="", key="ann-key", headers=None, **request):
        headers = {"Authorization": f"Bearer {key}", **(headers or {})}
        return await self.http.request(method, f"/v1/subscriptions{path}", headers=headers, **request)

    async def subscribe(self, text, key="ann-key", **fields):
        reply = await self.call("POST", key=key, json={"query": text, **fields})
        assert reply.status_code == 201, reply.text
        return reply.json()

    async def shown(self, created, condition=lambda view: True):
        """The subscription, once it meets `condition`."""
        async with asyncio.timeout(20):
            while not condition(view := (await self.call("GET", f"/{created['id']}", "admin-key")).json()):
                await asyncio.sleep(0.01)
        return view

    async def listen(self, created, key="ann-key", after=None):
        headers = {"Authorization": f"Bearer {key}"} | ({} if after is None else {"Last-Event-ID": after})
        request = self.http.build_request("GET", f"/v1/subscriptions/{created['id']}/events", headers=headers)
        listener = Listener(await self.http.send(request, stream=True))
        listener.reading = asyncio.create_task(listener.read())
        self._stack.push_async_callback(cancel, listener.reading)
        return listener


@asynccontextmanager
async def running_gateway(rig, data_dir):
    async with AsyncExitStack() as stack:
        gateway = PushGateway(rig, stack)
        opening = open_records(rig.config.current, data_dir, "gateway")
        gateway.records = records = await stack.enter_async_context(opening)
        subscriptions = Subscriptions(
            rig.config,
            lambda: "configured",
            gateway,
            gateway,
            records.documents,
            records.notifications,
            rig.clock,
            random.Random(1),
            NgsiSubscriptions(rig.config, rig.clock),
        )
        stack.push_async_callback(cancel, asyncio.create_task(subscriptions.run()))
        app = create_app(
            config=rig.config,
            query=rig.query,
            operations=rig.operations,
            agent=rig.agent,
            journal=gateway,
            ledger=records.ledger,
            history=None,
            resolver=None,
            documents=None,
            statistics=None,
            query_stats=QueryStats(rig.config),
            workers=Workers(None),
            registry=gateway,
            subscriptions=subscriptions,
            clock=rig.clock,
            readiness=None,
        )
        listener = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        gateway.port = listener.getsockname()[1]
        await stack.enter_async_context(serving_http(app, listener, rig.config))
        stack.callback(subscriptions.streams.close)
        client = httpx.AsyncClient(base_url=f"http://127.0.0.1:{gateway.port}", trust_env=False, verify=False)
        gateway.http = await stack.enter_async_context(client)
        yield gateway
