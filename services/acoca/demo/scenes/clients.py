"""The scenes' clients, and the table of what they saw. Every figure is counted at a client or at an API."""

from __future__ import annotations

import asyncio
import itertools
import random
import statistics
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import aiohttp

from acoca.demo.scenes.apis import BUS_LATENCY_S, QUOTA_CALLS, QUOTA_PERIOD_S, SceneApis

_ROW_EVERY_S = 10
_ROWS = 6
_OUTAGE_S = (20, 40)
_SCREENS = {"north": 3.0, "south": 4.0, "harbour": 5.0}  # by stop, the seconds between queries
_TOWNS = ("ashby", "burwood", "carlton", "darley", "eltham", "fitzroy", "glenroy", "hawthorn")
_FORECASTS_PER_S = 4.0
_PAID_SHARE = 0.3

_BUS = "pull (s.wait) define entity s is from BusStop where s.stop = $key"
_FORECAST = "pull (f.rain) define entity f is from Forecast where f.town = $key"
_AIR = "pull (a.pm25) define entity a is from Air"

_GROUPS = "{:<6}{:<23}{:<39}{}"
_COLUMNS = "{:<6}{:<23}{:<7}{:<32}{:<6}{}"
_QUOTA = f"{QUOTA_CALLS} calls in {QUOTA_PERIOD_S // 60} min"
HEADING = "\n".join(
    [
        _GROUPS.format(
            "",
            "Screens poll an API",
            f"{_FORECASTS_PER_S:g} queries a second, on a quota",
            "An API goes down",
        ),
        _GROUPS.format("", f"that takes {BUS_LATENCY_S * 1000:.0f} ms", f"of {_QUOTA}", "for a while"),
        _COLUMNS.format("time", "median wait", "calls", "answers", "API", "answers"),
    ]
)


@dataclass(frozen=True, slots=True)
class Seen:
    """One answer as its client saw it. `status` is `failed` if there was none."""

    text: str
    status: str
    wait_s: float


class Scenes:
    """The clients, which ask until cancelled. For the first minute, `show` is given rows of the table."""

    def __init__(self, session: aiohttp.ClientSession, url: str, apis: SceneApis, seed: int) -> None:
        self._session = session
        self._url = f"{url}/v1/query"
        self._apis = apis
        self._rng = random.Random(seed)
        self._seen: list[Seen] | None = []

    async def run(self, show: Callable[[str], None]) -> None:
        async with asyncio.TaskGroup() as group:
            for stop, every_s in _SCREENS.items():
                group.create_task(self._send(_BUS, itertools.repeat((stop, "screen", every_s))))
            group.create_task(self._send(_FORECAST, self._forecasts()))
            group.create_task(self._send(_AIR, itertools.repeat(("", "paid", 1.0))))
            await self._report(show)

    def _forecasts(self) -> Iterator[tuple[str, str, float]]:
        rng, popularity = self._rng, [1 / rank for rank in range(1, len(_TOWNS) + 1)]
        while True:
            sla = "paid" if rng.random() < _PAID_SHARE else "free"
            yield rng.choices(_TOWNS, popularity)[0], sla, rng.expovariate(_FORECASTS_PER_S)

    async def _send(self, text: str, queries: Iterable[tuple[str, str, float]]) -> None:
        """Each query is a key, an SLA and the time until the next, which does not wait for the answer."""
        loop = asyncio.get_running_loop()
        due_at = loop.time()
        async with asyncio.TaskGroup() as asking:
            for key, sla, pause_s in queries:
                asking.create_task(self._ask(text, key, sla))
                due_at = max(due_at + pause_s, loop.time())  # no burst after the machine has slept
                await asyncio.sleep(due_at - loop.time())

    async def _ask(self, text: str, key: str, sla: str) -> None:
        loop = asyncio.get_running_loop()
        body, sent_at = {"query": text, "params": {"key": key} if key else {}, "sla": sla}, loop.time()
        try:
            async with self._session.post(self._url, json=body, raise_for_status=True) as response:
                status = (await response.json())["meta"]["status"]
        except (aiohttp.ClientError, TimeoutError):
            status = "failed"
        if self._seen is not None:
            self._seen.append(Seen(text, status, loop.time() - sent_at))

    async def _report(self, show: Callable[[str], None]) -> None:
        apis = self._apis
        show(HEADING)
        for elapsed_s in range(_ROW_EVERY_S, _ROW_EVERY_S * _ROWS + 1, _ROW_EVERY_S):
            apis.is_air_down = _OUTAGE_S[0] < elapsed_s <= _OUTAGE_S[1]
            calls = apis.forecast_calls
            await asyncio.sleep(_ROW_EVERY_S)
            seen, self._seen = self._seen or [], []
            show(row(elapsed_s, seen, apis.forecast_calls - calls, apis.is_air_down))
        self._seen = None


def row(elapsed_s: int, seen: list[Seen], calls: int, is_down: bool) -> str:
    """What happened since the last row."""
    waits_s = [each.wait_s for each in seen if each.text == _BUS]
    wait = f"{statistics.median(waits_s) * 1000:.0f} ms" if waits_s else "-"
    time, state = f"{elapsed_s // 60}:{elapsed_s % 60:02}", "down" if is_down else "up"
    return _COLUMNS.format(time, wait, calls, _tally(seen, _FORECAST), state, _tally(seen, _AIR))


def _tally(seen: list[Seen], text: str) -> str:
    counts = Counter(each.status for each in seen if each.text == text)
    return ", ".join(f"{count} {status}" for status, count in counts.most_common()) or "-"
