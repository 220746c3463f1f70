"""Pushed readings: their cost at two sizes of list, and the queries that are answered meanwhile."""

import itertools
import json
import random
import statistics
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import httpx
import psutil

from loadtests.bench.stage import listing, platform, wrk
from tests.support.platform import Platform

SIZES = (10_000, 100_000)
BATCH = 100
FLOOD_PER_S = 5_000
SECONDS = 4
ROUNDS = 100
_KEY = "sensor"
_PATH = "/v1/providers/sensors/readings"
_FROM = "define entity s is from Sensor"
QUERIES = {
    "polled hit": "pull (p.load) define entity p is from Polled where p.load > 0.5",
    "by id": f"pull (s.load) {_FROM} where s.id = 's0000077'",
    "filter, top 20": f"pull (s.load) {_FROM} where s.load > 0.3 and s.level < 400 sort by s.load limit 20",
    "radius": f'pull (s.load) {_FROM} where distance(s.at, {{"lat": 0.5, "lon": 0.5}}) < 500',
    "merged with a polled list": f"pull (s.load, s.rank) {_FROM} sort by s.load limit 20",
}
# In Lua, for request `n`. 7,919 is prime, so the ids are visited all over the list.
_READINGS = """(function()
  local items = {}
  for i = 1, %d do
    items[i] = string.format('{"id":"s%%07d","load":%%.6f,"level":%%d}',
      (n * %d + i) * 7919 %% %d, math.random(), math.random(1000))
  end
  return "[" .. table.concat(items, ",") .. "]"
end)()"""


def _providers(feeds: str, size: int) -> dict[str, Any]:
    attributes = {
        "load": {"type": "number", "lifetime": "1h"},
        "level": {"type": "integer", "lifetime": "1h"},
        "at": {"type": "point", "lifetime": "1h"},
    }
    ranks = listing("Sensor", f"{feeds}/scattered/{size}", rank={"path": "level", "lifetime": "static"})
    return {
        "sensors": {"type": "Sensor", "ingest": {"key": _KEY}, "id": "id", "attributes": attributes},
        "ranks": ranks | {"timeout": "60s"},
        "polled": listing("Polled", f"{feeds}/scattered/10", load={"type": "number", "lifetime": "1h"}),
    }


def _send(http: httpx.Client, url: str, readings: list[dict[str, Any]]) -> None:
    headers = {"Authorization": f"Bearer {_KEY}"}
    receipt = http.post(url + _PATH, content=json.dumps(readings), headers=headers).raise_for_status().json()
    assert receipt["accepted"] == len(readings), receipt


def _changes(rng: random.Random, size: int, count: int) -> list[dict[str, Any]]:
    numbers = rng.sample(range(size), count)
    return [{"id": f"s{n:07}", "load": rng.random(), "level": rng.randrange(1000)} for n in numbers]


def _cpu_s_once_idle(running: Platform) -> float:
    """History, compaction and the query role's copy all come after the acknowledgement."""
    process = psutil.Process(running.process.pid)
    for _ in range(100):
        if process.cpu_percent(interval=0.3) < 5:
            break
    return float(sum(process.cpu_times()[:2]))


def _accepted(running: Platform) -> int:
    reports = running.request("GET", "/v1/health/providers", "admin").json()["providers"]
    return sum(report["readings"] for report in reports)


def _cpu_us_a_reading(running: Platform, size: int, batch: int, connections: int) -> float:
    began_s, before = _cpu_s_once_idle(running), _accepted(running)
    body = _READINGS % (batch, batch, size)
    wrk(running.url, body, seconds=SECONDS, connections=connections, path=_PATH, key=_KEY)
    return 1e6 * (_cpu_s_once_idle(running) - began_s) / (_accepted(running) - before)


@contextmanager
def _flood(running: Platform, size: int) -> Iterator[Callable[[], float]]:
    """Gives a function for the readings a second that it has reached."""
    stop, began_at, sent = threading.Event(), time.monotonic(), [0]

    def send() -> None:
        rng = random.Random(2)
        with httpx.Client(trust_env=False, timeout=60) as http:
            for count in itertools.count(BATCH, BATCH):
                _send(http, running.url, _changes(rng, size, BATCH))
                sent[0] = count
                if stop.wait(began_at + count / FLOOD_PER_S - time.monotonic()):
                    return

    sender = threading.Thread(target=send)
    sender.start()
    try:
        yield lambda: sent[0] / (time.monotonic() - began_at)
    finally:
        stop.set()
        sender.join()


def _cpu_ms_a_round(running: Platform, size: int, query: str) -> float:
    """Of one reading, and then the query. So every query meets a new version of the list."""
    rng, began_s = random.Random(3), _cpu_s_once_idle(running)
    for _ in range(ROUNDS):
        _send(running.http, running.url, _changes(rng, size, 1))
        running.ask(query).raise_for_status()
    return 1000 * (_cpu_s_once_idle(running) - began_s) / ROUNDS


def _median_ms(running: Platform, query: str) -> float:
    times_s = []
    for _ in range(ROUNDS):
        began = time.perf_counter()
        running.ask(query).raise_for_status()
        times_s.append(time.perf_counter() - began)
        time.sleep(0.005)
    return 1000 * statistics.median(times_s)


def _at_size(feeds: str, size: int, costs_us: dict[int, list[float]]) -> Iterator[str]:
    slas = {"any": {"freshness": 0.5, "deadline": "60s", "price": 1, "penalty": 1}}
    with platform(_providers(feeds, size), cache={"capacity": 2 * size}, slas=slas) as running:
        rng = random.Random(1)
        for start in range(0, size, 5_000):
            points = ({"lat": rng.random(), "lon": rng.random()} for _ in range(5_000))
            rows = [{"id": f"s{n:07}", "load": 0, "level": 0, "at": at} for n, at in enumerate(points, start)]
            _send(running.http, running.url, rows)
        for query in QUERIES.values():  # so that the readings pay for keeping the columns up
            running.ask(query).raise_for_status()
        for batch, connections in ((BATCH, 8), (1, 64), (1, 1)):
            cost_us = _cpu_us_a_reading(running, size, batch, connections)
            costs_us.setdefault(size, []).append(cost_us)
            yield (
                f"ingest, {size:,} entities, {batch} a message, {connections} connections: "
                f"{cost_us:.0f} µs of CPU a reading, or {1e6 / cost_us:,.0f} a second"
            )
        for name, query in QUERIES.items():
            running.ask(query).raise_for_status()
            cpu_ms, quiet_ms = _cpu_ms_a_round(running, size, query), _median_ms(running, query)
            with _flood(running, size) as reached:
                flooded_ms, per_s = _median_ms(running, query), reached()
            yield (
                f"ingest, {size:,} entities, {name}: {cpu_ms:.1f} ms of CPU with one reading; a median of "
                f"{quiet_ms:.1f} ms alone, and {flooded_ms:.1f} ms beside {per_s:,.0f} readings a second"
            )


def ingest(feeds: str) -> Iterator[str]:
    """One process with SQLite and history. CPU time is of all its threads."""
    costs_us: dict[int, list[float]] = {}
    for size in SIZES:
        yield from _at_size(feeds, size, costs_us)
    ratios = ", ".join(f"{large / small:.2f}" for small, large in zip(*costs_us.values(), strict=True))
    yield f"ingest: a reading's cost at {SIZES[1]:,} entities, over that at {SIZES[0]:,}: {ratios}"
