"""The city's air monitors, one beside each junction. They push their readings, and are never called."""

from __future__ import annotations

import asyncio
from contextlib import suppress

import aiohttp

from acoca.demo import readings
from acoca.demo.noise import Noise
from acoca.demo.streets import JUNCTIONS
from acoca.domain.clock import Clock

REPORT_EVERY_S = 2.0


class AirMonitors:
    """Sensors that post to the provider `monitors` of the platform at `url`."""

    def __init__(self, session: aiohttp.ClientSession, url: str, key: str, seed: int, clock: Clock) -> None:
        self._session = session
        self._url = f"{url}/v1/providers/monitors/readings"
        self._headers = {"Authorization": f"Bearer {key}"}
        self._seed = seed
        self._clock = clock

    async def report(self) -> None:
        now = self._clock()
        items = [
            {"id": name.replace("junction", "air"), **readings.air(Noise(self._seed, name), spot, now)}
            for name, spot in JUNCTIONS.items()
        ]
        # One that fails is not sent again: the next is newer, and until then answers say if they are stale.
        with suppress(aiohttp.ClientError, TimeoutError):
            async with self._session.post(self._url, json=items, headers=self._headers) as response:
                await response.read()

    async def keep_reporting(self) -> None:
        while True:
            await asyncio.sleep(REPORT_EVERY_S)
            await self.report()
