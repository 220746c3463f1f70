import asyncio

import pytest

from acoca.domain.errors import QueryError
from tests.support.feeds import Gate, Reply
from tests.support.providers import listing, single, template

PARKS = "define entity p is from Park"
NEAR, FAR = {"lat": 50.0, "lon": 8.0}, {"lat": 51.0, "lon": 8.0}
DOWN = Reply(503, b"down")


def called(feeds):
    return {name: len(calls) for name, calls in feeds.calls.items() if calls}


@pytest.mark.parametrize(
    ("query", "ids", "calls"),
    [
        (f"pull (p.zone) {PARKS}", "ab", ""),
        (f"pull (p.free) {PARKS} where p.zone = 2", "b", "b"),
        (f"pull (p.free) {PARKS} where p.id in ('a', 'x')", "a", "a"),
        (f"pull (p.free) {PARKS} where p.zone = 1 or (p.zone = 3 and p.free > 0)", "a", "a"),
        (f"pull (p.free) {PARKS} where p.price > 0", "a", "ac"),  # nothing could give b a price
        (f"pull (p.price) {PARKS}", "ab", "c"),
    ],
)
async def test_only_the_needed_providers_are_called(feeds, start, query, ids, calls):
    feeds.routes.update(a={"free": 1}, b={"free": 2}, c={"price": 3})
    rig = await start(
        {
            "a": single("a", {"free": "1m"}, static={"zone": 1}),
            "b": single("b", {"free": "1m"}, static={"zone": 2}),
            "c": single("a", {"price": "1m"}),
        }
    )
    for _ in range(2):
        assert [row["id"] for row in (await rig.ask(query))[1]["p"]] == list(ids)
        assert called(feeds) == dict.fromkeys(calls, 1)


async def test_a_list_is_ruled_out_by_its_static_attributes(feeds, start):
    feeds.routes.update(north={"rows": [{"id": 1, "free": 1}]}, south={"rows": [{"id": 2, "free": 2}]})
    rig = await start({side: listing({"free": "1m"}, static={"side": side}) for side in ("north", "south")})
    _, results = await rig.ask(f"pull (p.*) {PARKS} where p.side = 'south'")
    assert (results["p"], called(feeds)) == ([{"id": "2", "side": "south", "free": 2}], {"south": 1})


async def test_a_learnt_static_attribute_saves_later_calls(feeds, start):
    feeds.routes.update(a={"free": 1, "zone": 1}, b={"free": 2, "zone": 2})
    rig = await start({name: single(name, {"free": "10s", "zone": "static"}) for name in "ab"})
    for _ in range(2):
        assert (await rig.ask(f"pull (p.free) {PARKS} where p.zone = 1"))[1]["p"] == [{"id": "a", "free": 1}]
        rig.clock.now += 60
    assert called(feeds) == {"a": 2, "b": 1}


async def test_another_alias_can_rule_out_a_call(feeds, start):
    feeds.routes.update(car={"at": NEAR}, near={"free": 1}, far={"free": 1})
    parks = {
        name: single(name, {"free": "1m"}, static={"at": at}) for name, at in (("near", NEAR), ("far", FAR))
    }
    rig = await start({"car": single("car", {"at": {"lifetime": "1m", "type": "point"}}, "Car"), **parks})
    _, results = await rig.ask(
        f"pull (p.free) {PARKS} where distance(p.at, c.at) < 500, entity c is from Car"
    )
    assert (results["p"], called(feeds)) == ([{"id": "near", "free": 1}], {"car": 1, "near": 1})


async def test_joined_aliases_are_retrieved_side_by_side_when_waiting_saves_nothing(feeds, start):
    feeds.routes.update(dict.fromkeys(("parks", "cars"), gate := Gate({"rows": [{"id": "x", "size": 1}]})))
    rig = await start({"parks": listing({"size": "1m"}), "cars": listing({"size": "1m"}, "Car")})
    asking = asyncio.create_task(rig.ask(f"pull (p.id) {PARKS} where p.size >= c.size, entity c is from Car"))
    await gate.holding(2)
    gate.release()
    assert (await asking)[1] == {"p": [{"id": "x"}]}


async def test_lists_of_one_type_merge_by_id(feeds, start):
    feeds.routes["names"] = {"rows": [{"id": "a", "name": "A"}, {"id": "b", "name": "B"}]}
    feeds.routes["counts"] = {"rows": [{"id": "b", "free": 2}, {"id": "c", "free": 3}]}
    rig = await start({"names": listing({"name": "static"}), "counts": listing({"free": "1m"})})
    assert (await rig.ask(f"pull (p.*) {PARKS}"))[1]["p"] == [
        {"id": "a", "name": "A", "free": None},
        {"id": "b", "name": "B", "free": 2},
        {"id": "c", "name": None, "free": 3},
    ]


async def test_a_failed_entity_is_left_out_and_the_answer_is_partial(feeds, start):
    feeds.routes.update(a={"free": 1}, b=DOWN)
    rig = await start({name: single(name, {"free": "1m"}) for name in "ab"})
    answer, results = await rig.ask(f"pull (p.free) {PARKS}")
    assert (answer.status, results["p"]) == ("partial", [{"id": "a", "free": 1}])
    assert [warning.provider for warning in answer.warnings] == ["b"]


@pytest.mark.parametrize(("cheap", "calls"), [({"free": 1}, {"cheap": 1}), (DOWN, {"cheap": 1, "costly": 1})])
async def test_the_cheaper_alternative_is_called_and_the_other_on_failure(feeds, start, cheap, calls):
    feeds.routes.update(cheap=cheap, costly={"free": 1})
    rig = await start(
        {"costly": single("a", {"free": "1m"}, cost=2), "cheap": single("a", {"free": "1m"}, cost=1)}
    )
    for _ in range(2):
        answer, results = await rig.ask(f"pull (p.free) {PARKS}")
        assert (answer.status, results["p"], called(feeds)) == ("fresh", [{"id": "a", "free": 1}], calls)


async def test_a_provider_needed_anyway_saves_its_alternative(feeds, start):
    feeds.routes.update(both={"free": 1, "price": 2}, cheap={"free": 1})
    rig = await start(
        {"both": single("a", {"free": "1m", "price": "1m"}, cost=2), "cheap": single("a", {"free": "1m"})}
    )
    assert (await rig.ask(f"pull (p.*) {PARKS}"))[1]["p"] == [{"id": "a", "free": 1, "price": 2}]
    assert called(feeds) == {"both": 1}


@pytest.fixture
async def fleet(feeds, start):
    feeds.routes["cars"] = lambda call: (
        Reply(404) if call.query["vin"] == "none" else {"speed": len(call.query["vin"])}
    )
    feeds.routes["parks"] = {"rows": [{"id": "p", "vin": "abc"}]}
    providers = {"cars": template("/cars?vin={vin}", {"speed": "1m"}), "parks": listing({"vin": "1m"})}
    return await start(providers, limits={"bound_values": 3})


@pytest.mark.parametrize(
    ("condition", "speeds"),
    [
        ("c.vin in ('a', 'bb', 'none')", {"a": 1, "bb": 2}),
        ("c.id = 'a'", {"a": 1}),
        ("c.vin = 7", {"7": 1}),
        ("c.vin = p.vin, entity p is from Park", {"abc": 3}),
    ],
)
async def test_a_template_is_called_for_each_bound_value(fleet, condition, speeds):
    for cache in ("miss", "hit"):
        answer, results = await fleet.ask(f"pull (c.speed) define entity c is from Car where {condition}")
        assert (answer.cache, {row["id"]: row["speed"] for row in results["c"]}) == (cache, speeds)


@pytest.mark.parametrize(
    ("condition", "cause"),
    [
        ("c.speed > 0", "vin"),
        ("c.vin in (1, 2, 3, 4)", "bound_values"),
        (f"c.vin = '{'x' * 1025}'", "bound_length"),
    ],
    ids=["unbound", "many", "long"],
)
async def test_a_query_that_cannot_be_bound_pays_for_nothing(feeds, fleet, condition, cause):
    with pytest.raises(QueryError, match=cause):
        await fleet.ask(f"pull (p.vin, c.speed) {PARKS}, entity c is from Car where {condition}")
    assert called(feeds) == {}


async def test_a_bound_value_takes_the_type_that_its_attribute_declares(feeds, start):
    feeds.routes["stops"] = {"number": 7, "waiting": 3}
    number = {"lifetime": "static", "type": "integer"}
    rig = await start({"stops": template("/stops/{number}", {"number": number, "waiting": "1m"})})
    _, results = await rig.ask("pull (s.*) define entity s is from Car where s.number = 7")
    assert results["s"] == [{"id": "7", "number": 7, "waiting": 3}]


async def test_combinations_of_bound_values_never_share_an_id(feeds, start):
    feeds.routes["rooms"] = {"heat": 1}
    rig = await start({"rooms": template("/rooms?b={b}&r={r}", {"heat": "1m"}, "Room")})
    query = "pull (x.heat) define entity x is from Room where x.b in ('a', 'a/b') and x.r in ('c', 'b/c')"
    _, results = await rig.ask(query)
    assert [row["id"] for row in results["x"]] == ["a%2Fb/b%2Fc", "a%2Fb/c", "a/b%2Fc", "a/c"]
