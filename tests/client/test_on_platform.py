"""Both clients against a real `acoca serve`."""

import asyncio
import itertools
import re
import subprocess
import sys
import time
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from pathlib import Path

import pytest

from acoca import client as acoca
from tests.support.feeds import Reply, feeds_in_thread
from tests.support.platform import Platform, wait_until

pytestmark = pytest.mark.xdist_group("client")

PULL = "pull (p.free) define entity p is from CarPark where p.free > $least"
PUSH = "push (p.free) when p.free > 0 every 100ms define entity p is from CarPark"
PRICE = "123456.000001"


@pytest.fixture(scope="module")
def feeds():
    with feeds_in_thread() as server:
        server.routes |= {"parks": [{"id": "north", "free": 7}], "down": Reply(500), "hook": {}}
        yield server


@pytest.fixture(scope="module")
def platform(feeds, tmp_path_factory):
    provider = {"id": "id", "items": "@", "attributes": {"free": {"lifetime": "1h"}}}
    config = {
        "admin_key": "test-admin-key",
        "push": {"callback_hosts": ["127.0.0.1"]},
        "slas": {name: {"freshness": 0.5, "deadline": "1m", "price": 1, "penalty": 1} for name in "ab"}
        | {"gold": {"freshness": 0.5, "deadline": "1m", "price": float(PRICE), "penalty": 1}},
        "consumers": {"ann": {"key": "test-ann-key", "slas": ["a", "gold"]}},
        "providers": {
            "parks": provider | {"type": "CarPark", "url": f"{feeds.url}/parks"},
            "down": provider | {"type": "Ruin", "url": f"{feeds.url}/down"},
        },
    }
    with Platform(config, tmp_path_factory.mktemp("client")) as running:
        yield running


@pytest.fixture
async def client(connect, platform):
    async with connect(platform.url, key="test-ann-key") as connected:
        yield connected


_numbers = itertools.count()


def new_consumer(platform, **entry):
    entry |= {"name": f"a&b ü{next(_numbers)}", "slas": ["gold"]}
    return platform.request("POST", "/v1/consumers", "test-admin-key", json=entry).raise_for_status().json()


async def test_a_query_takes_parameters_and_an_sla(client):
    answer = await client.query(PULL, params={"least": Decimal("6.5")}, sla="gold")
    assert answer.results == {"p": [{"id": "north", "free": 7}]}
    assert (answer.meta.status, answer.meta.valid, answer.meta.sla) == ("fresh", True, "gold")
    assert (await client.query(PULL, params={"least": 7})).results == {"p": []}


async def test_each_refusal_has_its_type_and_its_facts(client, connect, platform):
    with pytest.raises(acoca.BadRequest, match="free") as wrong:
        await client.query("pull (p.free)\ndefine entity p is from CarPark where p.fre > 1")
    assert (wrong.value.status, wrong.value.line, wrong.value.column) == (400, 2, 41)
    with pytest.raises(acoca.Forbidden):
        await client.query(PULL, params={"least": 0}, sla="b")
    with pytest.raises(acoca.ProvidersFailed):
        await client.query("pull (r.free) define entity r is from Ruin")
    async with connect(platform.url, key="wrong") as stranger:
        with pytest.raises(acoca.Unauthorized):
            await stranger.ledger()
    async with connect(platform.url, key=new_consumer(platform, rate_limit="1/1h")["key"]) as hasty:
        await hasty.query(PULL, params={"least": 0})
        with pytest.raises(acoca.TooManyRequests) as limited:
            await hasty.query(PULL, params={"least": 0})
    assert 0 < limited.value.retry_after <= 3600


async def test_the_ledger_is_exact(connect, platform):
    consumer, since = new_consumer(platform), datetime.now(UTC) - timedelta(seconds=2)
    async with connect(platform.url, key=consumer["key"]) as client:
        for _ in range(3):
            await client.query(PULL, params={"least": 0})
        platform.settled_ledger(3, consumer=consumer["name"])
        ledger = await client.ledger(
            consumer=consumer["name"], since=since, by=["consumer", "sla"], bucket=timedelta(days=1)
        )
        assert (await client.ledger(until=since)).queries == 0
    assert (ledger.queries, ledger.earnings, ledger.return_) == (3, 3 * Decimal(PRICE), 3 * Decimal(PRICE))
    assert type(ledger.penalties) is Decimal
    row = ledger.rows[0]
    assert (row.consumer, row.sla, row.provider, row.start.hour) == (consumer["name"], "gold", None, 0)


async def test_a_subscription_is_taken_up_again_and_deleted_on_leaving(client):
    async with await client.subscribe(PUSH) as first:
        event = await anext(first)
        assert (event.subscription, event.id, event.answer.results["p"][0]["free"]) == (first.id, 1, 7)
        await first.close()
        assert [event async for event in first] == []
        second = client.subscription(first.id, after=1)
        assert (await anext(second)).id == 2
    with pytest.raises(acoca.NotFound):
        async for _ in second:
            pass
    await second.delete()


@pytest.mark.slow
async def test_events_end_with_their_subscription(client):
    until = (datetime.now(UTC) + timedelta(seconds=1)).isoformat()
    async with await client.subscribe(PUSH.replace("define", f"until '{until}' define")) as subscription:
        ids = [event.id async for event in subscription]
    assert ids == list(range(1, len(ids) + 1)) != []


@pytest.mark.slow
async def test_no_event_is_lost_or_repeated_when_the_platform_restarts(platform):
    async with (
        acoca.AsyncClient(platform.url, key="test-ann-key") as client,
        await client.subscribe(PUSH) as subscription,
    ):
        ids = [(await anext(subscription)).id]
        platform.stop()
        restart = asyncio.create_task(asyncio.to_thread(platform.start))
        async for event in subscription:
            ids.append(event.id)
            if restart.done():
                break
        await restart
    assert ids == list(range(1, len(ids) + 1))


def test_a_real_webhook_is_verified_and_an_altered_or_old_one_is_not(platform, feeds, monkeypatch):
    text = f'{PUSH} set callback: {{"url": "{feeds.url}/hook"}}'
    with acoca.Client(platform.url, key="test-ann-key") as client, client.subscribe(text) as subscription:
        call = wait_until(lambda: feeds.calls["hook"], "a callback")[0]
    event = acoca.verify_webhook(subscription.secret, call.headers, call.body)
    assert (event.subscription, event.id, event.answer.meta.valid) == (subscription.id, 1, True)
    for headers, body in ((call.headers, call.body + b" "), ({"webhook-signature": "é"}, call.body)):
        with pytest.raises(acoca.BadSignature, match="wrong"):
            acoca.verify_webhook(subscription.secret, headers, body)
    later = time.time() + 400
    monkeypatch.setattr(time, "time", lambda: later)
    with pytest.raises(acoca.BadSignature, match="within 300 s"):
        acoca.verify_webhook(subscription.secret, call.headers, call.body)


def test_the_documented_examples_run_and_load_no_service(platform):
    page = (Path(__file__).parents[2] / "docs/reference/client.md").read_text()
    script = "\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL))
    script = script.replace("availability", "free").replace('"http://127.0.0.1:8080"', repr(platform.url))
    script += "\nimport sys; print(*sys.modules)"
    ran = subprocess.run(
        [sys.executable, "-Werror", "-c", script],
        env={"ACOCA_KEY": "test-ann-key"},
        capture_output=True,
        text=True,
    )
    assert (ran.returncode, ran.stderr) == (0, "")
    assert "north 7" in ran.stdout
    loaded = ran.stdout.splitlines()[-1].split()
    assert {name.split(".")[1] for name in loaded if name.startswith("acoca.")} == {"client"}
    assert not {"fastapi", "grpc", "numpy", "pydantic"} & set(loaded)
