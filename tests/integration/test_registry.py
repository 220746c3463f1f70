import json
import os
import signal

import pytest

from acoca.runtime.roles import ROLES
from tests.support.platform import Platform, is_gone, wait_until

SLA = {"freshness": 0.5, "deadline": "30s", "price": 1, "penalty": 1}


def gauge(feeds, kind, path):
    attributes = {"level": {"path": path, "lifetime": "1h"}}
    return {"type": kind, "entity": "one", "url": f"{feeds.url}/gauge", "attributes": attributes}


def level(platform, kind, key="admin"):
    reply = platform.ask(f"pull (g.level) define entity g is from {kind}", key)
    return reply.json()["results"]["g"][0]["level"] if reply.is_success else reply.status_code


def configuration(feeds, path):
    feeds.routes["gauge"] = {f"v{n}": n for n in range(10)}
    return {"admin_key": "admin", "providers": {"filed": gauge(feeds, "Filed", path)}}


@pytest.mark.parametrize("mode", ["single", pytest.param("split", marks=pytest.mark.slow)])
def test_changes_and_reloads_reach_every_service(mode, feeds, tmp_path):
    with Platform(configuration(feeds, "v1"), tmp_path, mode) as platform:

        def put(path, entry):
            return platform.request("PUT", f"/v1/{path}", "admin", json=entry).raise_for_status().json()

        def reload(text):
            platform.config_path.write_text(text)
            os.killpg(platform.process.pid, signal.SIGHUP)

        put("slas/new", SLA)
        key = put("consumers/bob", {"slas": ["new"]})["key"]
        for n in range(5):  # The very next query sees each, without waiting for any service's poll.
            put("providers/added", gauge(feeds, "Added", f"v{n}"))
            assert level(platform, "Added", key) == n
        wait_until(lambda: platform.request("GET", "/v1/cache", "admin").json()["entities"] == 1)

        assert level(platform, "Filed") == 1
        reload(json.dumps(configuration(feeds, "v2") | {"cache": {"agent": "redirector"}}))
        wait_until(lambda: level(platform, "Filed") == 2, "the reload")
        reload("providers: {filed: {typ: Filed}}")
        wait_until(lambda: "not reloaded" in platform.log)
        assert platform.log.count("not reloaded") == platform.log.count("until a restart: cache.agent") == 1
        if mode == "split":
            old = platform.service("query")
            old.kill()
            wait_until(lambda: is_gone(old) and level(platform, "Filed") != 503, "the restart")
        assert [level(platform, "Filed"), level(platform, "Added", key)] == [2, 4]
        assert "Traceback" not in platform.log and platform.stop() == 0


@pytest.mark.slow
def test_a_lone_role_reloads_and_follows_another_gateway(feeds, tmp_path):
    config = configuration(feeds, "v1")
    peers = [f"--peer={role}=unix:{tmp_path}/none" for role in ROLES["gateway"].calls]
    first, second = (Platform(config, tmp_path / name, flags=["--role", "gateway", *peers]) for name in "ab")
    second.data_dir = first.data_dir
    with first, second:
        first.request("PUT", "/v1/slas/new", "admin", json=SLA).raise_for_status()
        wait_until(lambda: second.request("GET", "/v1/slas/new", "admin").is_success)
        second.config_path.write_text(json.dumps(config | {"admin_key": "rotated"}))
        second.process.send_signal(signal.SIGHUP)
        wait_until(lambda: second.request("GET", "/v1/slas/new", "rotated").is_success)
