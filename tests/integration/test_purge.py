"""`DELETE /v1/cache`, through the running platform."""

import asyncio
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.feeds import Reply
from tests.support.platform import Platform, wait_until
from tests.support.providers import template

SLOW = pytest.mark.slow


@pytest.fixture(scope="module", params=["single", pytest.param("split", marks=SLOW)])
def platform(request, feeds, tmp_path_factory):
    cars = template(f"{feeds.url}/cars?vin={{vin}}", {"speed": "1h"}, parameters={"vin": {"round": 1}})
    config = {
        "admin_key": "admin",
        "consumers": {"ann": {"key": "ann", "slas": ["default"]}},
        "cache": {"agent": "cache-all"},
        "providers": {"cars": cars},
    }
    with Platform(config, tmp_path_factory.mktemp("purge"), request.param) as running:
        yield running


def speed(platform, vin):
    reply = platform.ask(f"pull (c.speed) define entity c is from Car where c.vin = '{vin}'")
    return reply.json()["results"]["c"][0]["speed"] if reply.is_success else None


def purge(platform, more="", key="admin"):
    return platform.request("DELETE", f"/v1/cache?provider=cars{more}", key).status_code


def cached(platform):
    return {item["bound"]["vin"] for item in platform.request("GET", "/v1/cache", "admin").json()["items"]}


def test_one_source_or_all_are_called_again_and_not_conditionally(platform, feeds):
    def give(value):
        whole = Reply(body={"speed": value}, headers={"ETag": '"same"'})
        feeds.routes["cars"] = lambda call: Reply(304) if "If-None-Match" in call.headers else whole

    give(1)
    assert [speed(platform, vin) for vin in ("1.5", "b")] == [1, 1]
    wait_until(lambda: cached(platform) >= {"1.5", "b"})
    give(2)
    assert purge(platform, "&bound.vin=1.52") == 204
    assert cached(platform) & {"1.5", "b"} == {"b"}
    assert [speed(platform, vin) for vin in ("1.5", "b")] == [2, 1]
    give(3)
    assert purge(platform) == 204
    calls = len(feeds.calls["cars"])
    assert [speed(platform, vin) for vin in ("1.5", "b") * 3] == [3] * 6
    assert len(feeds.calls["cars"]) == calls + 2


@pytest.mark.parametrize("ends_first", ["old", "new"])
def test_a_retrieval_in_flight_does_not_bring_the_old_value_back(platform, feeds, ends_first):
    arrived, released = ({name: threading.Event() for name in ("old", "new")} for _ in range(2))

    async def held(_):
        value = "new" if arrived["old"].is_set() else "old"
        arrived[value].set()
        await asyncio.to_thread(released[value].wait, 20)
        return {"speed": value}

    feeds.routes["cars"], vin, answers = held, f"late-{ends_first}", {}
    with ThreadPoolExecutor() as pool:
        answers["old"] = pool.submit(speed, platform, vin)
        assert arrived["old"].wait(20) and purge(platform, f"&bound.vin={vin}") == 204
        answers["new"] = pool.submit(speed, platform, vin)
        assert arrived["new"].wait(20)
        released[ends_first].set()
        answers[ends_first].result()
        for event in released.values():
            event.set()
        assert answers["new"].result() == "new"
    assert speed(platform, vin) == "new"


def test_a_rejection_is_forgotten(platform, feeds):
    feeds.routes["cars"] = Reply(400)
    assert speed(platform, "unknown") is None
    feeds.routes["cars"] = {"speed": 7}
    assert speed(platform, "unknown") is None
    assert purge(platform, "&bound.vin=unknown") == 204 and speed(platform, "unknown") == 7


def test_a_mistake_purges_nothing(platform):
    assert purge(platform, key="ann") == 403
    assert purge(platform, "s") == purge(platform, "&vin=a") == purge(platform, "&bound.vin=") == 400
    assert platform.request("DELETE", "/v1/cache", "admin").status_code == 400


@SLOW
def test_a_purged_source_does_not_return_after_a_restart(platform, feeds):
    feeds.routes["cars"] = {"speed": 1}
    assert speed(platform, "kept") == 1
    wait_until(lambda: "kept" in cached(platform))
    platform.stop()
    platform.start()
    feeds.routes["cars"] = {"speed": 2}
    assert purge(platform) == 204
    platform.kill()
    platform.start()
    assert speed(platform, "kept") == 2
