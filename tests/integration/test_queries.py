"""The running platform, over HTTP. Every test runs in one process and again split over gRPC.

The tests share a platform, so each has an entity type and a consumer of its own.
"""

import asyncio
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from http.client import HTTPConnection

import pytest

from tests.support.feeds import Reply
from tests.support.platform import Platform, wait_until
from tests.support.providers import listing, single, template

SLAS = {
    "relaxed": {"freshness": 0.1, "deadline": "60s", "price": 0.1, "penalty": 0.7},
    "perfect": {"freshness": 1, "deadline": "60s", "price": 2, "penalty": 3},
}
POINT = {"lifetime": "1h", "type": "point"}
PROVIDERS = {
    "shops": listing({"at": POINT, "open": "1h"}, "Shop"),
    "walkers": template("/walkers/{name}", {"at": POINT}, "Walker"),
    "sky": single("sky", {"rain": "1h"}, "Sky"),
    "crowded": single("crowded", {"free": "1h"}, "Crowded", cost=0.4),
    "abandoned": single("abandoned", {"free": "1h"}, "Abandoned"),
    "flaky": single("flaky", {"free": "1h"}, "Flaky"),
    "hung": single("hung", {"free": "1h"}, "Hung", timeout="1s", cost=0.25),
    "explained": single("explained", {"free": "1h"}, "Explained", cost=0.3),
    "large": listing({"n": "1h"}, "Large"),
}
CONSUMERS = ("anyone", "crowd", "unlucky", "counted")


@pytest.fixture(
    scope="module",
    params=[
        pytest.param("single", marks=pytest.mark.xdist_group("queries-single")),
        pytest.param("split", marks=[pytest.mark.xdist_group("queries-split"), pytest.mark.slow]),
    ],
)
def platform(request, feeds, tmp_path_factory):
    feeds.calls.clear()
    config = {
        "admin_key": "admin",
        "slas": SLAS,
        "consumers": {name: {"key": name, "slas": list(SLAS)} for name in CONSUMERS},
        "providers": {
            name: {**p, "url": feeds.url + p.get("url", f"/{name}")} for name, p in PROVIDERS.items()
        },
    }
    with Platform(config, tmp_path_factory.mktemp("platform"), request.param) as running:
        yield running


def everything(kind):
    return f"pull (e.*) define entity e is from {kind}"


def held_until(event, document):
    async def route(_):
        await asyncio.to_thread(event.wait, 60)
        return document

    return route


def test_a_join_over_a_list_and_a_template_is_the_same_cold_and_warm(feeds, platform):
    shops = [
        {"id": name, "at": {"lat": 50 + north, "lon": 8}, "open": True}
        for name, north in (("near", 0.001), ("far", 0.1))
    ]
    feeds.routes.update(shops={"rows": shops}, walkers={"at": {"lat": 50, "lon": 8}})
    query = """pull (s.open, count(s.id) as shops) define entity w is from Walker where w.name = $name,
               entity s is from Shop where distance(s.at, w.at) < {"value": 0.2, "unit": "km"}"""
    for cache in ("miss", "hit"):
        answer = platform.ask(query, params={"name": "Zoë/1"}).json()
        assert answer["results"] == {"s": [{"id": "near", "open": True}], "shops": 1}
        assert (answer["meta"]["status"], answer["meta"]["cache"]) == ("fresh", cache)
    explained = platform.request(
        "POST", "/v1/explain", "anyone", json={"query": query, "params": {"name": "Zoë/1"}}
    )
    assert explained.json()["plan"][0]["sources"][0]["bound"] == {"name": "Zoë/1"}
    assert [call.path for call in feeds.calls["walkers"]] == ["/walkers/Zo%C3%AB%2F1"]


def test_an_error_keeps_its_place_and_suggestion_across_services(platform):
    problem = platform.ask("pull (s.id)\ndefine entity s is from Skye").json()
    assert (problem["status"], problem["line"], problem["column"]) == (400, 2, 25)
    assert "'Sky'" in problem["detail"]


def test_a_crowd_pays_for_one_retrieval(feeds, platform):
    released = threading.Event()
    feeds.routes["crowded"] = held_until(released, {"free": 1})
    with ThreadPoolExecutor(20) as pool:
        asked = [pool.submit(platform.ask, everything("Crowded"), "crowd") for _ in range(20)]
        wait_until(lambda: feeds.calls["crowded"])
        released.set()
    assert {reply.result().json()["results"]["e"][0]["free"] for reply in asked} == {1}
    assert platform.settled_ledger(20, consumer="crowd")["earnings"] == 2
    assert wait_until(lambda: platform.ledger(provider="crowded")["retrieval_cost"]) == 0.4
    assert len(feeds.calls["crowded"]) == 1


def test_a_retrieval_survives_its_caller_hanging_up(feeds, platform):
    released = threading.Event()
    feeds.routes["abandoned"] = held_until(released, {"free": 1})
    with closing(HTTPConnection("127.0.0.1", platform.port)) as caller:
        caller.request("POST", "/v1/query", everything("Abandoned"), {"Authorization": "Bearer anyone"})
        wait_until(lambda: feeds.calls["abandoned"])
    assert platform.is_ready()  # a round trip, by the end of which it has seen the connection close
    released.set()
    assert platform.ask(everything("Abandoned")).json()["results"]["e"][0]["free"] == 1
    assert len(feeds.calls["abandoned"]) == 1


def test_an_outage_is_bridged_by_a_flagged_value(feeds, platform):
    feeds.routes["flaky"] = {"free": 1}
    wait_until(lambda: platform.ask(everything("Flaky")).json()["meta"]["cache"] == "hit")
    feeds.routes["flaky"] = Reply(503, b"down")
    bridged = wait_until(
        lambda: (reply := platform.ask(everything("Flaky"), sla="perfect")).is_success and reply
    )
    meta = bridged.json()["meta"]
    assert (meta["status"], meta["valid"], meta["warnings"][0]["entities"]) == ("stale", False, ["flaky"])


def test_a_time_out_is_a_504_that_pays_the_penalty_and_the_call(feeds, platform):
    released = threading.Event()
    feeds.routes["hung"] = held_until(released, {})
    assert platform.ask(everything("Hung"), "unlucky").status_code == 504
    released.set()
    assert platform.settled_ledger(1, consumer="unlucky")["return"] == -0.7
    assert wait_until(lambda: platform.ledger(provider="hung")["retrieval_cost"]) == 0.25


def test_a_large_list_passes_through_cache_memory_whole(feeds, platform):
    feeds.routes["large"] = {"rows": [{"id": n, "n": n} for n in range(20_000)]}
    for _ in range(2):
        answer = platform.ask("pull (sum(e.n) as total) define entity e is from Large").json()
        assert answer["results"] == {"total": sum(range(20_000))}
    assert (answer["meta"]["cache"], len(feeds.calls["large"])) == ("hit", 1)


@pytest.mark.slow
def test_the_bill_is_exact_after_a_kill(feeds, platform):
    feeds.routes["sky"] = {"rain": 0}
    assert all(platform.ask(everything("Sky"), "counted").json()["meta"]["valid"] for _ in range(30))
    assert platform.ask("pull nonsense", "counted").status_code == 400
    platform.kill()
    platform.start()
    ledger = platform.settled_ledger(30, consumer="counted")
    assert (ledger["queries"], ledger["valid"], ledger["earnings"]) == (30, 30, 3)


def test_explain_gives_the_cost_without_paying_it(feeds, platform):
    feeds.routes["explained"] = {"free": 1}

    def explain(key):
        return platform.request("POST", "/v1/explain", key, content=everything("Explained")).json()

    cold = explain("anyone")
    assert (cold["cache"], cold["calls"], cold["cost"], feeds.calls["explained"]) == ("miss", 1, 0.3, [])
    platform.ask(everything("Explained"))
    warm = wait_until(lambda: (found := explain("admin"))["cache"] == "hit" and found)
    assert (warm["cost"], warm["on_time"]) == (0, True)
    assert "an hour" in warm["plan"][0]["sources"][0]["why"]["reason"]
    assert explain("anyone")["plan"][0]["sources"][0]["why"] is None
