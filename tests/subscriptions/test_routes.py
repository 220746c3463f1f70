import pytest

from acoca.subscriptions import streams
from tests.support.rig import until

DEFINE = "define entity p is from Park"
LOW = f"push (p.free) when p.free < 10 {DEFINE}"


async def test_a_subscription_is_made_shown_listed_and_deleted(gateway):
    text = f"push (p.free) when p.free < $most {DEFINE}"
    reply = await gateway.call("POST", json={"query": text, "params": {"most": 10}, "sla": "strict"})
    created = reply.json()
    assert (reply.status_code, reply.headers["location"]) == (201, f"/v1/subscriptions/{created['id']}")
    view = await gateway.shown(created, lambda view: view["notifications"])
    expected = {"consumer": "ann", "sla": "strict", "query": text, "params": {"most": 10}, "status": "active"}
    assert view.items() >= expected.items()
    assert (await gateway.call("GET")).json() == {"subscriptions": [view]}

    listener = await gateway.listen(created)
    assert listener.reply.headers["content-type"].startswith("text/event-stream")
    ((sequence, answer),) = await listener.first(1)
    pulled = await gateway.http.post(
        "/v1/query", content=f"pull (p.free) {DEFINE}", headers={"Authorization": "Bearer ann-key"}
    )
    assert (sequence, answer["results"]) == (1, pulled.json()["results"])
    assert answer["meta"].keys() == pulled.json()["meta"].keys()

    assert (await gateway.call("DELETE", f"/{created['id']}")).status_code == 204
    await until(lambda: listener.ended)
    assert (await gateway.call("GET", f"/{created['id']}")).status_code == 404


async def test_a_consumer_sees_only_its_own_and_the_admin_all(gateway):
    anns, bobs = await gateway.subscribe(LOW), await gateway.subscribe(LOW, "bob-key")
    for method, tail in (("GET", ""), ("DELETE", ""), ("GET", "/events")):
        assert (await gateway.call(method, f"/{anns['id']}{tail}", "bob-key")).status_code == 404
        assert (await gateway.call(method, f"/{anns['id']}{tail}", "wrong")).status_code == 401
    for key, visible in (("bob-key", [bobs]), ("admin-key", [anns, bobs])):
        listed = (await gateway.call("GET", key=key)).json()["subscriptions"]
        assert [each["id"] for each in listed] == [each["id"] for each in visible]


async def test_what_cannot_run_is_refused_at_once_and_costs_nothing(world, gateway):
    for text, cause in {
        f"pull (p.free) {DEFINE}": "POST /v1/query",
        f"push (p.free) when p.fre < 1 {DEFINE}": "'free'",
        "push (c.speed) when c.speed > 1 define entity c is from Car": "unbound",
        f"push (p.free) when p.free < 1 every 1ms {DEFINE}": "push.shortest_every",
        f"push (p.free) when p.free < 1 until '2001-01-01T00:00:00Z' {DEFINE}": "already past",
        f'{LOW} set callback: {{"url": "http://127.0.0.1:{gateway.port}/"}}': "push.callback_hosts",
    }.items():
        reply = await gateway.call("POST", content=text)
        assert reply.status_code == 400
        assert cause in reply.json()["detail"]
    reply = await gateway.http.post("/v1/query", content=LOW, headers={"Authorization": "Bearer ann-key"})
    assert reply.status_code == 400
    assert "POST /v1/subscriptions" in reply.json()["detail"]
    assert (await gateway.call("GET")).json() == {"subscriptions": []}
    assert (gateway.charges, world.feeds.total_calls) == ([], 0)


@pytest.mark.parametrize(
    ("bound", "bobs_status"), [("subscriptions_per_consumer", 201), ("subscriptions", 429)]
)
async def test_subscriptions_are_bounded(world, gateway, bound, bobs_status):
    world.limit(**{bound: 1})
    await gateway.subscribe(LOW)
    refusal = await gateway.call("POST", content=LOW)
    assert refusal.status_code == 429
    assert f"push.{bound} (1)" in refusal.json()["detail"]
    assert (await gateway.call("POST", key="bob-key", content=LOW)).status_code == bobs_status


async def test_listeners_are_bounded_and_one_who_hangs_up_makes_room(world, gateway):
    world.limit(listeners_per_consumer=1, listeners=2)
    created, bobs = await gateway.subscribe(LOW), await gateway.subscribe(LOW, "bob-key")
    first = await gateway.listen(created)
    assert (await gateway.listen(created)).reply.status_code == 429
    assert (await gateway.listen(created, "admin-key")).reply.status_code == 200
    assert (await gateway.listen(bobs, "bob-key")).reply.status_code == 429
    first.reading.cancel()
    for _ in range(500):
        if (status := (await gateway.listen(created)).reply.status_code) == 200:
            break
    assert status == 200


async def test_a_stream_resumes_after_its_last_event_within_what_is_retained(world, gateway):
    world.limit(retained=3)
    created = await gateway.subscribe(LOW)
    await gateway.shown(created, lambda view: view["notifications"])
    for free in (6, 7, 8):
        await world.refresh(free, gateway)
    await gateway.shown(created, lambda view: view["notifications"] == 4)
    for after, expected in ((None, [2, 3, 4]), ("3", [4])):
        events = await (await gateway.listen(created, after=after)).first(len(expected))
        assert [sequence for sequence, _ in events] == expected
    for wrong in ("5", "-1", "x"):
        assert (await gateway.listen(created, after=wrong)).reply.status_code == 400


async def test_a_quiet_stream_has_heartbeats_and_ends_with_its_key(world, gateway, monkeypatch):
    monkeypatch.setattr(streams, "HEARTBEAT_S", 0.01)
    listener = await gateway.listen(await gateway.subscribe(f"push (p.free) when p.free < 0 {DEFINE}"))
    await until(lambda: len(listener.comments) > 2)
    consumers = world.rig.config.current.consumers
    world.configure(consumers={"bob": consumers["bob"]})
    await until(lambda: listener.ended)
    assert listener.events == []


async def test_until_ends_the_stream_and_the_subscription_is_removed_later(world, gateway):
    created = await gateway.subscribe(f"push (p.free) when p.free < 10 every 10ms until 1m {DEFINE}")
    listener = await gateway.listen(created)
    await listener.first(2)
    world.rig.clock.skipped_s += 59.9
    await until(lambda: listener.ended)
    view = await gateway.shown(created)
    assert (view["status"], view["notifications"]) == ("ended", len(listener.events))
    assert (await gateway.listen(created, after=str(len(listener.events)))).reply.status_code == 204
    world.rig.clock.skipped_s += 3601
    await gateway.shown(created, lambda view: view["status"] == 404)
