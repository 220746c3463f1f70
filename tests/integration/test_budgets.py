"""Consumers' budgets and caused cost, on the real platform."""

import pytest

from tests.support.feeds import feeds_in_thread
from tests.support.platform import MODES, Platform, wait_until

ADMIN, ANN, BOB = "the-admin-key", "the-key-of-ann", "the-key-of-bob"
CARS = "pull (x.n) define entity x is from Car where x.id in $ids"


@pytest.fixture
def feeds():
    with feeds_in_thread() as running:
        running.routes.update({name: {"n": 1} for name in ("Car", "Van", "Hot", "Free")})
        yield running


def config_for(feeds, budget, agent="cache-all"):
    def provider(name, cost, lifetime="1h"):
        url = f"{feeds.url}/{name}?id={{id}}"
        return {"type": name, "url": url, "cost": cost, "attributes": {"n": {"lifetime": lifetime}}}

    return {
        "providers": {
            "Car": provider("Car", 1),
            "Van": provider("Van", 1),
            "Hot": provider("Hot", 0.01, "1s"),
            "Free": provider("Free", 0),
        },
        "admin_key": ADMIN,
        "slas": {"gold": {"freshness": 0, "deadline": "5s", "price": 1, "penalty": 1, "max_stale": "1h"}},
        "consumers": {
            "ann": {"key": ANN, "slas": ["gold"], "budget": budget},
            "bob": {"key": BOB, "slas": ["gold"]},
        },
        "cache": {"agent": agent},
    }


def ask(platform, key, ids, kind="Car"):
    return platform.ask(CARS.replace("Car", kind), key, params={"ids": list(ids)})


@pytest.mark.slow
@pytest.mark.parametrize("mode", MODES)
def test_a_budget_refuses_before_paying_and_holds_across_a_kill(feeds, tmp_path, mode):
    with Platform(config_for(feeds, "4/1d"), tmp_path, mode) as platform:
        assert ask(platform, ANN, "ab").status_code == 200
        refused = ask(platform, ANN, "cde")
        assert (refused.status_code, "has 2 left" in refused.text) == (429, True)
        assert int(refused.headers["retry-after"]) > 80_000
        both = (
            "pull (x.n, y.n) define entity x is from Car where x.id in $ids, "
            "entity y is from Van where y.id in $ids"
        )
        if mode == "single":
            assert platform.ask(both, ANN, params={"ids": ["c", "d"]}).status_code == 429
        assert (len(feeds.calls["Car"]), len(feeds.calls["Van"])) == (2, 0)
        assert ask(platform, BOB, "cde").status_code == 200
        assert ask(platform, ANN, "abcdefg").status_code == 200
        assert ask(platform, ANN, "ag").json()["meta"]["cache"] == "hit"
        platform.kill()
        platform.start()
        assert ask(platform, ANN, "z").status_code == 429
        assert ask(platform, ANN, "z", "Free").status_code == 200
        ann = platform.settled_ledger(4, consumer="ann")
        wait_until(lambda: platform.ledger(ANN)["caused_retrievals"] == 5)
        assert (ann["queries"], ann["penalties"], ann["retrievals"], ann["return"]) == (4, 0, 0, 4)
        ledger = platform.ledger(by="consumer")
        assert {row["consumer"]: row["caused_cost"] for row in ledger["rows"]} == {
            "ann": 4,
            "bob": 3,
            None: 0,
        }
        assert ledger["caused_cost"] == ledger["retrieval_cost"] == len(feeds.calls["Car"])
        assert platform.metrics_with('acoca_caused_cost_total{consumer="ann"} 4', key=ADMIN)


@pytest.mark.slow
def test_a_silent_subscription_is_suspended_and_resumes_with_a_new_budget(feeds, tmp_path):
    query = 'push (x.n) when x.n > 9 define entity x is from Hot where x.id = "a"'
    with Platform(config_for(feeds, "0.03/1d", "planner"), tmp_path) as platform:
        made = platform.request("POST", "/v1/subscriptions", ANN, json={"query": query}).json()

        def state():
            return platform.request("GET", f"/v1/subscriptions/{made['id']}", ANN).json()

        wait_until(lambda: state()["status"] == "suspended")
        assert "budget" in state()["reason"]
        wait_until(lambda: platform.ledger(ANN)["caused_cost"] == 0.03)
        assert len(feeds.calls["Hot"]) == 3
        raised = {"slas": ["gold"], "budget": "1/1d"}
        platform.request("PUT", "/v1/consumers/ann", ADMIN, json=raised).raise_for_status()
        wait_until(lambda: state()["status"] == "active")


@pytest.mark.slow
def test_ngsi_v2_is_held_to_the_budget(feeds, tmp_path):
    with Platform(config_for(feeds, "1/1d"), tmp_path) as platform:
        replies = [platform.request("GET", f"/v2/entities/{name}?type=Car", ANN) for name in "ab"]
        assert [reply.status_code for reply in replies] == [200, 429]
        assert "retry-after" in replies[1].headers
        assert platform.settled_ledger(1, consumer="ann")["caused_cost"] == 1
