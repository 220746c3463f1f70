import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import httpx
import pytest
import yaml
from pymongo import MongoClient

from acoca.records.mongo.schema import DOCUMENTS
from acoca.runtime.roles import ROLES
from tests.support.compose import ROOT, Stack, copied_by_dockerfile, install_wheel, read_compose
from tests.support.feeds import feeds_in_thread
from tests.support.mosquitto import publish
from tests.support.platform import ACOCA, wait_until
from tests.support.tools import program

COMPOSE = read_compose({})
SERVICES = COMPOSE["services"]


def test_hadolint_passes():
    result = subprocess.run([program("hadolint"), ROOT / "Dockerfile"], capture_output=True, text=True)
    assert (result.returncode, result.stdout) == (0, "")


def test_the_build_context_has_just_what_is_copied():
    admitted = re.findall(r"(?m)^!(.*)", (ROOT / ".dockerignore").read_text())
    copied = copied_by_dockerfile("build") + copied_by_dockerfile("load")
    assert set(admitted) == {path.rstrip("/") for path in copied}


def test_the_image_gets_an_extra_only_if_asked():
    def requirements(extras):
        command = [sys.executable, "deploy/requirements.py", extras]
        return subprocess.run(command, cwd=ROOT, capture_output=True, text=True)

    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert requirements("").stdout.splitlines() == project["dependencies"]
    assert "keras" in requirements("learn").stdout
    assert "no extra 'lern'" in requirements("lern").stderr


def test_only_the_gateway_is_published_and_only_on_loopback():
    published = {name: service["ports"] for name, service in SERVICES.items() if "ports" in service}
    optional = {"prometheus": ["127.0.0.1:9090:9090"], "mosquitto": ["127.0.0.1:1883:1883"]}
    assert published == {"gateway": ["127.0.0.1:8080:8080"], **optional}
    assert all(SERVICES[name]["profiles"] for name in optional)


def test_every_role_has_the_secret_and_only_the_single_ones_refuse_to_scale():
    assert all(SERVICES[role]["environment"]["ACOCA_RPC_SECRET"] for role in ROLES)
    assert {name for name in SERVICES if "container_name" in SERVICES[name]} == {"agent", "operations"}


def test_keys_say_that_they_are_local_and_give_way_to_the_environment():
    names = ("ACOCA_KEY", "ACOCA_ADMIN_KEY", "ACOCA_RPC_SECRET")
    overridden = read_compose({name: name.lower() for name in names})["services"]
    for name in names:
        assert SERVICES["gateway"]["environment"][name].startswith("local-only")
        assert {overridden[role]["environment"][name] for role in ROLES} == {name.lower()}


def test_every_wait_can_end_and_every_volume_exists():
    for service in SERVICES.values():
        for name, wait in service.get("depends_on", {}).items():
            runs_on = wait["condition"] == "service_healthy"
            assert ("healthcheck" in SERVICES[name], SERVICES[name]["restart"] != "no") == (runs_on, runs_on)
        for volume in service.get("volumes", []):
            source = volume.split(":")[0]
            assert (ROOT / source).exists() if source.startswith(".") else source in COMPOSE["volumes"]


def documented_curl():
    [line] = re.findall(r"(?m)^curl .*\\\n.*", (ROOT / "docs/how-to/deploy.md").read_text())
    _, url, *options = shlex.split(line.replace("\\\n", ""))
    pairs = list(zip(options[::2], options[1::2], strict=True))
    return url, dict(value.split(": ") for flag, value in pairs if flag == "-H"), dict(pairs)["-d"]


@pytest.mark.timeout(300)
@pytest.mark.slow
def test_the_services_run_from_the_wheel_answer_and_bill(tmp_path):
    programs = install_wheel(tmp_path)
    (programs / "locust").symlink_to(program("locust"))
    where = subprocess.check_output(
        [programs / "python", "-c", "import acoca; print(acoca.__file__)"], cwd="/"
    )
    assert where.decode().startswith(str(tmp_path))

    services = read_compose({"LOAD_RATE": "20", "LOAD_DURATION": "1"})["services"]
    with Stack(services, programs, tmp_path) as stack, httpx.Client(trust_env=False, timeout=30) as http:
        stack.up()
        assert set(stack.processes) == {*ROLES, "config", "providers", "valkey", "mongodb"}
        url, headers, query = documented_curl()
        url = url.replace(":8080", f":{stack.ports['gateway']}")
        assert http.post(url, content=query).status_code == 401
        answer = http.post(url, content=query, headers=headers).raise_for_status().json()
        assert (answer["meta"]["status"], answer["results"]["sky"][0]["id"]) == ("fresh", "weather")

        def billed():
            admin = {"Authorization": "Bearer local-only-admin-key"}
            totals = http.get(url.replace("query", "ledger"), headers=admin).raise_for_status().json()
            return totals["queries"] == 1 and totals["retrievals"] >= 1

        wait_until(billed, "the query and its retrieval in the ledger", timeout_s=15)
        assert not list(tmp_path.glob("data/*.sqlite")), "some records are not in MongoDB"

        stack.start("locust")
        assert stack.processes["locust"].wait(60) == 0, stack.log("locust")
        assert "The ledger agrees with the client." in stack.log("locust")

        for names in (list(ROLES), ["providers", "valkey", "mongodb"]):
            for name in names:
                stack.processes[name].terminate()
            assert {name: stack.processes[name].wait(30) for name in names} == dict.fromkeys(names, 0)
        assert not list(tmp_path.glob("data/journal/*.journal"))
        assert not any(map(stack.is_healthy, ["gateway", "query", "providers", "valkey", "mongodb"]))


def test_only_what_reads_the_configuration_gets_the_secrets():
    given = {name for name, service in SERVICES.items() if "env_file" in service}
    assert given == {*ROLES, "config"}
    assert {SERVICES[name]["environment"]["ACOCA_ENCRYPTION_KEY"] for name in given} == {""}
    assert "deploy/secrets.env" in (ROOT / ".gitignore").read_text().split()


@pytest.mark.timeout(300)
@pytest.mark.slow
def test_the_manuals_steps_give_an_own_provider_its_secret(tmp_path):
    section = (ROOT / "docs/how-to/deploy.md").read_text().partition("### Use your own providers")[2]
    own, secrets, override = re.findall(r"(?s)```\w+\n(.*?)```", section)[:3]
    services = read_compose({"ACOCA_ENCRYPTION_KEY": "k" * 32})["services"]
    services["config"] |= yaml.safe_load(override)["services"]["config"]
    (deploy := tmp_path / "deploy").mkdir()
    with (
        feeds_in_thread() as feeds,
        Stack(services, Path(ACOCA).parent, tmp_path, project=tmp_path) as stack,
        httpx.Client(trust_env=False, timeout=30) as http,
    ):
        feeds.routes["weather"] = {"temperature": 21}
        (deploy / "own.yaml").write_text(own.replace("https://api.example", feeds.url))
        stack.start("config")
        assert stack.processes["config"].wait(60) == 2
        assert "WEATHER_TOKEN is not set" in stack.log("config")

        (deploy / "secrets.env").write_text(secrets)
        stack.up()
        url, headers, query = documented_curl()
        url = url.replace(":8080", f":{stack.ports['gateway']}")
        answer = http.post(url, content=query, headers=headers).raise_for_status().json()
        assert answer["results"]["sky"][0]["temperature"] == 21
        assert feeds.calls["weather"][0].headers["Authorization"] == "Bearer your-token"

        added = yaml.safe_load(own)["providers"]["weather"] | {"headers": {"X-Key": "sent-secret"}}
        admin = {"Authorization": "Bearer local-only-admin-key"}
        added["url"] = f"{feeds.url}/weather"
        http.put(url.replace("query", "providers/weather"), json=added, headers=admin).raise_for_status()
        with MongoClient("127.0.0.1", stack.ports["mongodb"]) as client:
            assert b"sent-secret" not in client.acoca[DOCUMENTS].find_one({"_id.kind": "registry"})["body"]


@pytest.mark.timeout(300)
@pytest.mark.slow
def test_the_manuals_steps_bring_a_reading_through_the_optional_broker(tmp_path):
    program("mosquitto")
    section = (ROOT / "docs/how-to/deploy.md").read_text().partition("### Use your own providers")[2]
    own, _, override, pushed = re.findall(r"(?s)```\w+\n(.*?)```", section)[:4]
    services = read_compose({"MOSQUITTO_PASSWORD": "own-password"})["services"]
    services["config"] |= yaml.safe_load(override)["services"]["config"]
    (deploy := tmp_path / "deploy").mkdir()
    with (
        Stack(services, Path(ACOCA).parent, tmp_path, project=tmp_path) as stack,
        httpx.Client(trust_env=False, timeout=30) as http,
    ):
        port = stack.ports["mosquitto"]
        pushed = pushed.replace("mosquitto:1883", f"127.0.0.1:{port}")
        (deploy / "own.yaml").write_text(own.partition("providers:")[0] + pushed)
        stack.start("mosquitto")
        stack.up()
        url, headers, _ = documented_curl()
        url = url.replace(":8080", f":{stack.ports['gateway']}")

        def is_subscribed():
            admin = {"Authorization": "Bearer local-only-admin-key"}
            [health] = http.get(url.replace("query", "health/providers"), headers=admin).json()["providers"]
            return health["state"] == "healthy"

        def rows():
            query = "pull (p.free) define entity p is from CarPark"
            return http.post(url, content=query, headers=headers).raise_for_status().json()["results"]["p"]

        wait_until(is_subscribed, "the subscription")
        with pytest.raises(Exception, match="Not authorized"):
            publish(port, ("lots/north/state", '{"free": 1}'))
        publish(
            port, ("lots/north/state", '{"free": 42}'), auth={"username": "acoca", "password": "own-password"}
        )
        assert wait_until(rows, "the reading") == [{"id": "north", "free": 42}]
        stack.processes["mosquitto"].terminate()
        assert stack.processes["mosquitto"].wait(30) == 0
        assert (tmp_path / "broker/mosquitto.db").exists()
