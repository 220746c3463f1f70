import asyncio
import json

from acoca.subscriptions import lease
from tests.support.rig import until

LOW = "push (p.free) when p.free < 10 define entity p is from Park"


def frees(events):
    return [(sequence, answer["results"]["p"][0]["free"]) for sequence, answer in events]


async def test_one_evaluates_any_serves_and_a_clean_stop_hands_over(world, gateway, monkeypatch):
    monkeypatch.setattr(lease, "LEASE_S", 3600)
    created = await gateway.subscribe(LOW)
    await until(lambda: gateway.charges)
    other = await world.gateway()
    listener = await other.listen(created)
    await world.refresh(6, gateway)
    await listener.first(2)
    assert other.samples == []
    await gateway.stop()
    await until(lambda: other.samples)
    await world.refresh(7, other)
    assert frees(await listener.first(3)) == [(1, 5), (2, 6), (3, 7)]
    assert (len(gateway.charges), len(other.charges)) == (2, 1)


async def test_a_successor_knows_that_the_condition_had_lapsed(world, gateway):
    created = await gateway.subscribe(LOW)
    await until(lambda: gateway.charges)
    await world.refresh(20, gateway)
    await world.refresh(21, gateway)
    await gateway.stop()
    world.feeds.routes["park"] = {"free": 5}
    world.rig.clock.skipped_s += 60
    listener = await (await world.gateway()).listen(created)
    assert frees(await listener.first(2)) == [(1, 5), (2, 5)]


async def test_a_frozen_owner_is_replaced_and_adds_nothing_when_it_thaws(world, monkeypatch):
    monkeypatch.setattr(lease, "RENEW_S", 3600)
    monkeypatch.setattr(lease, "LEASE_S", 0.05)
    frozen = await world.gateway()
    created = await frozen.subscribe(LOW)
    await frozen.shown(created, lambda view: view["notifications"])
    thawed, versions = asyncio.Event(), frozen.records.documents.versions

    async def blind(kind):
        await thawed.wait()
        return await versions(kind)

    # It evaluates on, in the belief that it is the owner.
    frozen.records.documents.versions = blind
    other = await world.gateway()
    await until(lambda: other.samples)
    await world.refresh(6, other)
    await until(lambda: b"6" in frozen.samples[-1].answer.results_json)
    assert frees(await (await other.listen(created)).first(2)) == [(1, 5), (2, 6)]
    monkeypatch.setattr(lease, "LEASE_S", 3600)
    thawed.set()
    assert (await frozen.call("GET")).json()["subscriptions"][0]["notifications"] == 2
    assert (len(frozen.charges), len(other.charges)) == (1, 1)


async def test_deleting_at_another_gateway_ends_streams_and_leaves_nothing(world, gateway):
    created = await gateway.subscribe(LOW.replace("define", "every 10ms define"))
    listener = await gateway.listen(created)
    await listener.first(2)
    assert (await (await world.gateway()).call("DELETE", f"/{created['id']}")).status_code == 204
    await until(lambda: listener.ended)
    records, kinds = gateway.records, ("subscription", "subscription-progress", "gateway-lease")
    async with asyncio.timeout(10):
        while any([await records.documents.versions(kind) for kind in kinds]):
            await asyncio.sleep(0.01)
        while await records.notifications.spans([created["id"]]):
            await asyncio.sleep(0.01)


async def test_a_subscription_in_a_newer_format_is_left_untouched(gateway):
    documents, name = gateway.records.documents, "sub_" + "0" * 24
    template = await documents.get("subscription", (await gateway.subscribe(LOW))["id"])
    newer = json.dumps(json.loads(template.body) | {"format": 2, "id": name, "owner": ""}).encode()
    version = await documents.swap("subscription", name, None, newer)
    await gateway.shown(await gateway.subscribe(LOW), lambda view: view["notifications"])
    assert (await gateway.call("DELETE", f"/{name}", "admin-key")).status_code == 404
    assert (await documents.versions("subscription"))[name] == version
