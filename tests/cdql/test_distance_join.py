import random

import pytest

from acoca.cdql import Compiler, Table
from acoca.config import Config
from acoca.config.catalog import build_catalog
from acoca.domain.geo import as_point, distance_m

ATTRIBUTES = {"at": {"type": "point", "lifetime": "1h"}}
CONFIG = Config.model_validate(
    {
        "providers": {
            name: {"type": name.upper(), "url": "http://127.0.0.1/", "id": "id", "attributes": ATTRIBUTES}
            for name in "ab"
        }
    }
)
AREAS = {
    "city": (50, 50.2, 8, 8.2),
    "room": (50, 50.0001, 8, 8.0001),
    "pole": (89.9, 90, -180, 180),
    "world": (-90, 90, -180, 180),
}


def places(rng, count, south, north, west, east):
    points = ({"lat": rng.uniform(south, north), "lon": rng.uniform(west, east)} for _ in range(count))
    return [{"id": f"{n:04}", "at": at if n % 50 else None} for n, at in enumerate(points)]


@pytest.mark.parametrize("area", AREAS)
def test_a_join_by_distance_agrees_with_trying_every_pair(area):
    rng = random.Random(1)
    rows = {"a": places(rng, 100, *AREAS[area]), "b": places(rng, 1_100, *AREAS[area])}
    rows["b"][1]["at"] = rows["a"][1]["at"]
    others = [point for row in rows["a"] if (point := as_point(row["at"]))]
    nearest = {
        row["id"]: min(distance_m(point, other) for other in others)
        for row in rows["b"]
        if (point := as_point(row["at"]))
    }
    compiler = Compiler(build_catalog(CONFIG.providers), CONFIG.limits)
    tables = {alias: Table(each, lambda *_: 0.0) for alias, each in rows.items()}
    # Each radius that is some row's own distance puts that row on the edge.
    for radius in (-1, 0, *sorted(nearest.values())[50::500], 10**9):
        for operator in ("<", "<="):
            text = "pull (b.id) define entity a is from A, entity b is from B where distance(b.at, a.at)"
            query = compiler.compile(f"{text} {operator} $r", {"r": radius})
            evaluation = query.start(0.0)
            for sub in query.plan.subqueries:
                evaluation.select(sub, tables[sub.alias])
            expected = [id_ for id_, m in nearest.items() if m < radius or (m == radius and operator == "<=")]
            assert [row["id"] for row in evaluation.results()["b"]] == expected
