"""Each measure is a ratio within one run, so that it carries over to other machines."""

import statistics
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import psutil

from loadtests.bench.peers import SPACING_DEGREES
from loadtests.bench.stage import Run, as_json, listing, peer, platform, wrk
from tests.support.platform import Platform

ROUNDS = 3
HOUR = {"lifetime": "1h"}
HIT = "pull (p.free, p.price) define entity p is from Park where p.free > "
HIT_BODY = as_json(f"'{HIT}0.' .. n")


def _parks(feeds: str) -> dict[str, Any]:
    return {"parks": listing("Park", f"{feeds}/ten/parks", free=HOUR, price=HOUR)}


def _grid(feeds: str, count: int, lifetime: str = "1h") -> dict[str, Any]:
    at = {"lifetime": "static", "type": "point"}
    return listing(f"Grid{count}", f"{feeds}/grid/{count}", free={"lifetime": lifetime}, at=at)


def _warm(running: Platform, query: str) -> Any:
    """Ask until it is a hit, and return its results."""
    while (answer := running.ask(query).raise_for_status().json())["meta"]["cache"] != "hit":
        pass
    return answer["results"]


def hits(feeds: str) -> Iterator[str]:
    """Cached queries a second, each with a new literal, as a share of a bare ASGI app's."""
    with peer("bare") as bare:
        for flags in ((), ("--split",)):
            with platform(_parks(feeds), flags) as running:
                _warm(running, f"{HIT}0")
                pairs = [
                    (wrk(running.url, HIT_BODY, seconds=3), wrk(bare, HIT_BODY, seconds=3))
                    for _ in range(ROUNDS)
                ]
                running.settled_ledger(sum(ours.count for ours, _ in pairs))
            share = statistics.median(ours.per_s / theirs.per_s for ours, theirs in pairs)
            ours = sorted((ours for ours, _ in pairs), key=lambda run: run.per_s)[ROUNDS // 2]
            name = " ".join(("hits", *flags))
            yield f"{name}: {share:.2f} of bare ASGI ({ours.per_s:,.0f}/s, {_latencies(ours)})"


def misses(feeds: str) -> Iterator[str]:
    """Queries a second that each bind a new value, and so call a provider that answers at once."""
    cars = {"type": "Car", "url": f"{feeds}/car/{{vin}}", "cost": 0.1, "attributes": {"speed": HOUR}}
    body = "'pull (c.speed) define entity c is from Car where c.vin = ' .. n"
    with platform({"cars": cars}) as running:
        runs = [wrk(running.url, body, seconds=3, first=turn * 10**7) for turn in range(ROUNDS)]
        running.settled_ledger(sum(run.count for run in runs))
    median = sorted(runs, key=lambda run: run.per_s)[ROUNDS // 2]
    yield f"misses: {median.per_s:,.0f}/s, {_latencies(median)}"


def radius(feeds: str) -> Iterator[str]:
    """The time of a cached radius query with ten results, at 100,000 entities and at 10,000."""
    sizes = 10_000, 100_000
    # From here, 200 m takes in ten points of the grid.
    lat, lon = 50.3 * SPACING_DEGREES, 50.1 * SPACING_DEGREES
    text = (
        'pull (g.free) define entity g is from Grid{} where distance(g.at, {{"lat": %s, "lon": %s}}) < 200.'
    )
    queries = [(text % (lat, lon)).format(size) for size in sizes]
    with platform(
        {f"grid{size}": _grid(feeds, size) for size in sizes}, cache={"capacity": sum(sizes)}
    ) as running:
        found = {len(_warm(running, f"{query}0")["g"]) for query in queries}
        rounds = [
            [wrk(running.url, f"'{query}' .. n", seconds=2) for query in queries] for _ in range(ROUNDS)
        ]
    ratio = statistics.median(small.per_s / large.per_s for small, large in rounds)
    assert found == {10}
    yield f"radius: 100,000 entities take {ratio:.2f} of the time of 10,000 ({rounds[-1][1].per_s:,.0f}/s)"


def refresh(feeds: str) -> Iterator[str]:
    """The latency of hits while a 100,000-row feed is retrieved, mapped, cached and indexed."""
    near = 'pull (g.free) define entity g is from Grid100000 where distance(g.at, {"lat": 0, "lon": 0}) < 200'
    providers = _parks(feeds) | {"grid": _grid(feeds, 100_000, "6s")}
    seconds = 15
    with platform(providers, cache={"capacity": 200_000}) as running:
        _warm(running, f"{HIT}0")
        _warm(running, near)
        quiet = wrk(running.url, HIT_BODY, seconds=3, connections=2)
        before = running.ledger(provider="grid")["retrievals"]
        with ThreadPoolExecutor(1) as pool:
            load = pool.submit(wrk, running.url, HIT_BODY, seconds=seconds, connections=2)
            while not load.done():
                running.ask(near).raise_for_status()
                time.sleep(0.2)
        refreshes = running.ledger(provider="grid")["retrievals"] - before
    yield f"hits, quiet: {_latencies(quiet)}"
    yield f"hits, during {refreshes} refreshes of 100,000 rows in {seconds} s: {_latencies(load.result())}"


def _latencies(run: Run) -> str:
    return f"p50 {run.p50_ms:.2f} ms, p99 {run.p99_ms:.1f} ms, longest {run.max_ms:.0f} ms"


def memory(feeds: str) -> Iterator[str]:
    """Resident memory, Valkey included, after a million distinct queries and after 100,000.

    There is room for 1,000 entities. Every query has a new literal; one in ten binds a new value, and
    one in fifty has a new shape.
    """
    cars = {"type": "Car", "url": f"{feeds}/car/{{vin}}", "cost": 0.1, "attributes": {"speed": HOUR}}
    body = (
        "n % 10 == 0 and 'pull (c.speed) define entity c is from Car where c.vin = ' .. n"
        " or n % 50 == 1 and 'pull (a' .. n .. '.free) define entity a' .. n .. ' is from Park'"
        f" or '{HIT}0.' .. n"
    )
    resident_mb, asked = [], 0
    with platform(_parks(feeds) | {"cars": cars}, cache={"capacity": 1_000}) as running:
        for target in (100_000, 1_000_000):
            while asked < target:
                asked += wrk(running.url, body, seconds=2, first=2 * asked).count
            processes = [psutil.Process(running.process.pid), *running.descendants()]
            resident_mb.append(sum(process.memory_info().rss for process in processes) / 1e6)
    early, late = resident_mb
    yield f"memory: {late / early:.2f} as much after a million queries as after 100,000 ({late:.0f} MB)"
