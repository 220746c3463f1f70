"""The requests that an NGSIv2 subscription's receiver gets."""

import json

from acoca.cdql.values import as_instant
from acoca.config.ngsi import NgsiSettings
from acoca.gateway.ngsi_v2.subscriptions.messages import _body
from acoca.subscriptions.callbacks import signature
from tests.support.feeds import Reply
from tests.support.rig import until

FREE = {"type": "Number", "value": 3, "metadata": {}}


async def test_the_body_and_headers_are_orions(broker):
    tenant = {"Fiware-Service": "City", "Fiware-ServicePath": "/north/#", "Acoca-SLA": "strict"}
    await broker.subscribe(notification={"attrs": ["name", "free"]}, headers=tenant)
    broker.parks["a"]["free"] = 3
    broker.world.rig.clock.skipped_s += 101
    broker.world.limit()
    (body,) = await broker.heard(1)
    name = {"type": "Text", "value": "Abbey", "metadata": {}}
    assert body == {
        "subscriptionId": broker.id,
        "data": [{"id": "a", "type": "Park", "name": name, "free": FREE}],
    }
    assert list(body["data"][0]) == ["id", "type", "name", "free"]
    (call,) = broker.feeds.calls["hook"]
    expected = {
        "Content-Type": "application/json; charset=utf-8",
        "Ngsiv2-AttrsFormat": "normalized",
        "Fiware-Service": "city",
        "Fiware-ServicePath": "/north",
        "Fiware-Correlator": f"{broker.id}_1; cbnotif=1",
        "Acoca-Status": "fresh",
        "Acoca-SLA": "strict",
    }
    assert {name: call.headers.getall(name) for name in expected} == {k: [v] for k, v in expected.items()}
    assert "X-Auth-Token" not in call.headers
    signed = call.headers["webhook-id"], int(call.headers["webhook-timestamp"]), call.body
    secret = broker.created.headers["Acoca-Webhook-Secret"]
    assert call.headers["webhook-signature"] == signature(secret, *signed)


def test_formats():
    unit = {"type": "Text", "value": "m"}
    entity = {"id": "a", "type": "Park", "free": FREE, "height": FREE | {"value": 2, "metadata": {"u": unit}}}
    pairs = {"id": "a", "type": "Park", "free": 3, "height": 2}
    assert _body(entity, "keyValues", "s") == {"subscriptionId": "s", "data": [pairs]}
    assert _body(entity, "values", "s") == {"subscriptionId": "s", "data": [[3, 2]]}
    assert _body(entity, "simplifiedNormalized", "s") == entity
    assert _body(entity, "simplifiedKeyValues", "s") == pairs
    attributes = [
        {"name": "free", "type": "Number", "value": 3},
        {"name": "height", "type": "Number", "value": 2, "metadatas": [{"name": "u", **unit}]},
    ]
    assert _body(entity, "legacy", "s")["contextResponses"] == [
        {
            "contextElement": {"type": "Park", "isPattern": "false", "id": "a", "attributes": attributes},
            "statusCode": {"code": "200", "reasonPhrase": "OK"},
        }
    ]


async def test_http_custom_and_covered_values(broker):
    headers = {"Authorization": "Basic YQ%3D%3D", "fiware-servicepath": "/own", "Fiware-Service": ""}
    custom = {"url": f"{broker.hook}?a=1", "method": "PUT", "headers": headers, "qs": {"b": "x&y"}}
    wanted = {"httpCustom": custom, "attrs": ["price", "free"], "covered": True, "attrsFormat": "values"}
    await broker.subscribe(notification=wanted, headers={"Fiware-Service": "city"})
    await broker.change(a={"free": 3})
    assert (await broker.heard(1))[0]["data"] == [[None, 3]]
    (call,) = broker.feeds.calls["hook"]
    assert (call.method, dict(call.query)) == ("PUT", {"a": "1", "b": "x&y"})
    assert (call.headers["Authorization"], call.headers["Ngsiv2-AttrsFormat"]) == ("Basic YQ==", "values")
    assert call.headers.getall("Fiware-ServicePath") == ["/own"]
    assert "Fiware-Service" not in call.headers


async def test_a_retry_resumes_at_its_entity_even_on_another_gateway_and_says_that_it_is_stale(broker, world):
    broker.feeds.routes["hook"] = lambda call: Reply(503) if b'"id":"b"' in call.body else {}
    await broker.subscribe()
    await broker.change(a={"free": 1}, b={"free": 2}, c={"free": 3})
    tally = (await broker.shown(lambda view: view["notification"].get("failsCounter", 0) > 1))["notification"]
    assert (tally["lastFailureReason"], tally["lastSuccessCode"]) == ("The receiver answered 503.", 200)
    assert tally["lastSuccess"] <= tally["lastFailure"] == tally["lastNotification"]
    assert (await broker.shown())["status"] == "failed"
    assert len(broker.gateway.charges) == 1
    await broker.gateway.stop()
    broker.age()
    broker.feeds.routes["hook"] = {}
    broker.gateway, calls = await world.gateway(), broker.feeds.calls["hook"]
    await until(lambda: b'"id":"c"' in calls[-1].body)
    assert "failsCounter" not in (await broker.shown(lambda view: view["status"] == "active"))["notification"]
    ids = [call.headers["webhook-id"].removeprefix(broker.id) for call in calls]
    assert ids == ["_1_1", *["_1_2"] * (len(calls) - 2), "_1_3"]
    assert [call.headers["Acoca-Status"] for call in (calls[0], calls[-1])] == ["fresh", "stale"]
    assert float(calls[-1].headers["Acoca-Age"]) >= 2_000
    assert json.loads(calls[-1].body)["data"][0]["free"]["metadata"]["acocaStatus"]["value"] == "stale"
    assert broker.gateway.charges == []


async def test_an_entity_that_the_receiver_refuses_does_not_hold_up_the_rest(broker):
    broker.feeds.routes["hook"] = lambda call: Reply(400) if b'"id":"a"' in call.body else Reply(204)
    await broker.subscribe()
    await broker.change(a={"free": 1}, b={"free": 2})
    tally = (await broker.shown(lambda view: view["notification"].get("timesSent") == 2))["notification"]
    assert (tally["lastFailureReason"], tally["lastSuccessCode"]) == ("The receiver answered 400.", 204)
    assert await broker.values(2) == [("a", 1), ("b", 2)]


async def test_waiting_notifications_go_to_a_corrected_url(broker):
    await broker.subscribe(notification={"http": {"url": f"{broker.feeds.url}/wrong"}})
    await broker.change(a={"free": 3})
    await broker.shown(lambda view: view["status"] == "failed")
    await broker.update(notification={"http": {"url": broker.hook}})
    assert await broker.values(1) == [("a", 3)]


async def test_times_are_those_of_the_readings_and_are_no_change(broker):
    await broker.subscribe(notification={"attrs": ["free", "dateModified"], "metadata": ["dateModified"]})
    await broker.change()
    assert broker.gateway.charges == []
    before = broker.world.rig.clock()
    await broker.change(a={"free": 3})
    (entity,) = (await broker.heard(1))[0]["data"]
    assert entity["dateModified"]["value"] == entity["free"]["metadata"]["dateModified"]["value"]
    assert before < as_instant(entity["dateModified"]["value"]) <= broker.world.rig.clock()


async def test_names_and_values_are_escaped_if_every_read_is(broker):
    broker.world.configure(ngsi=NgsiSettings(escape="always"))
    await broker.subscribe({"expression": {"q": "name==%28x%29"}}, [{"id": "a%20b", "type": "Park"}])
    await broker.change(**{"a b": {"name": "(x)"}})
    assert await broker.values(1, "name") == [("a%20b", "%28x%29")]
