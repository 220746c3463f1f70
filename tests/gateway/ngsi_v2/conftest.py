"""One real platform for all of these tests. They are in the xdist group "ngsi"."""

import pytest

from tests.support.feeds import Reply, feeds_in_thread
from tests.support.platform import Platform
from tests.support.providers import listing, single, template

ROOMS = [
    {
        "id": "r1",
        "temperature": 10,
        "color": "black",
        "title": "20",
        "open": True,
        "seen": "2026-01-01T10:00:00Z",
        "tags": ["tv", "wc"],
        "address": {"city": "Ulm", "a.b": {"zip": 89073}},
        "location": {"lat": 1, "lon": 1},
        "type": "lab",
    },
    {
        "id": "r2",
        "temperature": 20.5,
        "color": "light,green",
        "title": 20,
        "open": False,
        "seen": "2026-01-01T10:00:00.5Z",
        "tags": ["wc"],
        "address": {"city": "Bonn"},
        "location": {"lat": 1.01, "lon": 1},
    },
    {"id": "r3", "temperature": 40, "color": "brown", "title": "a;b", "location": {"lat": 3, "lon": 2}},
    {"id": "twin", "color": "yellow", "title": "L'Île"},
]
GAUGES = ("g1", "g2", "g3", "g4")
SLA = {"freshness": 0.5, "deadline": "60s", "price": 1, "penalty": 2}


def _typed(kind, **more):
    return {"type": kind, "lifetime": "1h", **more}


def _providers():
    rooms = {
        "temperature": _typed("number", unit="degC"),
        "color": _typed("text"),
        "open": _typed("boolean"),
        "seen": _typed("time"),
        "location": _typed("point"),
        **dict.fromkeys(["title", "tags", "address", "type"], "1h"),
    }

    def station(entity, lat):
        place = {"location": {"lat": lat, "lon": 1}, "zone": entity[0]}
        return single(entity, {"temperature": _typed("number")}, "Station", static=place)

    def gauge(entity, lat):
        place = {"at": {"lat": lat, "lon": 50}, "zone": entity, "name": entity}
        return single(entity, {"wind": "1h"}, "Gauge", static=place)

    return {
        "rooms": listing(rooms, "Room"),
        "detail": template("/detail/{id}", {"owner": "1h"}, "Room"),
        "north": station("north", 1.005),
        "twin": station("twin", 2),
        **{name: gauge(name, 50 + place) for place, name in enumerate(GAUGES)},
        "cars": template("/cars/{vin}", {"speed": "1h"}),
        "old": template("/old/{probe}", {"level": "1m"}, "Old", observed_at="at"),
        "broken": template("/broken/{part}", {"level": "1h"}, "Broken"),
    }


@pytest.fixture(scope="package")
def feeds():
    with feeds_in_thread() as feeds:

        def only(**replies):
            return lambda call: replies.get(call.path.rsplit("/", 1)[1], Reply(404))

        feeds.routes |= {
            "rooms": {"rows": ROOMS},
            "detail": only(r3={"owner": "Kim"}),
            "north": {"temperature": 15},
            "twin": {"temperature": 30},
            **dict.fromkeys(GAUGES, Reply(body={"wind": 3})),
            "cars": only(v1={"speed": 50}, **{"007": {"speed": 70}}),
            "old": only(o1={"level": 1, "at": "2020-01-01T00:00:00Z"}),
            "broken": only(good={"level": 1}, bad=Reply(body=b"<html>")),
        }
        yield feeds


@pytest.fixture(scope="package")
def platform(feeds, tmp_path_factory):
    providers = {name: p | {"url": feeds.url + p.get("url", f"/{name}")} for name, p in _providers().items()}
    consumers = {name: {"key": f"{name}-key", "slas": ["plain", "expensive"]} for name in ("ann", "billed")}
    config = {
        "admin_key": "admin-key",
        "cache": {"agent": "cache-all"},
        "slas": {"plain": SLA, "expensive": SLA | {"price": 10}, "private": SLA},
        "consumers": consumers | {"slow": {"key": "slow-key", "slas": ["plain"], "rate_limit": "1/1d"}},
        "providers": providers,
    }
    with Platform(config, tmp_path_factory.mktemp("ngsi")) as platform:
        yield platform


@pytest.fixture
def get(platform):
    def get(path="/v2/entities", key="ann-key", headers=None, **params):
        return platform.request("GET", path, key, headers, params=params or None)

    return get
