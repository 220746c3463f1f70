import asyncio
import json
import os
import signal
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import AsyncExitStack, ExitStack
from pathlib import Path

import pytest
from click.testing import CliRunner

from acoca.cli.main import main
from acoca.cli.serve import parse_peers
from acoca.config import Config
from acoca.registry.file import ConfigFile
from acoca.runtime import lifecycle
from acoca.runtime.process_context import ProcessContext
from acoca.runtime.reloading import LiveFile
from acoca.runtime.roles import ROLES, Role, build_roles
from tests.support.feeds import feeds_in_thread
from tests.support.platform import Platform, is_gone, wait_until

QUERY = "pull (p.free) define entity p is from Park"


def config_for(url):
    attributes = {"free": {"lifetime": "1h"}}
    return {"providers": {"park": {"type": "Park", "entity": "a", "url": url, "attributes": attributes}}}


@pytest.fixture
def feeds():
    with feeds_in_thread() as feeds:
        feeds.routes["park"] = {"free": 3}
        yield feeds


@pytest.fixture
def serve(tmp_path):
    path = tmp_path / "acoca.json"
    path.write_text(json.dumps(config_for("http://127.0.0.1:9/never-called")))
    options = ["serve", "--config", str(path), "--data-dir", str(tmp_path / "data")]
    return lambda *flags: CliRunner().invoke(main, [*options, *flags])


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        ("--split --role query", "only one of them"),
        ("--peer query=localhost:1", "--peer goes with --role"),
        ("--role gateway", "add --peer query=HOST:PORT"),
        ("--role gateway --peer query=localhost", "is not ROLE=HOST:PORT"),
        ("--role gateway --peer query=localhost:70000", "is not ROLE=HOST:PORT"),
        ("--role gateway --peer qurey=localhost:1", "names no role"),
        ("--workers 2 --split", "leave out --split"),
        ("--workers 2 --role memory", "start more replicas"),
        ("--split --tls-ca ca.pem", "--tls-ca goes with --role"),
        ("--role memory --tls-ca ca.pem", "needs --tls-cert and --tls-key"),
        ("--role memory --tls-cert absent.pem --tls-key absent.key", "absent.pem cannot be read"),
        ("--role memory --host 0.0.0.0", "the same ACOCA_RPC_SECRET"),
        ("--config absent.yaml", "absent.yaml"),
    ],
)
def test_bad_flags_get_one_line(serve, flags, complaint):
    result = serve(*flags.split())
    assert (result.exit_code, result.stderr.count("\n")) == (2, 1)
    assert complaint in result.stderr


def test_a_port_in_use_gets_one_line(serve, monkeypatch):
    monkeypatch.setattr(lifecycle, "configure_logging", lambda _: None)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        result = serve("--port", str(port))
    assert result.exit_code == 2
    assert result.stderr == f"acoca: port {port} on 127.0.0.1 is already in use; choose another with --port\n"


def test_one_list_of_peers_serves_every_role():
    peers = (
        "memory=memory:7000,agent=[::1]:7001",
        "query=unix:/run/query",
        "operations=operations:7002",
        "memory=other:7000",
        "resolver=resolver:7003",
    )
    assert parse_peers("storage", peers) == {"memory": ["memory:7000", "other:7000"]}
    assert parse_peers("gateway", peers) == {
        "query": ["unix:/run/query"],
        "operations": ["operations:7002"],
        "agent": ["[::1]:7001"],
        "resolver": ["resolver:7003"],
    }


async def test_services_may_call_each_other_in_a_cycle(monkeypatch, tmp_path):
    class Service:
        def __init__(self, callee):
            self.callee = callee

        async def name(self): ...

    async def build(_, **callees):
        return Service(*callees.values())

    monkeypatch.setitem(ROLES, "agent", Role(build, calls=("operations",)))
    monkeypatch.setitem(ROLES, "operations", Role(build, calls=("agent",)))
    async with AsyncExitStack() as stack:
        file = LiveFile(ConfigFile(Config(providers={}), {}))
        built = await build_roles(ProcessContext("all", file, tmp_path, stack), ["agent", "operations"], {})
    assert built["operations"].callee is built["agent"]
    assert built["agent"].callee.name == built["operations"].name


async def test_a_background_loop_that_crashes_is_logged_and_started_again(monkeypatch, caplog):
    monkeypatch.setattr(lifecycle, "LOOP_RESTART_S", 0)
    runs = []

    async def loop():
        runs.append(len(runs))
        if len(runs) == 1:
            raise RuntimeError("the cause")

    await lifecycle.run_forever("query", loop)
    assert runs == [0, 1]
    assert "the cause" in caplog.text


@pytest.mark.parametrize("mode", ["single", pytest.param("split", marks=pytest.mark.slow)])
def test_ctrl_c_lets_a_query_finish_and_stops_everything(feeds, tmp_path, mode):
    release = threading.Event()

    async def held(_):
        await asyncio.to_thread(release.wait, 60)
        return {"free": 3}

    feeds.routes["park"] = held
    with Platform(config_for(f"{feeds.url}/park"), tmp_path, mode) as platform, ThreadPoolExecutor() as pool:
        assert platform.is_ready()
        descendants = platform.descendants()
        if mode == "single" and (maps := Path(f"/proc/{platform.process.pid}/maps")).exists():
            assert "cygrpc" not in maps.read_text()
        asking = pool.submit(platform.ask, QUERY)
        wait_until(lambda: feeds.total_calls)
        os.killpg(platform.process.pid, signal.SIGINT)
        wait_until(lambda: not platform.is_ready())
        release.set()
        assert asking.result().json()["results"] == {"p": [{"id": "a", "free": 3}]}
        assert platform.process.wait(60) == 0
        announcement, *logged = platform.log.splitlines()
        assert announcement == f"acoca is ready at {platform.url}"
        said = [json.loads(line)["message"] for line in logged if "Not ready: stopping" not in line]
        assert said == [f"started at {platform.url}", "stopping", "stopped"]
        assert descendants
        wait_until(lambda: all(map(is_gone, descendants)))


def degraded(platform):
    return platform.request("GET", "/readyz").raise_for_status().json()["degraded"]


@pytest.mark.slow
def test_the_supervisor_restarts_services_and_none_outlives_it(feeds, tmp_path):
    with Platform(config_for(f"{feeds.url}/park"), tmp_path, "split") as platform:
        platform.config_path.write_text("edited since: [")
        for role in ("agent", "resolver", "gateway"):
            victim = platform.service(role)
            victim.kill()
            wait_until(lambda role=role, victim=victim: platform.service(role) not in (None, victim))
        wait_until(lambda: platform.is_ready() and degraded(platform) == [])
        wait_until(lambda: platform.ask(QUERY).status_code == 200, "the query role to find the resolver")

        platform.service("agent").suspend()
        assert platform.is_ready()
        platform.service("agent").resume()

        descendants = platform.descendants()
        assert len(descendants) >= len(ROLES)
        platform.process.kill()
        wait_until(lambda: all(map(is_gone, descendants)))


@pytest.mark.slow
def test_a_service_that_cannot_start_stops_the_split_with_its_one_line(tmp_path):
    (tmp_path / "data").write_text("a file")
    platform = Platform(config_for("http://127.0.0.1:9/never-called"), tmp_path, "split")
    with pytest.raises(AssertionError, match="the platform exited"), platform:
        pass
    assert (platform.process.returncode, platform.log.count("\n")) == (2, 1)
    assert "data directory" in platform.log


@pytest.mark.slow
def test_roles_run_alone_and_are_ready_once_queries_can_be_answered(feeds, tmp_path):
    absent = [f"--peer={role}=unix:{role}-is-absent" for role in ("storage", "agent", "operations")]
    with ExitStack() as stack:

        def start(role, *peers):
            flags = ["--role", role, *absent, *peers]
            return stack.enter_context(
                Platform(config_for(f"{feeds.url}/park"), tmp_path / role, flags=flags)
            )

        resolver = start("resolver")
        query = start("query", f"--peer=resolver=127.0.0.1:{resolver.port}")
        gateway = start(
            "gateway", f"--peer=query=127.0.0.1:{query.port}", f"--peer=resolver=127.0.0.1:{resolver.port}"
        )
        wait_until(gateway.is_ready)
        assert gateway.ask(QUERY).json()["results"] == {"p": [{"id": "a", "free": 3}]}
        assert resolver.stop() == 0
        assert "resolver" in degraded(gateway)
        assert query.stop() == 0
        assert not gateway.is_ready()
