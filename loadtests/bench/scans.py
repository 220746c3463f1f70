"""Queries over 100,000 cached rows: their time beside DuckDB's, and the memory that the rows take."""

import json
import statistics
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import duckdb
import psutil

from loadtests.bench.peers import scattered
from loadtests.bench.stage import listing, platform
from tests.support.platform import Platform

ROWS = 100_000
ROUNDS = 15
_FROM = "define entity s is from Sensor"
_HAVERSINE = (
    "asin(sqrt(sin(radians(lat - $v) / 2) ** 2"
    " + cos(radians(lat)) * cos(radians($v)) * sin(radians(lon - 0.5) / 2) ** 2))"
)
# Each in CDQL and in SQL. `$v` is replaced by a new number in every round.
QUERIES = {
    "filter, top 20": (
        f"pull (s.load) {_FROM} where s.load > $v and s.level < 400 sort by s.load limit 20",
        "select id, load from sensors where load > $v and level < 400 order by load, id limit 20",
    ),
    "two-key sort, top 100": (
        f"pull (s.load) {_FROM} where s.load > $v sort by s.level desc, s.load limit 100",
        "select id, load from sensors where load > $v order by level desc, load, id limit 100",
    ),
    "arithmetic, top 20": (
        f"pull (s.load) {_FROM} where s.load * 2 > $v sort by s.level / s.load desc limit 20",
        "select id, load from sensors where load * 2 > $v order by level / load desc, id limit 20",
    ),
    "nearest 10": (
        f'pull (s.load) {_FROM} sort by distance(s.at, {{"lat": $v, "lon": 0.5}}) limit 10',
        f"select id, load from sensors order by {_HAVERSINE}, id limit 10",
    ),
    "sum": (
        f"pull (sum(s.level) as total) {_FROM} where s.load > $v",
        "select sum(level) as total from sensors where load > $v",
    ),
    "pull 70,000 rows": (
        f"pull (s.load) {_FROM} where s.load > $v",
        "select id, load from sensors where load > $v order by id",
    ),
}


def _providers(feeds: str) -> dict[str, Any]:
    sensors = listing(
        "Sensor",
        f"{feeds}/scattered/{ROWS}",
        load={"type": "number", "lifetime": "1h"},
        level={"type": "integer", "lifetime": "1h"},
        at={"type": "point", "lifetime": "1h", "path": "{lat: lat, lon: lon}"},
    )
    return {"sensors": sensors | {"timeout": "60s"}}


def _resident_bytes(running: Platform) -> tuple[int, int]:
    """Of the platform's own process, and of those it started."""
    own = psutil.Process(running.process.pid).memory_info().rss
    return own, sum(process.memory_info().rss for process in running.descendants())


def _wait_until_idle(running: Platform) -> None:
    """History is written behind a retrieval."""
    process = psutil.Process(running.process.pid)
    for _ in range(60):
        if process.cpu_percent(interval=0.5) < 10:
            return


def _median_times_ms(running: Platform, database: Any, cdql: str, sql: str) -> tuple[float, float]:
    ours, theirs = [], []
    for turn in range(ROUNDS):
        number = f"{0.3 + turn / 10_000:.4f}"
        as_json = f"select to_json(list(found)) from ({sql.replace('$v', number)}) found"
        began = time.perf_counter()
        reply = running.ask(cdql.replace("$v", number))
        between = time.perf_counter()
        (expected,) = database.execute(as_json).fetchone()
        theirs.append(time.perf_counter() - between)
        ours.append(between - began)
        results = reply.raise_for_status().json()["results"]
        assert results.get("s", [results]) == json.loads(expected), f"DuckDB answers otherwise: {cdql}"
    return 1000 * statistics.median(ours), 1000 * statistics.median(theirs)


def scans(feeds: str) -> Iterator[str]:
    """acoca is timed over HTTP, and DuckDB in this process on one thread. Their JSON must agree."""
    database, ratios = duckdb.connect(config={"threads": 1}), []
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "sensors.json")
        file.write_text(json.dumps(scattered(ROWS)))
        database.execute("create table sensors as select * from read_json(?)", [str(file)])
    slas = {"any": {"freshness": 0.5, "deadline": "60s", "price": 1, "penalty": 1}}
    with platform(_providers(feeds), cache={"capacity": 2 * ROWS}, slas=slas) as running:
        empty = _resident_bytes(running)
        running.ask(f"pull (s.*) {_FROM} limit 1").raise_for_status()
        _wait_until_idle(running)
        loaded = _resident_bytes(running)
        for name, (cdql, sql) in QUERIES.items():
            ours, theirs = _median_times_ms(running, database, cdql, sql)
            ratios.append(ours / theirs)
            yield f"scans, {name}: {ours / theirs:.2f} of DuckDB's time ({ours:.1f} ms, {theirs:.1f} ms)"
        scanned = _resident_bytes(running)
    yield f"scans: {statistics.geometric_mean(ratios):.2f} of DuckDB's time, as a geometric mean"
    yield (
        f"memory for each entity: {(loaded[0] - empty[0]) / ROWS:,.0f} bytes once cached, "
        f"{(scanned[0] - empty[0]) / ROWS:,.0f} after the scans, "
        f"and {(loaded[1] - empty[1]) / ROWS:,.0f} in Valkey"
    )
