"""Three real Valkey servers, the services over gRPC, and a gateway at each end of north - hub - south."""

import time
from contextlib import ExitStack, contextmanager

import numpy as np
import pytest
from click.testing import CliRunner

from acoca.cli.main import main
from acoca.placement.problem import PlacementProblem
from acoca.records.model_store import ModelStore
from tests.faults.drill import Drill, configuration
from tests.faults.load import Load
from tests.faults.witness import Gauge, Witness
from tests.support.feeds import feeds_in_thread
from tests.support.placement_cnn import biased
from tests.support.platform import MODES, Platform, wait_until
from tests.support.providers import template
from tests.support.sites import NAMES, three_servers, urls_of, written_sites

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
                assert north.metrics_with('acoca_site_up{site="south"} 0.0', key="admin-key")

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


@contextmanager
def on_three_sites(tmp_path, mode, sites=(), **cache):
    """A gateway in the north, and a provider of cars."""
    with three_servers() as servers, feeds_in_thread() as feeds:
        feeds.routes["cars"] = {"speed": 1}
        written = written_sites(urls_of(servers)) | dict(sites)
        config = {
            "admin_key": "admin",
            "consumers": {"ann": {"key": "ann", "slas": ["default"]}},
            "cache": {"agent": "cache-all", "sites": written, "site": "north", **cache},
            "providers": {"cars": template(f"{feeds.url}/cars?vin={{vin}}", {"speed": "1h"})},
        }
        with Platform(config, tmp_path, mode) as platform:
            yield platform, servers, feeds


def speeds(platform, vins):
    query = "pull (c.speed) define entity c is from Car where c.vin = $vin"
    return [platform.ask(query, params={"vin": vin}).json()["results"]["c"][0]["speed"] for vin in vins]


def cache_of(platform):
    return platform.request("GET", "/v1/cache", "admin").json()


def vins_at(servers):
    return {name: {source.bound[0] for source in server.held()} for name, server in servers.items()}


@pytest.mark.slow
@pytest.mark.parametrize("mode", MODES)
def test_a_purge_reaches_every_site_and_one_that_was_away(tmp_path, mode):
    vins = [f"v{number}" for number in range(24)]
    with on_three_sites(tmp_path, mode, window="1h") as (platform, servers, feeds):

        def purge(more=""):
            assert platform.request("DELETE", f"/v1/cache?provider=cars{more}", "admin").status_code == 204

        def await_held(expected):
            wait_until(lambda: set().union(*vins_at(servers).values()) == set(expected), "the sites' content")

        assert speeds(platform, vins) == [1] * 24
        await_held(vins)
        chosen = [min(held) for held in vins_at(servers).values()]
        feeds.routes["cars"] = {"speed": 2}
        for vin in chosen:
            purge(f"&bound.vin={vin}")
        await_held(set(vins) - set(chosen))
        assert speeds(platform, vins) == [2 if vin in chosen else 1 for vin in vins]
        await_held(vins)
        purge()
        await_held([])
        assert speeds(platform, vins) == [2] * 24
        await_held(vins)

        feeds.routes["cars"] = {"speed": 3}
        servers["south"].freeze()
        wait_until(lambda: not cache_of(platform)["sites"]["servers"][2]["up"], "the south to be missed")
        purge()
        servers["south"].thaw()
        wait_until(lambda: cache_of(platform)["sites"]["servers"][2]["in_use"], "the south to return")
        await_held([])
        assert speeds(platform, vins) == [3] * 24


@pytest.mark.slow
@pytest.mark.parametrize("mode", MODES)
def test_search_places_the_cache_until_there_is_a_model_for_the_networks(tmp_path, mode):
    sites = {"method": "cnn", "models": str(tmp_path / "models")}
    with on_three_sites(tmp_path, mode, sites, window="50ms") as (platform, servers, _):

        def is_at(site, method):
            speeds(platform, ["a"])
            return vins_at(servers)[site] == {"a"} and cache_of(platform)["sites"]["method"] == method

        wait_until(lambda: is_at("north", "search"), "search's plan")
        assert "was trained for these sites and links" in cache_of(platform)["sites"]["fallback"]
        assert platform.log.count("placed by search, not cnn") == 1

        exported = platform.request("GET", "/v1/cache/placement", "admin").json()
        exported["flows"]["cars[a]"]["access"] = {"north": 0.5, "south": 0.5}
        ModelStore(tmp_path / "models").keep(PlacementProblem.model_validate(exported), biased([9, 1, 1]))
        wait_until(lambda: is_at("north", "cnn"), "the networks' plan")
        assert cache_of(platform)["sites"]["fallback"] is None


@pytest.mark.slow
@pytest.mark.xdist_group("tensorflow")
def test_nimblecache_trains_across_the_sites_and_keeps_its_model_over_a_restart(tmp_path):
    cache = {"allocator": "nimblecache", "allocation": {"period": "100ms", "training": "federated"}}
    with on_three_sites(
        tmp_path, "split", window="1h", services={"Car": {"target": 0.9}}, **cache
    ) as running:
        platform, checkpoint = running[0], running[0].data_dir / "checkpoints/nimblecache.npz"
        query = "pull (c.speed) define entity c is from Car where c.vin in $vins"

        def has_quotas():
            platform.ask(query, params={"vins": [f"v{number}" for number in range(60)]}).raise_for_status()
            return all(site["quotas"].get("Car") for site in cache_of(platform)["sites"]["servers"])

        def saved():
            platform.stop()
            with np.load(checkpoint) as archive:
                return dict(archive)

        wait_until(lambda: has_quotas() and "nimblecache has trained" in platform.log, "a training", 240)
        before = saved()
        assert before["sites"].tolist() == list(NAMES)
        platform.start()
        wait_until(has_quotas, "quotas", 120)
        after = saved()
        assert after["periods"][0] > before["periods"][0] and "afresh" not in platform.log
        np.testing.assert_equal(after["weights_0"], before["weights_0"])
