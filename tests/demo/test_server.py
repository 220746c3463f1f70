import asyncio
import random

import aiohttp
import pytest

from acoca.demo.server import running_city
from acoca.demo.world import City
from acoca.domain.errors import ConfigError

NOW = 1_800_000_000.0


async def test_it_serves_the_seeded_world_and_counts_each_providers_calls():
    async with running_city(7, lambda: NOW, host="127.0.0.1", port=0) as url, aiohttp.ClientSession() as http:

        async def get(path):
            async with http.get(url + path) as response:
                return response.status, await response.json()

        paths = ["/chargers", "/permits/CAR-101", "/permits/a%20b", "/nothing", "/healthz", "/"]
        replies = await asyncio.gather(*map(get, paths))
        _, calls = await get("/calls")

    assert [status for status, _ in replies] == [200, 200, 404, 404, 200, 200]
    assert replies[0][1] == City(7).reply("/chargers", NOW, random.Random(0)).document
    assert "/cars/car1" in replies[-1][1]["paths"]
    assert {name: count for name, count in calls.items() if count} == {"chargers": 1, "permits": 2}


async def test_a_port_in_use_is_named():
    async with running_city(1, lambda: NOW, host="127.0.0.1", port=0) as url:
        port = int(url.rpartition(":")[2])
        with pytest.raises(ConfigError, match=f"127.0.0.1:{port}: address already in use"):
            async with running_city(1, lambda: NOW, host="127.0.0.1", port=port):
                pass
