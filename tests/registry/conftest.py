import json
from contextlib import AsyncExitStack

import httpx
import pytest

from acoca.registry.file import config_file, reloaded
from acoca.runtime.config_file import parse_config
from acoca.runtime.platform import running_platform
from acoca.runtime.reloading import LiveFile
from tests.support.feeds import Feeds


class Site:
    """A whole platform on the test's event loop, reached over HTTP, and the feeds behind it."""

    def __init__(self, feeds, data_dir):
        self.feeds = feeds
        self.data_dir = data_dir
        self.environment = {}
        self.stack = AsyncExitStack()
        feeds.routes["sky"] = {"temperature": 18, "feels_like": 15}

    def sky(self, path="temperature", **keys):
        attributes = {"temperature": {"path": path, "type": "number", "lifetime": "1h"}}
        url = f"{self.feeds.url}/sky"
        return {"type": "Weather", "entity": "campus", "url": url, "attributes": attributes, **keys}

    def _file(self, changes):
        sla = {"freshness": 0.5, "deadline": "30s", "price": 1, "penalty": 1}
        settings = {
            "admin_key": "admin-key",
            "slas": {"gold": sla, "silver": sla},
            "consumers": {"ann": {"key": "ann-key", "slas": ["gold"]}},
            "providers": {"sky": self.sky()},
        }
        text = json.dumps(settings | changes)
        return config_file(parse_config(text, "acoca.json", self.environment), text)

    async def start(self, **changes):
        await self.stack.aclose()
        self.file = LiveFile(self._file(changes))
        running = running_platform(self.file, host="127.0.0.1", port=0, data_dir=self.data_dir)
        url = await self.stack.enter_async_context(running)
        client = httpx.AsyncClient(base_url=url, trust_env=False, verify=False, timeout=30)
        self.http = await self.stack.enter_async_context(client)

    def reload(self, **changes):
        self.file.replace(reloaded(self.file.current, self._file(changes)))

    async def call(self, request, body=None, key="admin-key"):
        method, path = request.split()
        content = body if isinstance(body, str | bytes | None) else json.dumps(body)
        headers = {"Authorization": f"Bearer {key}"} if key else {}
        return await self.http.request(method, f"/v1/{path}", content=content, headers=headers)

    async def says(self, request, body=None, key="admin-key"):
        """The status, with the detail of a refusal."""
        reply = await self.call(request, body, key)
        return f"{reply.status_code} {reply.json()['detail']}" if reply.is_error else str(reply.status_code)

    async def temperature(self, key="admin-key"):
        """The value, or the status of the refusal."""
        reply = await self.call("POST query", "pull (w.temperature) define entity w is from Weather", key)
        return reply.status_code if reply.is_error else reply.json()["results"]["w"][0]["temperature"]


@pytest.fixture
async def site(tmp_path):
    async with Feeds() as feeds:
        site = Site(feeds, tmp_path)
        async with site.stack:
            yield site
