"""The chart's pods for `cache.sites`, as local processes with their rendered arguments and environment."""

import base64
import re
from pathlib import Path

import httpx
import pytest
from redis import Redis

from acoca.memory.layout import HEADS
from acoca.runtime.roles import ROLES
from tests.deploy.test_chart import SITES, SITES_CONFIG, of_kind, pods, render
from tests.support.compose import Stack, read_compose
from tests.support.feeds import feeds_in_thread
from tests.support.platform import ACOCA, wait_until


def as_service(container, secret):
    """In Compose's terms, where a Service's name is its role."""
    words = [word for each in container["args"] for word in each.split("=", 1)]
    return {
        "command": container["command"] + [re.sub(r"demo-acoca-(\w+)\.city\.svc", r"\1", w) for w in words],
        "environment": secret | {entry["name"]: entry["value"] for entry in container["env"]},
        "volumes": ["config:/config", f"data-{container['name']}:/data"],
    }


@pytest.mark.timeout(300)
@pytest.mark.slow
def test_the_roles_cache_at_the_sites(tmp_path):
    stores = read_compose({})["services"]
    given = SITES["secret"]["values"] | {"ACOCA_RECORDS_URL": "mongodb://mongodb:27017/acoca"}
    with feeds_in_thread() as feeds:
        feeds.routes["w"] = {"t": 21}
        config = SITES_CONFIG.replace("http://127.0.0.1", feeds.url).replace("5s", "1h")
        config = config.replace("  sites:", "  agent: cache-all\n  sites:")
        manifests = render(SITES | {"config": config, "secret": {"values": given}})
        made = of_kind(manifests, "Secret")["keys"]["data"]
        secret = {name: base64.b64decode(value).decode() for name, value in made.items()}
        (tmp_path / "config").mkdir()
        (tmp_path / "config/acoca.yaml").write_text(
            of_kind(manifests, "ConfigMap")["config"]["data"]["acoca.yaml"]
        )
        services = {"north": stores["valkey"], "south": stores["valkey"], "mongodb": stores["mongodb"]}
        services |= {
            role: as_service(pods(manifests)[role]["spec"]["containers"][0], secret) for role in ROLES
        }

        with Stack(services, Path(ACOCA).parent, tmp_path) as stack:
            for name in services:
                stack.start(name)
            url = f"http://127.0.0.1:{stack.ports['gateway']}"
            admin = {"Authorization": f"Bearer {secret['ACOCA_ADMIN_KEY']}"}
            with httpx.Client(base_url=url, headers=admin, trust_env=False, timeout=30) as http:

                def is_hit():
                    assert [stack.log(name) for name, each in stack.processes.items() if each.poll()] == []
                    try:
                        reply = http.post("/v1/query", content="pull (w.t) define entity w is from Weather")
                    except httpx.TransportError:
                        return False
                    return reply.is_success and reply.json()["meta"]["cache"] == "hit"

                wait_until(is_hit, "an answer from the cache", timeout_s=120)
                assert http.get("/v1/cache").raise_for_status().json()["sites"]
            with (
                Redis("127.0.0.1", stack.ports["north"]) as north,
                Redis("127.0.0.1", stack.ports["south"]) as south,
            ):
                wait_until(lambda: north.keys(HEADS) + south.keys(HEADS), "the source at a site", 20)
