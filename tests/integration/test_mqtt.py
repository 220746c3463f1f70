"""MQTT through the real platform and a real Mosquitto."""

import json

import pytest

from tests.support.ingest import ALL
from tests.support.mosquitto import running_mosquitto
from tests.support.platform import Platform, wait_until

ADMIN = "admin-key"
COUNT = 3_000

pytestmark = pytest.mark.slow


def test_a_provider_added_by_the_api_loses_nothing_to_a_kill(tmp_path):
    def health():
        return platform.request("GET", "/v1/health/providers", ADMIN).json()["providers"]

    def ask(where=""):
        return platform.ask(f"{ALL} {where}", ADMIN).raise_for_status().json()

    def publish(ids):
        broker.publish(*((f"lots/{n}", json.dumps({"free": n})) for n in ids))

    config = {"admin_key": ADMIN, "providers": {}}
    with running_mosquitto(tmp_path / "broker") as broker, Platform(config, tmp_path / "acoca") as platform:
        lots = {"type": "Park", "ingest": {"mqtt": broker.url, "topic": "lots/{id}"}}
        lots["attributes"] = {"free": {"lifetime": "1d"}}
        platform.request("PUT", "/v1/providers/lots", ADMIN, json=lots).raise_for_status()
        wait_until(
            lambda: " as acoca" in broker.log and health()[0]["state"] == "healthy", "the subscription"
        )
        publish(range(COUNT))
        platform.kill()
        publish([COUNT])
        platform.start()
        wait_until(lambda: health()[0]["entities"] == COUNT + 1, "every reading")
        assert ask("where p.free < 2")["results"]["p"] == [{"id": "0", "free": 0}, {"id": "1", "free": 1}]
        # It was delivered moments ago, but may be as old as the kill, and the lease took longer to lapse.
        assert ask(f"where p.id = '{COUNT}'")["meta"]["age"] > 4
        platform.request("DELETE", "/v1/providers/lots", ADMIN).raise_for_status()
        wait_until(lambda: broker.log.count("Client acoca") == 2, "the disconnection")
        assert platform.stop() == 0
        assert "Traceback" not in platform.log
