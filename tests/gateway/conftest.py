import asyncio
from contextlib import AsyncExitStack

import httpx
import pytest
import uvicorn

from acoca.config import Config, LiveConfig
from acoca.domain.errors import Unavailable
from acoca.gateway.app import create_app
from acoca.gateway.monitoring.workers import Workers
from acoca.gateway.query_stats import QueryStats
from acoca.interfaces.query import Answer
from acoca.interfaces.records import Totals

SETTINGS = {
    "providers": {},
    "admin_key": "admin-key",
    "slas": {
        "gold": {"freshness": 0.9, "deadline": "500ms", "price": 1.2, "penalty": 2},
        "silver": {"freshness": 0.5, "deadline": "2s", "price": 0.1, "penalty": 0.7},
        "private": {"freshness": 0.5, "deadline": "2s", "price": 5, "penalty": 5},
    },
    "consumers": {
        "ann": {"key": "ann-key", "slas": ["silver", "gold"]},
        "bob": {"key": "bob-key", "slas": ["private"]},
    },
}


class Rig:
    """A gateway on loopback. The rig itself is its clock, query service, journal and ledger."""

    def __init__(self):
        self.config = LiveConfig(Config.model_validate(SETTINGS))
        self.query_stats = QueryStats(self.config)
        self.now = 1000.0
        self.takes_s = 0.0
        self.outcome = Answer(b'{"p":[{"id":"a","big":9007199254740993}]}', "fresh", "hit", 1.2, 0.98)
        self.gate = asyncio.Event()
        self.gate.set()
        self.requests, self.charges, self.filters = [], [], []
        self.journal_error = self.ledger_error = self.not_ready = None
        self.sums = Totals()

    def configure(self, **changes):
        self.config.replace(Config.model_validate(SETTINGS | changes))

    async def execute(self, query_request):
        self.requests.append(query_request)
        await self.gate.wait()
        self.now += self.takes_s
        if isinstance(self.outcome, Exception):
            raise self.outcome
        return self.outcome

    def answer(self, at, *charge):
        if self.journal_error:
            raise self.journal_error
        self.charges.append(charge)

    async def totals(self, where):
        if self.ledger_error:
            raise self.ledger_error
        self.filters.append(where)
        return self.sums

    async def _unavailable(self, *_):
        raise Unavailable("unavailable")

    refreshes = explain = report = versions = get = health = limits = rows = advise = _unavailable

    def admission(self):
        return "configured"

    async def readiness(self):
        return self.not_ready

    async def call(self, method, path, key=None, headers=None, **request):
        authorization = {"Authorization": f"Bearer {key}"} if key else {}
        return await self.http.request(method, path, headers=authorization | (headers or {}), **request)

    async def ask(self, content="pull", key="ann-key", **request):
        return await self.call("POST", "/v1/query", key, content=content, **request)

    @staticmethod
    def refusal(reply):
        assert reply.headers["content-type"] == "application/problem+json"
        assert reply.json()["status"] == reply.status_code
        return f"{reply.status_code} {reply.json()['detail']}"

    @staticmethod
    async def until(condition):
        async with asyncio.timeout(30):
            while not condition():
                await asyncio.sleep(0.002)


@pytest.fixture
async def rig():
    rig = Rig()
    app = create_app(
        config=rig.config,
        query=rig,
        operations=rig,
        agent=rig,
        journal=rig,
        ledger=rig,
        history=rig,
        resolver=rig,
        documents=rig,
        statistics=rig,
        query_stats=rig.query_stats,
        workers=Workers(None),
        subscriptions=rig,
        registry=rig,
        clock=lambda: rig.now,
        readiness=rig.readiness,
    )
    # uvicorn believes X-Forwarded-For from loopback, which lets a test speak as a distant peer.
    settings = uvicorn.Config(app, interface="asgi3", lifespan="off", ws="none", log_config=None)
    settings.load()
    rig.server_state = uvicorn.server.ServerState()
    async with AsyncExitStack() as stack:
        server = await asyncio.get_running_loop().create_server(
            lambda: settings.http_protocol_class(settings, rig.server_state, {}),
            host="127.0.0.1",
            port=0,
        )
        stack.callback(server.close)
        stack.push_async_callback(rig.until, lambda: not rig.server_state.connections)
        rig.port = server.sockets[0].getsockname()[1]
        client = httpx.AsyncClient(base_url=f"http://127.0.0.1:{rig.port}", trust_env=False, verify=False)
        rig.http = await stack.enter_async_context(client)
        yield rig
