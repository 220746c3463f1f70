"""When an NGSIv2 subscription notifies, of which entities, and what that costs."""

import time

import pytest

from acoca.gateway.ngsi_v2.subscriptions import evaluator, queries
from acoca.subscriptions import baseline
from tests.support.feeds import Reply

pytestmark = pytest.mark.slow

LASTING = {"lifetime": "1000s"}
FREE = {"attrs": ["free"]}
PRICES = {"type": "Park", "items": "rows", "id": "id", "attributes": {"price": LASTING}}
VALID = ("ann", "half", True, 3_000_000)
PENALTY = ("ann", "half", False, 7_000_000)


async def test_each_changed_entity_is_sent_alone_and_one_evaluation_is_billed_once(broker):
    await broker.subscribe()
    await broker.change()
    await broker.change(a={"free": 4.0})
    assert broker.gateway.charges == []
    await broker.change(a={"free": 3}, c={"free": 9})
    await broker.change(b={"name": None})
    assert await broker.values(3) == [("a", 3), ("c", 9), ("b", 20)]
    assert broker.gateway.charges == [VALID] * 2
    assert len(broker.feeds.calls["parks"]) == 5
    assert {each.consumer for each in broker.gateway.questions} == {"ann"}


async def test_a_change_straight_after_the_reply_is_not_missed(broker):
    await broker.subscribe(FREE)
    assert len(broker.feeds.calls["parks"]) == 1
    await broker.change(a={"free": 3})
    assert await broker.values(1) == [("a", 3)]


async def test_a_condition_attribute_must_change_while_the_expression_holds(broker):
    await broker.subscribe({"attrs": ["free"], "expression": {"q": "open==true;free<10"}})
    await broker.change(a={"name": "Arch"}, b={"free": 19})
    await broker.change(a={"free": 2, "open": False})
    await broker.change(a={"open": True})  # it matches again, but `free` is as it was
    await broker.change(b={"free": 9})
    await broker.change(b={"free": 11})
    await broker.change(b={"free": 9})
    assert await broker.values(2) == [("b", 9), ("b", 9)]
    assert len(broker.feeds.calls["parks"]) == 7


async def test_entities_are_chosen_by_id_pattern_and_type(broker):
    entities = [{"id": "a"}, {"idPattern": "^c", "typePattern": "ar"}, {"id": "b", "typePattern": "^Bus"}]
    await broker.subscribe(None, entities)
    await broker.change(**{name: {"free": 1} for name in ("a", "b", "c1", "dc")})
    assert await broker.values(2) == [("a", 1), ("c1", 1)]


async def test_alteration_types(broker):
    await broker.subscribe({"alterationTypes": ["entityCreate"]})
    await broker.change(a={"free": 1}, c={"free": 2})
    del broker.parks["c"]
    await broker.change()
    await broker.change(c={"free": 2})
    await broker.update(**broker.body({"alterationTypes": ["entityChange"]}))
    await broker.change(d={"free": 3})
    await broker.change(d={"free": 4})
    assert await broker.values(3) == [("c", 2), ("c", 2), ("d", 4)]


async def test_only_changed_attributes(broker):
    await broker.subscribe(FREE, notification={"onlyChangedAttrs": True, "exceptAttrs": ["name"]})
    await broker.change(a={"open": False})
    await broker.change(a={"free": 3, "name": "Arch"}, b={"free": 1, "open": False})
    sent = [sorted(body["data"][0]) for body in await broker.heard(2)]
    assert sent == [["free", "id", "type"], ["free", "id", "open", "type"]]


async def test_a_provider_that_is_not_watched_is_called_only_for_a_notification(broker):
    broker.feeds.routes["prices"] = {"rows": [{"id": "a", "price": 2}]}
    detail = {"type": "Park", "url": "/detail/{id}", "attributes": {"owner": LASTING, "name": LASTING}}
    broker.provide(prices=PRICES, detail=detail)
    await broker.subscribe(FREE)
    await broker.change()
    assert broker.feeds.calls["prices"] == []
    await broker.change(a={"free": 3})
    assert await broker.values(1, "price") == [("a", 2)]
    assert (len(broker.feeds.calls["prices"]), broker.feeds.calls["detail"]) == (1, [])


async def test_a_filter_on_a_static_place_spares_calls_and_one_on_a_placeholder_fills_the_url(broker):
    def station(name, lat):
        static = {"location": {"lat": lat, "lon": 1}}
        return {"type": "Station", "entity": name, "static": static, "attributes": {"wind": LASTING}}

    cars = {"type": "Car", "url": "/cars/{vin}", "attributes": {"wind": LASTING}}
    broker.provide(near=station("near", 1), far=station("far", 50), cars=cars)
    broker.feeds.routes.update(near={"wind": 1}, far={"wind": 1}, cars={"wind": 1})
    near = {"georel": "near;maxDistance:900", "geometry": "point", "coords": "1,1"}
    await broker.subscribe({"expression": near}, [{"idPattern": ".*", "type": "Station"}])
    broker.feeds.routes.update(near={"wind": 2}, far={"wind": 2})
    await broker.change()
    await broker.update(
        **broker.body({"expression": {"q": "vin==v1;wind>2"}}, [{"idPattern": ".*", "type": "Car"}])
    )
    broker.feeds.routes["cars"] = {"wind": 3}
    await broker.change()
    assert await broker.values(2, "wind") == [("near", 2), ("v1", 3)]
    assert broker.feeds.calls["far"] == []


async def test_a_provider_that_fails_and_recovers_changes_nothing(broker):
    broker.feeds.routes["prices"] = prices = {"rows": [{"id": "a", "price": 2}, {"id": "z", "price": 1}]}
    broker.provide(prices=PRICES)
    await broker.subscribe()
    broker.feeds.routes["prices"] = Reply(body=b"<html>")
    await broker.change(a={"free": 3})
    (body,) = await broker.heard(1)
    assert body["data"][0]["free"]["metadata"]["acocaStatus"]["value"] == "partial"
    broker.feeds.routes["prices"] = prices
    await broker.change()
    assert broker.gateway.charges == [PENALTY]


async def test_a_change_waits_for_the_provider_that_its_expression_needs(broker):
    broker.feeds.routes["prices"] = Reply(body=b"<html>")
    broker.provide(prices=PRICES)
    await broker.subscribe({"attrs": ["free"], "expression": {"q": "price<5"}})
    await broker.change(a={"free": 3})
    broker.feeds.routes["prices"] = {"rows": [{"id": "a", "price": 2}]}
    await broker.change()
    assert await broker.values(1) == [("a", 3)]


async def test_with_no_provider_at_the_start_every_entity_is_new_later(broker):
    working, broker.feeds.routes["parks"] = broker.feeds.routes["parks"], Reply(body=b"<html>")
    await broker.subscribe()
    failed = await broker.shown(lambda view: view["status"] == "failed")
    assert "No provider of Park answered" in failed["notification"]["lastFailureReason"]
    broker.feeds.routes["parks"] = working
    await broker.change()
    assert await broker.values(2) == [("a", 4), ("b", 20)]
    await broker.shown(lambda view: view["status"] == "active")


async def test_a_stale_reading_is_marked_and_does_not_make_another_entity_stale(broker):
    timed = {
        "type": "Park",
        "items": "rows",
        "id": "id",
        "observed_at": "at",
        "attributes": {"free": LASTING},
    }
    broker.provide(parks=timed)
    rows = broker.parks
    broker.feeds.routes["parks"] = lambda _: {
        "rows": [rows["a"] | {"at": broker.world.rig.clock()}, rows["b"] | {"at": time.time() - 9_000}]
    }
    await broker.subscribe()
    await broker.change(a={"free": 3})
    await broker.heard(1)
    await broker.change(b={"free": 19})
    marks = [body["data"][0]["free"]["metadata"] for body in await broker.heard(2)]
    assert marks == [{}, {"acocaStatus": {"type": "Text", "value": "stale"}}]
    assert [call.headers["Acoca-Status"] for call in broker.feeds.calls["hook"]] == ["fresh", "stale"]
    assert broker.gateway.charges == [VALID, PENALTY]


async def test_throttling_outlasts_a_restart_and_loses_no_change(broker, world):
    await broker.subscribe(throttling=36_000)
    broker.age(a={"free": 3})
    world.limit()
    await broker.shown(lambda view: view["notification"].get("timesSent"))
    broker.age(a={"free": 2})
    await broker.gateway.stop()
    broker.gateway = await world.gateway()
    witness = await broker.gateway.subscribe("push (p.free) every 10ms define entity p is from Park")
    await broker.gateway.shown(witness, lambda view: view["notifications"] > 5)
    await broker.heard(1)
    world.rig.clock.skipped_s += 36_000
    await broker.update(description="so that it reads the clock again")
    assert await broker.values(2) == [("a", 3), ("a", 2)]


async def test_a_oneshot_notifies_one_entity_until_it_is_set_again(broker, world):
    await broker.subscribe(status="oneshot")
    assert (await broker.shown())["status"] == "oneshot"
    broker.age(a={"free": 3}, b={"free": 19})
    world.limit()
    await broker.shown(lambda view: view["status"] == "inactive" and view["notification"].get("timesSent"))
    await broker.update(description="spent")
    assert (await broker.shown())["status"] == "inactive"
    broker.age(a={"free": 2})
    await broker.update(status="oneshot")
    broker.age(b={"free": 18})
    world.limit()
    assert await broker.values(2) == [("a", 3), ("b", 18)]


async def test_inactive_and_expired_call_nobody_and_can_be_renewed(broker):
    await broker.subscribe(status="inactive")
    assert (await broker.shown())["status"] == "inactive"
    assert (await broker.gateway.shown({"id": broker.id}))["status"] == "suspended"
    await broker.update(status="active", expires="2020-01-01T01:00:00+01:00")
    view = await broker.shown()
    assert (view["status"], view["expires"]) == ("expired", "2020-01-01T00:00:00.000Z")
    assert broker.feeds.calls["parks"] == []
    broker.age(a={"free": 3})
    await broker.update(expires="", status="expired")
    await broker.change(b={"free": 19})
    assert await broker.values(1) == [("b", 19)]


async def test_a_successor_repeats_nothing_and_notices_what_changed_meanwhile(broker, world):
    await broker.subscribe()
    await broker.change(a={"free": 3})
    await broker.shown(lambda view: view["notification"].get("timesSent"))
    await broker.gateway.stop()
    broker.age(b={"free": 19})
    broker.gateway = await world.gateway()
    await broker.change()
    assert await broker.values(2) == [("a", 3), ("b", 19)]
    assert broker.gateway.charges == [VALID]


async def test_a_large_change_is_split_and_none_of_it_is_dropped(broker, world, monkeypatch):
    monkeypatch.setattr(evaluator, "MAX_ENTITIES_A_NOTIFICATION", 2)
    await broker.subscribe()
    broker.age(**{name: {"free": 1} for name in "abcde"})
    world.limit(retained=1)
    assert await broker.values(5) == [(name, 1) for name in "abcde"]
    assert broker.gateway.charges == [VALID] * 3


async def test_it_follows_the_configuration(broker):
    await broker.subscribe()
    broker.feeds.routes["prices"] = {"rows": [{"id": "b", "price": 2}]}
    broker.provide(prices=PRICES)
    assert await broker.values(1, "price") == [("b", 2)]
    broker.provide(parks=PRICES | {"type": "Garage"})
    failed = await broker.shown(lambda view: view["status"] == "failed")
    assert "no type 'Park'" in failed["notification"]["lastFailureReason"]
    await broker.update(status="inactive")


async def test_what_is_watched_has_bounds(broker, monkeypatch):
    monkeypatch.setattr(baseline, "MAX_BYTES", 40)
    assert "too many values" in (await broker.call("POST", json=broker.body())).text
    await broker.subscribe(FREE)
    monkeypatch.setattr(queries, "MAX_ENTITIES", 1)
    assert "2 entities, over 1" in (await broker.call("POST", json=broker.body(FREE))).text


async def test_an_attribute_that_is_only_filtered_on_is_sent_too(broker):
    station = {"type": "Station", "entity": "s", "static": {"zone": "north"}, "attributes": {"wind": LASTING}}
    broker.provide(station=station)
    broker.feeds.routes["station"] = {"wind": 1}
    condition = {"attrs": ["wind"], "expression": {"q": "zone==north"}}
    await broker.subscribe(condition, [{"id": "s"}], {"attrs": ["zone", "wind"], "attrsFormat": "values"})
    broker.feeds.routes["station"] = {"wind": 2}
    await broker.change()
    assert [body["data"] for body in await broker.heard(1)] == [[["north", 2]]]


async def test_an_entity_missing_from_a_list_that_is_stale_and_cut_short_is_not_new_later(broker):
    attributes = {"free": LASTING}
    broker.provide(
        parks={"type": "Park", "items": "rows", "id": "id", "observed_at": "at", "attributes": attributes}
    )
    a, b = (row | {"at": time.time() - 9_000} for row in broker.parks.values())
    broker.feeds.routes["parks"] = whole = {"rows": [a, b], "total": 2}
    await broker.subscribe()
    broker.feeds.routes["parks"] = {"rows": [a], "total": 2}
    await broker.change()
    assert "incomplete" in str(broker.gateway.samples[-1].answer.warnings)
    broker.feeds.routes["parks"] = whole
    await broker.change()
    assert broker.gateway.charges == []


async def test_values_that_expire_during_the_comparison_are_sent_as_stale(broker, world, monkeypatch):
    to_notify = evaluator.EntityChanges.to_notify

    def slowly(*arguments):
        world.rig.clock.skipped_s += 2_000
        return to_notify(*arguments)

    monkeypatch.setattr(evaluator.EntityChanges, "to_notify", slowly)
    await broker.subscribe()
    await broker.change(a={"free": 3})
    await broker.heard(1)
    (call,) = broker.feeds.calls["hook"]
    assert call.headers["Acoca-Status"] == "stale"
    assert float(call.headers["Acoca-Age"]) >= 2_000
