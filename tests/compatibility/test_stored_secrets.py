"""The released data under an encryption key, in real processes."""

import json
import sqlite3
import stat
from contextlib import closing

import pytest
from pymongo import MongoClient

from acoca.records.keyring import KEY_VARIABLE
from acoca.records.mongo.schema import DOCUMENTS
from tests.compatibility import stored
from tests.compatibility.test_promises import as_of, unpack
from tests.support.feeds import feeds_in_thread
from tests.support.mongo import mongo_url  # noqa: F401
from tests.support.platform import Platform

OLD, NEW = "o" * 32, "n" * 32
PROVIDER_SECRETS = [b"test-feed-key", b"feeds.example/pier"]


def copy_documents(data_dir, collection):
    with closing(sqlite3.connect(data_dir / "records.sqlite")) as records:
        for kind, name, version, body in records.execute("SELECT * FROM documents"):
            collection.insert_one({"_id": {"kind": kind, "name": name}, "version": version, "body": body})


@pytest.mark.slow
@pytest.mark.timeout(300)
@pytest.mark.parametrize(("store", "mode"), [("sqlite", "single"), ("sqlite", "split"), ("mongo", "single")])
def test_released_secrets_are_encrypted_and_rotated(store, mode, tmp_path, monkeypatch, request):
    seen, data_dir = unpack(tmp_path)["replies"], tmp_path / "data"
    secrets, collection = list(PROVIDER_SECRETS), None

    def in_clear():
        if collection is None:
            kept = [path.read_bytes() for path in data_dir.rglob("*") if path.is_file()]
        else:
            kept = [row["body"] for row in collection.find()]
        return [secret for secret in secrets if any(secret in content for content in kept)]

    def serve(*keys):
        monkeypatch.setenv(KEY_VARIABLE, ",".join(keys))
        return Platform(config, tmp_path, mode)

    def read(platform, path):
        return platform.request("GET", path, stored.ADMIN_KEY).raise_for_status().json()

    with feeds_in_thread() as feeds:
        config = stored.serve_feeds(feeds) | {"push": {"callback_hosts": ["127.0.0.1"]}}
        if store == "mongo":
            config["records"] = {"url": request.getfixturevalue("mongo_url")}
            client = MongoClient(config["records"]["url"])
            request.addfinalizer(client.close)
            collection = client.get_default_database()[DOCUMENTS]
            copy_documents(data_dir, collection)

        with serve() as platform:
            callback = json.dumps({"url": f"{feeds.url}/hook"})
            push = f"push (x.free) when x.free > 99 define entity x is from Watched set callback: {callback}"
            made = platform.request("POST", "/v1/subscriptions", stored.ADMIN_KEY, content=push)
            secrets.append(made.raise_for_status().json()["secret"].encode())
            platform.kill()
        assert in_clear() == secrets

        for keys in ([OLD], [NEW, OLD]):
            with serve(*keys) as platform:
                platform.kill()
            assert in_clear() == []
        assert [path for path in data_dir.rglob("*") if stat.S_IMODE(path.stat().st_mode) & 0o077] == []

        for keys, cause in [([], "is not set"), ([OLD], "a key that is not in")]:
            refused = serve(*keys)
            with pytest.raises(AssertionError, match=cause), refused:
                pass
            assert refused.process.returncode == 2

        with serve(NEW) as platform:
            for path in ("/v1/providers/pier", "/v1/slas", "/v1/consumers", "/v1/situations"):
                assert as_of(seen[path], read(platform, path)) == seen[path]
            assert [each["id"] for each in read(platform, "/v1/subscriptions")["subscriptions"]] == [
                seen["/v1/subscriptions"]["subscriptions"][0]["id"],
                made.json()["id"],
            ]
            platform.ask(stored.pull("Park"), stored.FERRIES_KEY).raise_for_status()
