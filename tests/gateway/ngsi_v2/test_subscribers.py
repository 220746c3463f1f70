"""Subscriptions on a real platform, whose roles run apart: by FiLiP, by ngsijs, and to pushed readings."""

import itertools
import json
import os
import subprocess
import time
from pathlib import Path

import pytest

from tests.support.feeds import Reply, feeds_in_thread
from tests.support.platform import Platform, wait_until
from tests.support.providers import listing

HERE = Path(__file__).parent
VENV = HERE.parents[2] / ".venv"
SENSOR_KEY = "test-key-of-the-sensors"

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("ngsi-subscribers")]


def needs(name):
    is_absent = not (VENV / name / ".ready").exists() and not os.environ.get("CI")
    return pytest.mark.skipif(is_absent, reason=f"`make test` installs {name}; ngsijs needs npm")


@pytest.fixture(scope="module")
def feeds():
    with feeds_in_thread() as feeds:
        visits = itertools.count(1)
        feeds.routes |= {
            "rooms": lambda _: {"rows": [{"id": "r1", "visits": next(visits)}]},
            "filip": {},
            "ngsijs": {},
            "sensors": {},
            "first": lambda _: Reply(body=feeds.calls["filip"][0].body),
        }
        yield feeds


@pytest.fixture(scope="module")
def platform(feeds, tmp_path_factory):
    config = {
        "push": {"callback_hosts": [feeds.url.removeprefix("http://")]},
        "slas": {"plain": {"freshness": 0.5, "deadline": "60s", "price": 1, "penalty": 1}},
        "consumers": {"ann": {"key": "ann-key", "slas": ["plain"]}},
        "providers": {
            "rooms": listing({"visits": "1s"}, "Room") | {"url": f"{feeds.url}/rooms"},
            "lots": listing({"free": "1h"}, "Lot", observed_at="at", ingest={"key": SENSOR_KEY}),
        },
    }
    with Platform(config, tmp_path_factory.mktemp("subscribers"), "split") as platform:
        yield platform


@pytest.fixture
def session(platform, feeds, tmp_path):
    def session(*command):
        more = {"no_proxy": "*", "NODE_PATH": str(VENV / "ngsijs" / "node_modules")}
        run = subprocess.run(
            [*command, platform.url, "ann-key", feeds.url],
            cwd=tmp_path,
            env=os.environ | more,
            capture_output=True,
            text=True,
            timeout=180,
        )
        assert run.returncode == 0, run.stderr
        return json.loads(run.stdout)

    return session


def labels(call):
    return [call.headers[name] for name in ("Fiware-Service", "Fiware-ServicePath", "Ngsiv2-AttrsFormat")]


@needs("filip")
def test_filip(session, feeds):
    seen = session(VENV / "filip" / "bin" / "python", "-P", HERE / "filip_subscriber.py")
    first = feeds.calls["filip"][0]
    assert seen == {
        "id": json.loads(first.body)["subscriptionId"],
        "entity": ["r1", "Room", "Number", "DateTime"],
        "read": [1, 2040, 200],
        "found again": True,
        "listed": ["inactive"],
        "deleted": "NotFound",
    }
    assert labels(first) == ["filip", "/rooms", "normalized"]


@needs("ngsijs")
def test_ngsijs(session, feeds):
    seen = session("node", HERE / "ngsijs_subscriber.cjs")
    first = feeds.calls["ngsijs"][0]
    body = json.loads(first.body)
    assert seen == {
        "id": body["subscriptionId"],
        "listed": [1, "inactive"],
        "deleted": "NotFound",
        "wrong": "BadRequest",
    }
    (room,) = body["data"]
    assert room.pop("visits") > 1
    assert room == {"id": "r1", "type": "Room"}
    assert labels(first) == ["ngsijs", "/rooms", "keyValues"]


def test_readings_notify_and_only_the_old_one_is_stale(platform, feeds):
    calls = feeds.calls["sensors"]

    def send(entity, free, age_s=0):
        rows = [{"id": entity, "free": free, "at": time.time() - age_s}]
        platform.request(
            "POST", "/v1/providers/lots/readings", SENSOR_KEY, json={"rows": rows}
        ).raise_for_status()

    send("known", 1)
    body = {
        "subject": {"entities": [{"idPattern": ".*", "type": "Lot"}]},
        "notification": {"http": {"url": f"{feeds.url}/sensors"}, "attrsFormat": "simplifiedKeyValues"},
    }
    platform.request("POST", "/v2/subscriptions", "ann-key", json=body).raise_for_status()
    send("silent", 2, age_s=3_000)
    wait_until(lambda: calls)
    send("known", 1)
    send("known", 3)
    wait_until(lambda: len(calls) > 1)
    assert [(json.loads(call.body), call.headers["Acoca-Status"]) for call in calls] == [
        ({"id": "silent", "type": "Lot", "free": 2}, "stale"),
        ({"id": "known", "type": "Lot", "free": 3}, "fresh"),
    ]
