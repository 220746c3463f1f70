"""Makes a specimen of what a user has stored, by a real run: python -m tests.compatibility.stored ARCHIVE

A released specimen is never made again. A new format gets a new one beside it.
"""

import asyncio
import json
import random
import sqlite3
import sys
import tarfile
import tempfile
import time
from contextlib import closing
from pathlib import Path

import numpy as np

from acoca.agent.acoca_paper import checkpoint
from acoca.agent.acoca_paper.factory import open_learning_policy
from acoca.cli.views.training import train
from acoca.config import Config, LiveConfig
from acoca.placement.cnn.image import Scene
from acoca.placement.problem import PlacementProblem
from acoca.policies import AGENTS
from acoca.records.model_store import ModelStore
from tests.support.feeds import feeds_in_thread
from tests.support.platform import Platform, wait_until

LEARNING_AGENTS = [name for name, spec in AGENTS.items() if spec.explores]
ADMIN_KEY, FERRIES_KEY = "test-admin-key", "test-ferries-key"
PROBLEM = {
    "alpha": 1,
    "beta": 1,
    "origin_hops": 12,
    "links": [{"between": ["north", "hub"], "capacity": 80}],
    "sites": {"hub": {"capacity": 400}, "north": {"capacity": 120}},
    "flows": {"maps": {"size": 30, "rate": 4, "access": {"north": 1}}},
}
_SLA = {"freshness": 0.5, "deadline": "1m", "price": 1.200001, "penalty": 2}
_SITUATION = (
    'create sFunction roomy is on Park as p { "roomy": '
    "{ p.free: { ranges: [{value: [5;100), belief: 1}], weight: 1 } } }"
)


def pull(kind):
    return f"pull (x.free) define entity x is from {kind}"


def serve_feeds(feeds):
    """Gives the configuration that uses them. Its limits of age outlast the specimen."""
    providers = {
        name: {"type": name.title(), "url": f"{feeds.url}/{name}", "entity": "nörd", "cost": 0.4}
        | {"attributes": {"free": {"lifetime": "1h"}}}
        for name in ("park", "watched", "metered", "late")
    }
    providers["metered"]["budget"] = "0.4/36500d"
    feeds.routes |= {name: {"free": 7} for name in providers}
    return {
        "admin_key": ADMIN_KEY,
        "cache": {"agent": "cache-all"},
        "history": {"retention": "36500d"},
        "slas": {"gold": _SLA},
        "consumers": {name: {"key": f"test-{name}-key", "slas": ["gold"]} for name in ("ann", "revoked")},
        "providers": providers,
    }


def learning_policy(agent, checkpoints):
    config = LiveConfig(Config.model_validate({"cache": {"agent": agent}, "providers": {}}))
    return open_learning_policy(config, random.Random(1), checkpoints)


def _use(platform):
    """Gives the replies to what was stored, by their paths."""

    def admin(method, path, **request):
        return platform.request(method, path, ADMIN_KEY, **request).raise_for_status()

    added = platform.config["providers"]["park"] | {"type": "Pier", "url": "https://feeds.example/pier"}
    admin("PUT", "/v1/providers/pier", json=added | {"headers": {"X-Key": "test-feed-key"}})
    admin("PUT", "/v1/slas/bronze", json=_SLA | {"price": 0.25})
    admin("PUT", "/v1/consumers/ferries", json={"key": FERRIES_KEY, "slas": ["bronze"]})
    admin("POST", "/v1/situations", content=_SITUATION)
    admin("DELETE", "/v1/consumers/revoked")
    for kind in ("Park", "Park", "Metered"):
        platform.ask(pull(kind)).raise_for_status()
    push = {"query": "push (x.free) when x.free > $n define entity x is from Watched", "params": {"n": 1}}
    subscription = admin("POST", "/v1/subscriptions", json=push).headers["Location"]
    history = "/v1/history?type=Park&id=n%C3%B6rd&attribute=free"
    wait_until(lambda: admin("GET", subscription).json()["notifications"], "a notification")
    wait_until(lambda: admin("GET", history).json()["points"], "a reading in history")
    paths = [
        "/v1/providers/pier",
        "/v1/slas",
        "/v1/consumers",
        "/v1/situations",
        "/v1/subscriptions",
        history,
    ]
    return {path: admin("GET", path).json() for path in paths}


def _die_with_charges_in_the_journal(platform):
    with closing(sqlite3.connect(platform.data_dir / "records.sqlite", timeout=30)) as records:
        records.execute("BEGIN IMMEDIATE")  # so that nothing can be shipped
        for _ in range(2):
            platform.ask(pull("Late"), FERRIES_KEY).raise_for_status()
        platform.kill()


async def _write_checkpoints(folder):
    """With the real layout, and one number throughout each array, since real weights take megabytes."""
    for agent in LEARNING_AGENTS:
        async with learning_policy(agent, folder):
            pass
        path, found = folder / f"{agent}.npz", []
        checkpoint.load(path, found.append)
        arrays = [np.full_like(array, index / 1024) for index, array in enumerate(found[0].arrays)]
        checkpoint.write(path, checkpoint.Checkpoint(arrays, 0.125, 0.25))


def anonymous(member):
    is_lasting = not member.name.endswith(("-shm", ".lock"))
    return member.replace(uid=0, gid=0, uname="", gname="", deep=False) if is_lasting else None


def main(archive_path):
    with tempfile.TemporaryDirectory() as scratch, feeds_in_thread() as feeds:
        folder = Path(scratch)
        with Platform(serve_feeds(feeds), folder) as platform:
            seen = {"replies": _use(platform), "made_at": time.time()}
            platform.stop()
            platform.start()
            _die_with_charges_in_the_journal(platform)
        asyncio.run(_write_checkpoints(folder / "data" / "checkpoints"))
        problem = PlacementProblem.model_validate(PROBLEM)
        model = train(problem, cases=16, seed=0)
        ModelStore(folder / "models").keep(problem, model)
        seen["prediction"] = model.predict(Scene(problem)).tolist()
        (folder / "seen.json").write_text(json.dumps(seen))
        with tarfile.open(archive_path, "x:xz") as archive:
            for name in ("data", "models", "seen.json"):
                archive.add(folder / name, name, filter=anonymous)


if __name__ == "__main__":
    main(sys.argv[1])
