import base64
import hmac
import json

import pytest
from pydantic import ValidationError

from acoca.config.push import PushSettings
from acoca.domain.errors import BadRequest
from acoca.subscriptions.callbacks import allowed_url
from tests.support.feeds import Gate, Reply
from tests.support.rig import until

ALLOWED = PushSettings(callback_hosts=("Hooks.Example", "one.example:443", "[::1]:9000", "bücher.example"))


def low(world, route="hook"):
    callback = json.dumps({"url": f"{world.feeds.url}/{route}"})
    return f"push (p.free) when p.free < 10 define entity p is from Park set callback: {callback}"


def numbers(calls):
    return [int(call.headers["webhook-id"].rpartition("_")[2]) for call in calls]


@pytest.mark.parametrize(
    "url",
    [
        "http://hooks.example:81/a@b",
        "HTTPS://ONE.example/",
        "http://[0::1]:9000",
        "http://xn--bcher-kva.example",
    ],
)
def test_a_listed_host_is_allowed_however_it_is_spelt(url):
    assert allowed_url(url, ALLOWED).absolute


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("http://one.example/", "push.callback_hosts"),
        ("http://hooks.example.other.example/", "push.callback_hosts"),
        ("http://other.example#@hooks.example", "push.callback_hosts"),
        ("http://hooks.example@other.example/", "user or password"),
        ("http://me:hunter2@hooks.example/", "user or password"),
        ("http://other.example\\.hooks.example/", "backslash"),
        ("http://hooks.example/\r\nX: y", "control character"),
        ("ftp://hooks.example/", "http://"),
        ("//hooks.example/", "http://"),
        ("http://hooks.example:99999/", "host and port"),
        ("http://hooks.example/" + "a" * 2048, "longer"),
    ],
)
def test_any_other_url_is_refused(url, cause):
    with pytest.raises(BadRequest, match=cause) as refusal:
        allowed_url(url, ALLOWED)
    assert "hunter2" not in refusal.value.detail


@pytest.mark.parametrize("entry", ["https://a.example", "a.example/x", "*.example", "a.example:99999", ""])
def test_the_allow_list_takes_only_hosts(entry):
    with pytest.raises(ValidationError, match="host or host:port"):
        PushSettings(callback_hosts=(entry,))


async def test_a_callback_is_signed_with_a_secret_that_is_shown_once(world, gateway):
    created = await gateway.subscribe(low(world))
    view = await gateway.shown(created, lambda view: view["callback"]["delivered"])
    (call,) = world.feeds.calls["hook"]
    signed = f"{call.headers['webhook-id']}.{call.headers['webhook-timestamp']}.".encode() + call.body
    digest = hmac.digest(base64.b64decode(created["secret"].removeprefix("whsec_")), signed, "sha256")
    assert call.headers["webhook-signature"] == "v1," + base64.b64encode(digest).decode()
    assert [(1, json.loads(call.body))] == await (await gateway.listen(created)).first(1)
    assert created["secret"] not in json.dumps(view) + (await gateway.call("GET")).text


async def test_retries_keep_the_order_survive_a_restart_and_are_not_billed(world, gateway):
    world.limit(retained=2)
    world.feeds.routes["hook"] = Reply(307, headers={"Location": "/elsewhere"})
    created = await gateway.subscribe(low(world))
    await until(lambda: len(world.feeds.calls["hook"]) > 1)
    for free in (6, 7):
        await world.refresh(free, gateway)
    state = (await gateway.shown(created, lambda view: view["notifications"] == 3))["callback"]
    assert (state["pending"], state["dropped"], state["last_error"]) == (2, 1, "The receiver answered 307.")
    await gateway.stop()

    world.feeds.routes["hook"] = Reply(204)
    successor = await world.gateway()
    state = (await successor.shown(created, lambda view: not view["callback"]["pending"]))["callback"]
    assert (state["delivered"], state["dropped"], state["last_error"]) == (2, 1, None)
    sent = numbers(world.feeds.calls["hook"])
    assert (sent, sent[-2:]) == (sorted(sent), [2, 3])
    assert (len(gateway.charges), successor.charges, world.feeds.calls["elsewhere"]) == (3, [], [])


async def test_a_receiver_that_hangs_holds_up_nobody_and_times_out(world, gateway):
    world.feeds.routes["slow"] = gate = Gate({})
    slow = await gateway.subscribe(low(world, "slow"))
    await gate.holding()
    await gateway.shown(await gateway.subscribe(low(world)), lambda view: view["callback"]["delivered"])
    world.limit(callback_timeout="20ms")
    gate.release(reply=Reply(503))
    await gateway.shown(slow, lambda view: "within 20 ms" in (view["callback"]["last_error"] or ""))


async def test_the_allow_list_is_checked_again_at_each_delivery(world, gateway):
    created = await gateway.subscribe(low(world))
    await gateway.shown(created, lambda view: view["callback"]["delivered"])
    world.limit(callback_hosts=[])
    await world.refresh(6, gateway)
    view = await gateway.shown(created, lambda view: view["callback"]["last_error"])
    assert "push.callback_hosts" in view["callback"]["last_error"]
    assert numbers(world.feeds.calls["hook"]) == [1]
    world.limit()
    await until(lambda: numbers(world.feeds.calls["hook"]) == [1, 2])
