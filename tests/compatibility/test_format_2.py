"""What was stored after the first specimen. When one of these fails, fix the code, not the specimen."""

import json
import sqlite3
from contextlib import closing
from decimal import Decimal
from pathlib import Path

import pytest
from bson import json_util
from pymongo import MongoClient

from acoca.agent.planner import checkpoint
from acoca.client import Client
from acoca.interfaces.records import Totals
from acoca.records.keyring import KEY_VARIABLE, Keyring
from acoca.sim.loop import run_virtual, virtual_clock
from tests.compatibility import stored_2
from tests.compatibility.stored import ADMIN_KEY
from tests.compatibility.stored_2 import ENCRYPTION_KEY, pull
from tests.compatibility.test_ledger_migration import totals_after
from tests.compatibility.test_promises import as_of, unpack
from tests.support.feeds import feeds_in_thread
from tests.support.mongo import mongo_url  # noqa: F401
from tests.support.platform import Platform, wait_until
from tests.support.virtual import running_town

SPECIMEN = Path(__file__).with_name("format-2.tar.xz")
THEN, NOW = 7, 8  # what the feeds give

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("format-2")]


@pytest.fixture
def seen(tmp_path):
    return unpack(tmp_path, SPECIMEN)


@pytest.fixture(scope="module")
def platform(tmp_path_factory):
    folder = tmp_path_factory.mktemp("specimen")
    refresh_token = unpack(folder, SPECIMEN)["refresh_token"]
    with feeds_in_thread() as feeds, pytest.MonkeyPatch.context() as patch:
        config, login = stored_2.serve_feeds(feeds, NOW)
        login.refresh_token = refresh_token
        patch.setenv(KEY_VARIABLE, ENCRYPTION_KEY)
        with Platform(config, folder) as running:
            yield running


def free(platform, kind, n=1):
    return platform.ask(pull(kind, n)).raise_for_status().json()["results"]["x"][0]["free"]


def test_the_ledger_and_the_journal_say_who_caused_each_call(platform, seen, tmp_path):
    assert any(b'"ferries"' in path.read_bytes() for path in tmp_path.glob("data/journal/*"))
    platform.settled_ledger(2, consumer="ferries")
    with Client(platform.url, key=ADMIN_KEY) as client:
        rows = client.ledger(by=["consumer"], until=seen["made_at"] + 3600).rows
    bill = {row.consumer: (row.queries, row.caused_cost) for row in rows if row.queries}
    assert bill["ann"] == (7, Decimal("2.8"))
    assert (bill["thrifty"], bill["ferries"]) == ((1, Decimal("0.4")), (2, Decimal("0.4")))


def test_the_cache_is_served_but_for_what_was_purged(platform):
    assert [free(platform, "Park", n) for n in (1, 2, 3)] == [THEN, NOW, THEN]
    assert free(platform, "Purged") == NOW
    assert stored_2.ask_proxy(platform).json() == {"free": THEN}


@pytest.mark.parametrize(
    ("kind", "consumer", "limit"),
    [
        ("Metered", "ann", "its budget"),
        ("Rationed", "ann", "its rate_limit"),
        ("Park", "thrifty", "consumer's budget"),
    ],
)
def test_what_was_spent_stays_spent(platform, kind, consumer, limit):
    assert limit in platform.ask(pull(kind, 9), f"test-{consumer}-key").json()["detail"]


def test_the_rotated_refresh_token_is_used(platform):
    assert free(platform, "Private", 9) == NOW


def test_a_providers_counter_goes_on(platform):
    counted = 'acoca_provider_requests_total{provider="metered"} 1.0'
    wait_until(lambda: counted in platform.request("GET", "/metrics").text, counted, timeout_s=15)


def test_encrypted_documents_read_as_they_did(platform, seen, tmp_path):
    for path, earlier in seen["replies"].items():
        assert as_of(earlier, platform.request("GET", path, ADMIN_KEY).json()) == earlier, path
    with closing(sqlite3.connect(tmp_path / "data" / "records.sqlite")) as records:
        stored = records.execute("SELECT kind, name, body FROM documents").fetchall()
    keyring = Keyring({KEY_VARIABLE: ENCRYPTION_KEY})
    for secret in (b"test-feed-key", seen["webhook_secret"].encode()):
        assert not any(secret in body for _, _, body in stored)
        assert any(secret in keyring.decrypt(*document)[0] for document in stored)


def test_the_planner_takes_up_all_of_its_checkpoint(seen, tmp_path):
    path = tmp_path / "data" / "checkpoints" / checkpoint.FILE_NAME
    before = json.loads(path.read_text())
    assert all(before[part] for part in ("days", "rates", "streams", "quotas"))

    async def restart():
        async with (
            running_town(stored_2.PLANNED) as town,
            checkpoint.checkpointed(town.platform.policy, path.parent, virtual_clock),
        ):
            path.unlink()

    run_virtual(restart())
    assert as_of(before, json.loads(path.read_text())) == before


async def test_the_ledger_on_mongodb(seen, tmp_path, mongo_url):  # noqa: F811
    with MongoClient(mongo_url) as client:
        for name, rows in json_util.loads((tmp_path / "mongo.json").read_text()).items():
            client.get_default_database()[name].insert_many(rows)
    whole, ann, ferries = await totals_after(tmp_path / "empty", mongo_url)
    assert (whole.retrievals, whole.retrieval_cost_micros) == (1, 400_000)
    assert (ann, ferries) == (
        Totals(caused_retrievals=1, caused_cost_micros=300_001),
        Totals(caused_cost_micros=99_999),
    )
