"""The embedded cache across restarts, and failing writes as an operator sees them."""

import json
import sqlite3
from contextlib import closing

import pytest

from tests.support.platform import Platform, wait_until
from tests.support.providers import listing
from tests.support.servers import valkey

QUERY = "pull (p.free) define entity p is from Park"
ADMIN = "admin-key"

pytestmark = [pytest.mark.slow, pytest.mark.parametrize("mode", ["single", "split"])]


def configured(feeds, lifetime="1h", **cache):
    feeds.routes["parks"] = {"rows": [{"id": "north", "free": 1}]}
    parks = listing({"free": lifetime}, url=f"{feeds.url}/parks", cost=1)
    return {"admin_key": ADMIN, "cache": cache, "providers": {"parks": parks}}


def has_series(platform, line):
    return f"\n{line}\n" in platform.request("GET", "/metrics", ADMIN).text


def degraded(platform):
    return platform.request("GET", "/readyz").json()["degraded"]


def test_what_was_paid_for_outlasts_a_stop_and_a_kill_but_not_its_provider(feeds, tmp_path, mode):
    config, before = configured(feeds), feeds.total_calls
    with Platform(config, tmp_path, mode) as platform:
        platform.ask(QUERY, ADMIN).raise_for_status()
        for end in (platform.stop, platform.kill):
            end()
            platform.start()
            assert platform.ask(QUERY, ADMIN).json()["meta"]["status"] == "fresh"
            assert feeds.total_calls == before + 1
            wait_until(lambda: has_series(platform, "acoca_cache_entities 1.0"), "adoption")
        platform.stop()
        feeds.routes["other"] = {"rows": [{"id": "east", "free": 2}, {"id": "west", "free": 3}]}
        config["providers"]["parks"]["url"] = f"{feeds.url}/other"
        platform.config_path.write_text(json.dumps(config))
        platform.start()
        assert [row["free"] for row in platform.ask(QUERY, ADMIN).json()["results"]["p"]] == [2, 3]
        wait_until(lambda: has_series(platform, "acoca_cache_entities 2.0"), "only the new entities")


def test_a_full_cache_and_failing_history_are_degraded_until_it_is_over(feeds, tmp_path, mode):
    with valkey(password="hunter2") as server:
        config = configured(feeds, "10ms", url=f"redis://:hunter2@127.0.0.1:{server.port}")
        with Platform(config, tmp_path, mode) as platform:

            def shows(*names):
                platform.ask(QUERY, ADMIN).raise_for_status()
                series = [f'acoca_up{{service="{n}"}} {float(n not in names)}' for n in ("cache", "records")]
                return degraded(platform) == list(names) and all(has_series(platform, s) for s in series)

            wait_until(shows, "health")
            server.redis.config_set("maxmemory", 1)
            wait_until(lambda: shows("cache"), "a degraded cache", 15)
            server.redis.config_set("maxmemory", 0)
            wait_until(shows, "the cache's recovery", 15)
            with closing(sqlite3.connect(platform.data_dir / "history.sqlite", timeout=30)) as history:
                tables = history.execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall()
                triggers = [name for (name,) in tables if not name.startswith("sqlite_")]
                for name in triggers:
                    history.execute(
                        f"CREATE TRIGGER refuse_{name} BEFORE INSERT ON {name} "
                        "BEGIN SELECT RAISE(FAIL, 'no room'); END"
                    )
                feeds.routes["parks"] = {"rows": [{"id": "north", "free": 2}]}
                wait_until(lambda: shows("records"), "degraded records", 15)
                for name in triggers:
                    history.execute(f"DROP TRIGGER refuse_{name}")
            wait_until(shows, "the records' recovery", 15)
            assert (platform.log.count("OOM"), platform.log.count("no room")) == (1, 1)
            assert "hunter2" not in platform.log
