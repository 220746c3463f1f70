import math

import pytest

from acoca.domain.context import Source
from acoca.domain.errors import Unavailable
from acoca.interfaces.agent import Rationale
from acoca.interfaces.operations import CachedSource, CacheReport, ServiceReport
from tests.support.providers import template

CAR = Source("fleet", "r1", ("<V 1>",))


@pytest.fixture
def rig(rig):
    async def report(*page):
        rig.pages.append(page)
        held = CachedSource(CAR, 1, ("speed",), 998.5, math.inf, 1002.25)
        cars = ServiceReport("Car", 10, 1, 0.8, 0.75, 6, 2, 4)
        return CacheReport(
            "planner", "savings", 10, None, 1, 1, 0, 5, 3, 2, 7, 14, 1, 1, [held], "curves", [cars]
        )

    async def explain(sources):
        if rig.agent_unavailable:
            raise Unavailable("The agent service is unavailable.")
        return [Rationale(s, "It pays.", loss_per_s=0.5, uncached_loss_per_s=math.inf) for s in sources]

    rig.configure(providers={"fleet": template("http://127.0.0.1/{vin}", {"speed": "5s"})})
    rig.report, rig.explain, rig.pages, rig.agent_unavailable = report, explain, [], False
    return rig


async def test_it_shows_each_source_with_its_reason_by_the_hour(rig):
    state = (await rig.call("GET", "/v1/cache?provider=fleet&offset=2&limit=3", "admin-key")).json()
    assert rig.pages == [("fleet", 2, 3)]
    assert (state["eviction"], state["hits"], state["entity_evictions"]) == ("savings", 5, 7)
    why = state["items"][0].pop("why")
    assert (why["reason"], why["loss_per_hour"], why["uncached_loss_per_hour"]) == ("It pays.", 1800, None)
    assert state["items"] == [
        {
            "provider": "fleet",
            "bound": {"vin": "<V 1>"},
            "entities": 1,
            "attributes": ["speed"],
            "age": 1.5,
            "lifetime": 5,
            "next_refresh": "1970-01-01T00:16:42.250000Z",
            "cached_until": None,
        }
    ]


async def test_it_shows_each_service(rig):
    state = (await rig.call("GET", "/v1/cache", "admin-key")).json()
    standing = {"name": "Car", "quota": 10, "entities": 1, "target": 0.8, "hit_ratio": 0.75}
    assert state["allocator"] == "curves"
    assert state["services"] == [standing | {"hits": 6, "misses": 2, "slots_moved": 4}]


async def test_it_works_without_the_agent(rig):
    rig.agent_unavailable = True
    assert (await rig.call("GET", "/v1/cache", "admin-key")).json()["items"][0]["why"] is None


async def test_it_is_for_the_admin_or_for_anyone_while_there_are_no_keys(rig):
    assert [(await rig.call("GET", "/v1/cache", key)).status_code for key in (None, "ann-key")] == [401, 403]
    rig.configure(admin_key=None, consumers={})
    assert (await rig.call("GET", "/v1/cache")).status_code == 200


@pytest.mark.parametrize(
    ("parameters", "detail"),
    [
        ("provider=flet", "Unknown provider 'flet'. Did you mean 'fleet'?"),
        ("limit=1001", "'limit' must be a whole number from 0 to 1000, not '1001'."),
        ("offset=-1", "'offset' must be a whole number from 0 to 1000000000, not '-1'."),
        ("limt=1", "Unknown parameter 'limt'. Did you mean 'limit'?"),
    ],
)
async def test_a_bad_parameter_is_named(rig, parameters, detail):
    assert rig.refusal(await rig.call("GET", f"/v1/cache?{parameters}", "admin-key")) == f"400 {detail}"
