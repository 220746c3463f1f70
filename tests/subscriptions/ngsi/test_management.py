"""Creating, listing, reading, updating and deleting NGSIv2 subscriptions."""

import asyncio
import itertools
import json
from pathlib import Path

import pytest

from acoca.interfaces.notifications import Notification
from acoca.subscriptions import ownership


def refusal(reply):
    return f"{reply.status_code} {reply.json()['error']}: {reply.json()['description']}"


async def test_it_reads_back_as_written_and_takes_what_was_read(broker):
    condition = {"attrs": ["free"], "expression": {"q": "free<9"}}
    await broker.subscribe(condition, description="Füll", expires="2040-01-01T14:00:00.00Z", throttling=5)
    usual = {"attrs": [], "attrsFormat": "normalized", "onlyChangedAttrs": False, "covered": False}
    expected = {
        "id": broker.id,
        "description": "Füll",
        "subject": {"entities": [{"idPattern": ".*", "type": "Park"}], "condition": condition},
        "notification": {"http": {"url": broker.hook}, **usual},
        "expires": "2040-01-01T14:00:00.000Z",
        "throttling": 5,
        "status": "active",
    }
    assert await broker.shown() == expected
    await broker.update(**expected | {"notification": expected["notification"] | {"timesSent": 7}})
    await asyncio.gather(broker.update(throttling=1.5), broker.update(description="Both"))
    assert await broker.shown() == expected | {"throttling": 1.5, "description": "Both"}


async def test_lists_are_paged_and_kept_apart_by_consumer_service_and_path(broker):
    def tenant(path):
        return {"Fiware-Service": "city", "Fiware-ServicePath": path}

    made = [await broker.subscribe(headers=tenant(path), status="inactive") for path in ("/a", "/b", "/a/")]
    push = await broker.gateway.subscribe("push (p.free) every 1h define entity p is from Park")

    async def listed(query="", **request):
        reply = await broker.call("GET", query, **request)
        return [each["id"] for each in reply.json()], reply.headers.get("Fiware-Total-Count")

    assert await listed("/?options=count&limit=1&offset=1", headers=tenant("")) == (made[1:2], "3")
    assert await listed(headers=tenant("/a")) == (made[::2], None)
    assert await listed() == ([], None)
    for key in ("bob-key", "admin-key"):
        assert await listed(key=key, headers=tenant("/#")) == ([], None)
    for method in ("GET", "PATCH", "DELETE"):
        for name, key, headers in (
            (made[0], "bob-key", tenant("/a")),
            (made[0], "ann-key", None),
            (push["id"], "ann-key", None),
        ):
            reply = await broker.call(method, f"/{name}", key, headers, json={"status": "active"})
            assert refusal(reply).startswith("404 NotFound")
    assert (await broker.call("GET", key="wrong")).status_code == 401
    assert (await broker.gateway.call("DELETE", f"/{made[0]}", "admin-key")).status_code == 204


@pytest.mark.slow
async def test_what_is_wrong_or_unsupported_is_refused_with_its_cause(broker):
    body, hook = broker.body, broker.hook

    def custom(**fields):
        return body(notification={"httpCustom": {"url": hook, **fields}})

    cases = [
        ([], "JSON object"),
        ({"subject": body()["subject"]}, "`notification`"),
        (body(colour=1), "`colour`"),
        (body(id="mine"), "cannot be set"),
        (body(status="failed"), "$.status"),
        (body(expires="soon"), "ISO 8601"),
        (body(throttling=-1), "throttling"),
        (body(description="x" * 1_025), "$.description"),
        (body(None, [{"type": "Park"}]), "id or an idPattern"),
        (body(None, [{"idPattern": "("}]), "pattern"),
        (body(None, [{"id": "a", "type": "Prak"}]), "'Park'"),
        (body({"attrs": ["fre"]}), "could never notify"),
        (body({"expression": {"q": "free>"}}), "q is wrong"),
        (body({"expression": {"mq": "free.x>1"}}), "mq is not supported"),
        (body({"expression": {"georel": "near"}}), "go together"),
        (body({"alterationTypes": ["entityDelete"]}), "'entityDelete' is not supported"),
        (body(notification={"mqtt": {}}), "notification.mqtt is not supported"),
        (body(notification={"maxFailsLimit": 3}), "maxFailsLimit is not supported"),
        (body(notification={"attrs": ["a"], "exceptAttrs": ["b"]}), "excludes"),
        (body(notification={"attrsFormat": "xml"}), "attrsFormat"),
        (body(notification={"covered": True}), "covered needs"),
        (body(notification={"metadata": ["previousValue"]}), "previousValue"),
        (body(notification={"http": None}), "one of http and httpCustom"),
        (body(notification={"http": {"url": "http://hooks.example/"}}), "push.callback_hosts"),
        (body(notification={"http": {"url": hook, "timeout": 60_000}}), "push.callback_timeout"),
        (custom(payload=None), "payload is not supported"),
        (custom(method="DELETE"), "method"),
        (custom(qs={"a": "${id}"}), "Macros"),
        (custom(headers={"Host": "other"}), "cannot set 'Host'"),
        (custom(headers={"acoca-status": "fresh"}), "cannot set"),
        (custom(headers={"a": "1", "A": "2"}), "twice"),
        (custom(headers={"a": "1%0D%0Ab: 2"}), "printable ASCII"),
    ]
    for sent, cause in cases:
        said = refusal(await broker.call("POST", json=sent))
        assert said.startswith("400 BadRequest")
        assert cause in said
    for name, value in (("Fiware-Service", "a b"), ("Fiware-ServicePath", "/a,/b"), ("Acoca-SLA", "none")):
        assert name.removeprefix("Acoca-") in refusal(
            await broker.call("POST", headers={name: value}, json=body())
        )
    for content in ("{", "[" * 20_000):
        assert refusal(await broker.call("POST", content=content)).startswith("400 ParseError")
    assert (await broker.call("POST", content=" " * 70_000)).status_code == 413
    assert ((await broker.call("GET")).json(), broker.feeds.total_calls) == ([], 0)

    await broker.subscribe()
    before = await broker.shown()
    for sent in (body({"attrs": ["fre"]}), body(notification={"http": {"url": "http://hooks.example/"}}), {}):
        assert (await broker.call("PATCH", f"/{broker.id}", json=sent)).status_code == 400
    assert await broker.shown() == before


async def test_it_counts_towards_the_limits_before_any_provider_is_called(broker, world):
    world.limit(subscriptions_per_consumer=1)
    await broker.subscribe(status="inactive")
    assert "push.subscriptions_per_consumer" in refusal(await broker.call("POST", json=broker.body()))
    assert broker.feeds.total_calls == 0


async def test_one_that_expired_stays_until_it_is_deleted_and_then_leaves_nothing(broker, world):
    await broker.subscribe()
    await broker.change(a={"free": 3})
    await broker.update(expires="2020-01-01T00:00:00Z")
    ended = await broker.gateway.subscribe("push (p.free) every 1h until 1m define entity p is from Park")
    world.rig.clock.skipped_s += ownership.KEPT_AFTER_END_S + 60
    await broker.gateway.shown(ended, lambda view: view["status"] == 404)
    documents = broker.gateway.records.documents
    assert json.loads((await documents.get("subscription", broker.id)).body)["format"] == 3
    assert (await broker.call("DELETE", f"/{broker.id}")).status_code == 204
    kinds = ("subscription", "subscription-progress", "subscription-baseline")
    async with asyncio.timeout(10):
        while any([await documents.versions(kind) for kind in kinds]):
            await asyncio.sleep(0.01)
    assert not await broker.gateway.records.notifications.spans([broker.id])


async def test_one_stored_in_format_3_carries_on(broker, world):
    """The specimen has notified that `a` has 3 free, and has yet to deliver that."""
    stored = json.loads(
        (Path(__file__).parents[2] / "compatibility/ngsi-subscription-format-3.json").read_text()
    )
    broker.id, records, waiting = stored["id"], broker.gateway.records, stored["notification"]
    broker.parks["a"]["free"] = 3
    await records.notifications.append(
        broker.id, Notification(1, waiting["at"], waiting["body"].encode()), 9, 9
    )
    await records.documents.swap(
        "subscription-baseline", broker.id, None, bytes.fromhex(stored["baseline_hex"])
    )
    for kind in ("subscription-progress", "subscription"):
        await records.documents.swap(kind, broker.id, None, stored[kind].encode())
    assert (await broker.shown())["description"] == "nörd"
    broker.age(b={"free": 19})
    await broker.update(notification={"http": {"url": broker.hook}, "attrs": ["free"]})
    assert await broker.values(2) == [("a", 3), ("b", 19)]


async def test_an_update_that_is_overtaken_leaves_the_baseline_of_the_other(broker, world):
    await broker.subscribe()
    sample, watching = broker.gateway.sample, broker.gateway.questions[0].text
    held, released, turns = asyncio.Event(), asyncio.Event(), itertools.count()

    async def in_order(question):
        """The first update waits for the second, and the gateway stops before it evaluates their subject."""
        if question.text != watching and (turn := next(turns)) != 1:
            held.set()
            await (asyncio.Event() if turn else released).wait()
        return await sample(question)

    broker.gateway.sample = in_order
    subject = broker.body({"attrs": ["free"]})["subject"]
    async with asyncio.timeout(20), asyncio.TaskGroup() as group:
        group.create_task(broker.update(subject=subject))
        await held.wait()
        await broker.update(subject=subject)
        released.set()
    await broker.gateway.stop()
    broker.age(a={"free": 3})
    broker.gateway = await world.gateway()
    assert await broker.values(1) == [("a", 3)]
