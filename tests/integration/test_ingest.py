"""Pushed readings through the real platform, from the route to queries, subscriptions and history."""

import shutil

import pytest

from acoca.client import Client, Receipt
from tests.support.ingest import ALL, pushed
from tests.support.mongo import new_database_url
from tests.support.platform import Platform, wait_until

ADMIN, APP, SENSOR = "admin-key", "app-key", "sensor-key"
PATH = "/v1/providers/sensors/readings"
CONFIG = {
    "admin_key": ADMIN,
    "consumers": {"app": {"key": APP, "slas": ["default"]}},
    "providers": {
        "sensors": pushed("free", lifetime="1d", observed_at=None, ingest={"message_size": "1KiB"})
    },
}

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module", params=["single", "split", "mongo"])
def platform(request, tmp_path_factory):
    config, mode = CONFIG, request.param
    if mode == "mongo":
        config, mode = CONFIG | {"records": {"url": new_database_url()}}, "single"
    with Platform(config, tmp_path_factory.mktemp("ingest"), mode) as running:
        yield running


def send(platform, entity, free):
    with Client(platform.url, key=SENSOR) as client:
        return client.send_readings("sensors", {"id": entity, "free": free})


def free_of(platform, entity):
    return [row["free"] for row in platform.ask(f"{ALL} where p.id = '{entity}'").json()["results"]["p"]]


def test_refusals_name_their_cause_and_show_in_health_and_metrics(platform):
    def status(method="POST", path=PATH, key=SENSOR, content=b"{}"):
        return platform.request(method, path, key, content=content).status_code

    assert [status(key=key) for key in (None, APP, "wrong")] == [401] * 3
    assert [status(path="/v1/providers/other/readings", key=key) for key in (SENSOR, ADMIN)] == [401, 404]
    assert platform.ask(ALL, SENSOR).status_code == 401
    assert [status(content=b" " * 2_000), status(path=f"{PATH}?di=a"), status("DELETE")] == [413, 400, 400]
    assert "malformed JSON" in platform.request("POST", PATH, SENSOR, content=b"{").json()["detail"]
    (health,) = platform.request("GET", "/v1/health/providers", ADMIN).json()["providers"]
    assert (health["state"], health["failures"], health["requests"]) == ("failing", 2, 0)
    assert "malformed JSON" in health["last_failure"]
    assert platform.metrics_with('acoca_ingest_messages_total{provider="sensors"}', key=ADMIN)
    assert SENSOR not in platform.request("GET", "/v1/providers/sensors", ADMIN).raise_for_status().text


def test_a_reading_reaches_queries_subscriptions_and_history(platform):
    text = "push (p.free) when p.free > 2 define entity p is from Park where p.id = 'a'"
    created = platform.request("POST", "/v1/subscriptions", APP, json={"query": text}).raise_for_status()
    for free in range(4):
        assert send(platform, "a", free) == Receipt(1, 0, 0, ())
        assert free_of(platform, "a") == [free]
    events = f"{platform.url}{created.headers['Location']}/events"
    with platform.http.stream("GET", events, headers={"Authorization": f"Bearer {APP}"}) as stream:
        data = (line for line in stream.iter_lines() if line.startswith("data:"))
        assert '"free":3' in next(data)
        send(platform, "a", 4)
        assert '"free":4' in next(data)

    def history():
        points = platform.request("GET", "/v1/history?id=a&attribute=free", APP).json()["points"]
        return [point["value"] for point in points]

    wait_until(lambda: history() == [0, 1, 2, 3, 4], "history")
    assert platform.request("GET", "/v2/entities/a", APP).json()["free"]["value"] == 4
    assert platform.request("POST", "/v1/explain", ADMIN, content=ALL).status_code == 200
    assert "free" in platform.request("GET", "/v1/types", APP).raise_for_status().text


def test_what_was_acknowledged_outlasts_a_kill_and_a_lost_cache_but_not_a_purge(platform):
    for entity in "bc":
        send(platform, entity, 1)
    platform.request("DELETE", f"{PATH}?id=c", SENSOR).raise_for_status()
    platform.kill()
    shutil.rmtree(platform.data_dir / "cache")
    platform.start()
    assert (free_of(platform, "b"), free_of(platform, "c")) == ([1], [])
    platform.request("DELETE", "/v1/cache?provider=sensors", ADMIN).raise_for_status()
    assert free_of(platform, "b") == []
