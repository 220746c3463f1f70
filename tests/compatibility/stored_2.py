"""Makes the second specimen, by a real run: python -m tests.compatibility.stored_2 FOLDER

It holds what was stored after the first: see "Stored formats" in docs/reference/compatibility.md. Like
the first, it is never made again.
"""

import asyncio
import json
import os
import shutil
import sqlite3
import sys
import tarfile
import tempfile
import time
from contextlib import closing
from pathlib import Path

from bson import json_util

from acoca.agent.planner.checkpoint import checkpointed
from acoca.config import Config
from acoca.records.factory import open_records
from acoca.records.keyring import KEY_VARIABLE
from acoca.sim.loop import run_virtual, virtual_clock
from tests.compatibility.stored import ADMIN_KEY, anonymous
from tests.support.feeds import feeds_in_thread
from tests.support.mongo import Mongod
from tests.support.oauth2 import FIRST_REFRESH_TOKEN, OAuth2Server
from tests.support.platform import Platform, wait_until
from tests.support.virtual import running_town, source

ENCRYPTION_KEY = "the-key-of-the-specimen-and-no-secret"
PLANNED = {name: source(240, cost=0.3, rate_limit="100000/1d") for name in "ab"}
SHARED_RETRIEVAL = (1_800_000_000, "park", 400_000, (("ann", 300_001), ("ferries", 99_999)))
_FOREVER = "36500d"
_YEAR_S = 365 * 86_400


class _PlatformLastYear(Platform):
    """So that what it stores is in the past on any machine whose clock is roughly right."""

    program = (
        sys.executable,
        "-c",
        f"import time; now = time.time; time.time = lambda: now() - {_YEAR_S}\n"
        "from acoca.cli.main import main; main()",
    )


def pull(kind, n=1):
    return f"pull (x.free) define entity x is from {kind} where x.n = {n}"


def serve_feeds(feeds, free):
    """Gives the configuration that uses them, and their OAuth2 server.

    A URL is part of its cache key. So the feeds, whose port varies, are reached as an HTTP proxy.
    """
    login = OAuth2Server(feeds, time.time)
    feeds.routes |= {"": {"free": free}, "private": login.guard({"free": free})}
    paid = {"proxy": feeds.url, "cost": 0.4}
    providers = {
        name: {"type": name.title(), "url": f"http://feeds.example/{name}/{{n}}", **paid}
        | {"attributes": {"free": {"lifetime": _FOREVER}}}
        for name in ("park", "purged", "metered", "rationed", "private", "late")
    }
    providers["metered"]["budget"] = f"0.4/{_FOREVER}"
    providers["rationed"]["rate_limit"] = f"1/{_FOREVER}"
    providers["private"] |= {
        "url": f"{feeds.url}/private/{{n}}",
        "auth": {"oauth2": login.settings | {"refresh_token": FIRST_REFRESH_TOKEN}},
    }
    del providers["private"]["proxy"]
    consumers = {
        name: {"key": f"test-{name}-key", "slas": ["gold"]} for name in ("ann", "thrifty", "ferries")
    }
    consumers["thrifty"]["budget"] = f"0.4/{_FOREVER}"
    config = {
        "admin_key": ADMIN_KEY,
        "cache": {"agent": "cache-all"},
        "push": {"callback_hosts": ["127.0.0.1"]},
        "slas": {"gold": {"freshness": 0.5, "deadline": "1m", "price": 1.200001, "penalty": 2}},
        "consumers": consumers,
        "providers": providers,
        "proxies": {"sky": {"url": "http://feeds.example/sky", "max_age": _FOREVER, **paid}},
    }
    return config, login


def ask_proxy(platform):
    return platform.request("GET", "/proxy/sky/now", "a-client's-token", {"Acoca-Key": "test-ann-key"})


def _admin(platform, method, path, **request):
    reply = platform.request(method, path, ADMIN_KEY, **request)
    assert reply.is_success, reply.text
    return reply


def _fill_the_cache(platform):
    for query in (pull("Park", 1), pull("Park", 2), pull("Purged"), pull("Metered"), pull("Rationed")):
        platform.ask(query).raise_for_status()
    platform.ask(pull("Private")).raise_for_status()
    platform.ask(pull("Park", 3), "test-thrifty-key").raise_for_status()
    ask_proxy(platform).raise_for_status()
    wait_until(lambda: len(_admin(platform, "GET", "/v1/cache").json()["items"]) == 8, "all to be cached")
    wait_until(lambda: 'provider="park"} 3' in _admin(platform, "GET", "/metrics").text, "the totals")


def _store_secrets_and_purge(platform, feeds):
    """Gives the replies to what was stored, by their paths."""
    added = {
        "type": "Pier",
        "url": "https://feeds.example/pier/{n}",
        "attributes": {"free": {"lifetime": "1h"}},
    }
    _admin(platform, "PUT", "/v1/providers/pier", json=added | {"headers": {"X-Key": "test-feed-key"}})
    push = "push (x.free) when x.free > 99 define entity x is from Park where x.n = 1"
    made = _admin(platform, "POST", "/v1/subscriptions", content=f'{push} set callback: "{feeds.url}/hook"')
    _admin(platform, "DELETE", "/v1/cache?provider=purged")
    _admin(platform, "DELETE", "/v1/cache?provider=park&bound.n=2")
    replies = {
        path: _admin(platform, "GET", path).json() for path in ("/v1/providers/pier", "/v1/subscriptions")
    }
    return {"replies": replies, "webhook_secret": made.json()["secret"]}


def _die_with_charges_in_the_journal(platform):
    with closing(sqlite3.connect(platform.data_dir / "records.sqlite", timeout=30)) as records:
        records.execute("BEGIN IMMEDIATE")  # so that nothing can be shipped
        for _ in range(2):
            platform.ask(pull("Late"), "test-ferries-key").raise_for_status()
        platform.kill()


async def _teach_the_planner(folder):
    async with running_town(PLANNED) as town, checkpointed(town.platform.policy, folder, virtual_clock):
        await asyncio.gather(town.demand("a", 0.003, 30 * 3600), town.poll("b", 3600, 30))


async def _write_to_mongodb(url, folder):
    async with open_records(
        Config.model_validate({"providers": {}, "records": {"url": url}}), folder, "all"
    ) as records:
        records.journal.retrieval(*SHARED_RETRIEVAL)


def _dump_of_mongodb(folder):
    folder.mkdir()
    with Mongod(folder) as mongod, mongod.client() as client:
        asyncio.run(_write_to_mongodb(mongod.url(), folder / "data"))
        db = client.get_default_database()
        dump = {name: rows for name in sorted(db.list_collection_names()) if (rows := list(db[name].find()))}
    return json_util.dumps(dump, json_options=json_util.CANONICAL_JSON_OPTIONS)


def main(into):
    os.environ[KEY_VARIABLE] = ENCRYPTION_KEY
    with tempfile.TemporaryDirectory() as scratch, feeds_in_thread() as feeds:
        folder, (config, login) = Path(scratch), serve_feeds(feeds, 7)
        with _PlatformLastYear(config, folder) as platform:
            _fill_the_cache(platform)
            platform.stop()
            shutil.copytree(folder / "data" / "cache", folder / "unpurged")
            platform.start()
            seen = _store_secrets_and_purge(platform, feeds) | {"refresh_token": login.refresh_token}
            platform.settled_ledger(8)
            _die_with_charges_in_the_journal(platform)
        # With the cache as it was before the purges, only their record keeps its copies from being served.
        shutil.rmtree(folder / "data" / "cache")
        (folder / "unpurged").rename(folder / "data" / "cache")
        seen["made_at"] = time.time() - _YEAR_S
        run_virtual(_teach_the_planner(folder / "data" / "checkpoints"))
        (folder / "seen.json").write_text(json.dumps(seen))
        (folder / "mongo.json").write_text(_dump_of_mongodb(folder / "mongo"))
        with tarfile.open(Path(into) / "format-2.tar.xz", "x:xz") as archive:
            for name in ("data", "mongo.json", "seen.json"):
                archive.add(folder / name, name, filter=anonymous)


if __name__ == "__main__":
    main(sys.argv[1])
