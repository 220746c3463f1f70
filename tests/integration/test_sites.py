"""Three real Valkey servers, the services over gRPC, and a gateway at each end of north - hub - south."""

import time
from contextlib import ExitStack, contextmanager

import pytest
from click.testing import CliRunner

from acoca.cli.main import main
from tests.faults.drill import Drill, configuration
from tests.faults.load import Load
from tests.faults.witness import Gauge, Witness
from tests.support.feeds import feeds_in_thread
from tests.support.platform import Platform, wait_until
from tests.support.sites import three_servers, urls_of, written_sites

MAPS, BUSES = Gauge("quick", "maps"), Gauge("quick", "buses")


@contextmanager
def gateways(config, folder):
    """The southern one is a process of its own, which calls the northern platform's services."""
    with Platform(config, folder, "split", ["--site", "north"]) as north:
        roles = ("query", "operations", "agent", "resolver")
        peers = [f"--peer={role}=unix:{socket_of(north, role)}" for role in roles]
        with Platform(
            config, folder / "south", flags=["--role", "gateway", "--site", "south", *peers]
        ) as south:
            wait_until(south.is_ready, "the southern gateway")
            yield {"north": north, "south": south}


def socket_of(platform, role):
    paths = (each.laddr for each in platform.service(role).net_connections("unix"))
    return next(path for path in paths if path.endswith(f"/{role}"))


@contextmanager
def asking(platforms, witness, **gauges):
    with ExitStack() as stack:
        for site, gauge in gauges.items():
            load = Load(platforms[site].port, witness)
            stack.callback(load.stop)
            load.add(gauge)
        yield


def await_content(servers, **expected):
    def held():
        return {name: sorted(source.bound[0] for source in servers[name].held()) for name in expected}

    wait_until(lambda: held() == expected, f"the servers to hold {expected}")


@pytest.mark.slow
def test_content_follows_demand_and_a_lost_site_costs_only_misses(tmp_path):
    witness = Witness()
    with three_servers() as servers, feeds_in_thread() as feeds:
        feeds.routes["quick"] = witness.provide
        config = configuration(feeds.url)
        config["cache"] = {"agent": "cache-all", "window": "100ms", "sites": written_sites(urls_of(servers))}
        with gateways(config, tmp_path) as platforms:
            north = platforms["north"]
            with asking(platforms, witness, north=MAPS, south=BUSES):
                await_content(servers, north=["maps"], hub=[], south=["buses"])
            with asking(platforms, witness, north=BUSES, south=MAPS):
                await_content(servers, north=["buses"], hub=[], south=["maps"])
                assert_the_api_shows_it(north, tmp_path)

                killed_at = time.time()
                servers["south"].kill()
                await_content(servers, north=["buses"], hub=["maps"])
                drill = Drill(north, witness)
                for gauge in (MAPS, BUSES):
                    drill.await_hits(gauge)
                    drill.assert_thrifty(gauge, killed_at)
                assert 'acoca_site_up{site="south"} 0.0' in north.request("GET", "/metrics", "admin-key").text

                servers["south"].start()
                await_content(servers, north=["buses"], hub=[], south=["maps"])
    assert {(told.code, told.status) for told in witness.told} == {(200, "fresh")}
    assert not witness.false_freshness()


def assert_the_api_shows_it(platform, folder):
    sites = platform.request("GET", "/v1/cache", "admin-key").json()["sites"]
    assert [(s["name"], s["up"], s["flows"]) for s in sites["servers"]] == [
        ("north", True, 1),
        ("hub", True, 0),
        ("south", True, 1),
    ]
    assert sites["demand"]["north"] > sites["demand"]["hub"] == 0
    assert {flow["name"]: flow["site"] for flow in sites["flows"]} == {
        "quick[buses]": "north",
        "quick[maps]": "south",
    }

    assert platform.request("GET", "/v1/cache/placement", "app-key").status_code == 403
    problem = platform.request("GET", "/v1/cache/placement", "admin-key").text
    assert "unix:" not in problem
    (folder / "live.json").write_text(problem)
    drawn = CliRunner().invoke(
        main, ["place", str(folder / "live.json"), "--html", str(folder / "live.html")]
    )
    assert drawn.exit_code == 0, drawn.output
    assert "quick[maps]" in (folder / "live.html").read_text()
