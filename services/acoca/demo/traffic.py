"""The city's load, sent to a platform over HTTP."""

from __future__ import annotations

import asyncio
from collections.abc import Iterable

import aiohttp

from acoca.demo.mix import CityRequest

MAX_IN_FLIGHT = 512


class CityTraffic:
    """An open-loop client: a slow answer does not delay the next query.

    `failed` counts the queries that got no 200, and `skipped` those not sent because `MAX_IN_FLIGHT`
    were still waiting.
    """

    def __init__(self, session: aiohttp.ClientSession, base_url: str) -> None:
        self._session = session
        self._url = f"{base_url}/v1/query"
        self._in_flight = 0
        self.failed = 0
        self.skipped = 0

    async def send(self, arrivals: Iterable[tuple[float, CityRequest]]) -> None:
        """Return once every arrival is answered. Cancelling abandons those in flight."""
        loop = asyncio.get_running_loop()
        started_s = loop.time()
        async with asyncio.TaskGroup() as asking:
            for at_s, request in arrivals:
                await asyncio.sleep(max(0.0, started_s + at_s - loop.time()))
                if self._in_flight < MAX_IN_FLIGHT:
                    self._in_flight += 1
                    asking.create_task(self._ask(request))
                else:
                    self.skipped += 1

    async def _ask(self, request: CityRequest) -> None:
        try:
            async with self._session.post(self._url, json=request.body) as response:
                await response.read()
                self.failed += response.status != 200
        except (aiohttp.ClientError, TimeoutError):
            self.failed += 1
        finally:
            self._in_flight -= 1
