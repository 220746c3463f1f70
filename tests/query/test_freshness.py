import asyncio
import itertools

import pytest

from acoca.domain.errors import ProvidersFailed, Unavailable
from tests.support.feeds import Gate, Reply
from tests.support.providers import listing, single, template

FREE = "pull (p.free) define entity p is from Park"
DOWN = Reply(503, b"down")


def counting():
    serial = itertools.count()
    return lambda _: {"free": next(serial)}


async def test_each_sla_has_its_own_age_limit(feeds, start):
    feeds.routes["a"] = counting()
    rig = await start({"a": single("a", {"free": "100s"})})
    assert (await rig.ask(FREE))[0].cache == "miss"
    rig.clock.now += 49
    answer, results = await rig.ask(FREE)
    assert (answer.cache, answer.status, results["p"][0]["free"]) == ("hit", "fresh", 0)
    assert (answer.age_s, answer.freshness) == pytest.approx((49, 0.51), abs=0.01)
    answer, results = await rig.ask(FREE, "strict")
    assert (answer.cache, results["p"][0]["free"]) == ("miss", 1)
    rig.clock.now += 51
    assert (await rig.ask(FREE))[1]["p"][0]["free"] == 2


async def test_only_the_attributes_used_set_the_limit(feeds, start):
    feeds.routes["a"] = {"free": 1, "price": 2, "name": "A"}
    rig = await start({"a": single("a", {"free": "10s", "price": "1h", "name": "static"})})
    await rig.ask(FREE)
    rig.clock.now += 60
    assert (await rig.ask("pull (p.price) define entity p is from Park"))[0].cache == "hit"
    assert (await rig.ask("pull (p.price) define entity p is from Park where p.free > 0"))[0].cache == "miss"
    rig.clock.now += 10**7
    answer, _ = await rig.ask("pull (p.name) define entity p is from Park")
    assert (answer.cache, answer.age_s, answer.freshness) == ("hit", 0, 1)


async def test_one_old_source_of_two_is_a_partial_hit(feeds, start):
    feeds.routes.update(a={"free": 1}, b={"free": 2})
    rig = await start({"a": single("a", {"free": "10s"}), "b": single("b", {"free": "1h"})})
    await rig.ask(FREE)
    rig.clock.now += 6
    assert (await rig.ask(FREE))[0].cache == "partial"
    assert (len(feeds.calls["a"]), len(feeds.calls["b"])) == (2, 1)


@pytest.mark.parametrize(("upstream_age", "status"), [(0, "fresh"), (6, "stale")])
async def test_transit_is_excused_but_upstream_age_is_not(feeds, start, upstream_age, status):
    feeds.routes["a"] = gate = Gate(Reply(body={"free": 1}, headers={"Age": str(upstream_age)}))
    rig = await start({"a": single("a", {"free": "10s"})})
    asking = asyncio.create_task(rig.ask(FREE))
    await gate.holding()
    rig.clock.now += 8
    joining = asyncio.create_task(rig.ask(FREE))
    await rig.settle()
    gate.release()
    for answer, _ in await asyncio.gather(asking, joining):
        assert (answer.status, answer.age_s) == (status, pytest.approx(upstream_age, abs=0.01))


async def test_a_stale_value_bridges_an_outage_up_to_max_stale(feeds, start):
    feeds.routes["a"] = {"free": 1}
    rig = await start({"a": single("a", {"free": "10s"})})
    await rig.ask(FREE)
    feeds.routes["a"] = DOWN
    rig.clock.now += 64
    answer, results = await rig.ask(FREE)
    assert (answer.status, results["p"]) == ("stale", [{"id": "a", "free": 1}])
    assert [(w.provider, w.entities) for w in answer.warnings] == [("a", ("a",))]
    rig.clock.now += 2
    with pytest.raises(ProvidersFailed, match="No provider of Park answered"):
        await rig.ask(FREE)


async def test_on_miss_stale_answers_at_once_and_refreshes_behind(feeds, start):
    feeds.routes["a"] = {"free": 1}
    rig = await start({"a": single("a", {"free": "10s"})})
    await rig.ask(FREE, "eager")
    feeds.routes["a"] = gate = Gate({"free": 2})
    rig.clock.now += 6
    for _ in range(3):
        answer, results = await rig.ask(FREE, "eager")
        assert (answer.status, results["p"][0]["free"]) == ("stale", 1)
    await gate.holding()
    gate.release()
    answer, results = await rig.ask(FREE)
    assert (answer.status, results["p"][0]["free"], len(feeds.calls["a"])) == ("fresh", 2, 2)


async def test_a_source_with_an_old_reading_is_stale_and_not_called_in_a_loop(feeds, start):
    rig = await start({"a": single("a", {"free": "60s"}, observed_at="at")})
    feeds.routes["a"] = {"free": 1, "at": rig.clock.now - 3600}
    for _ in range(25):
        answer, _ = await rig.ask(FREE)
        assert (answer.status, answer.warnings[0].entities) == ("stale", ("a",))
        rig.clock.now += 1
    assert len(feeds.calls["a"]) == 1
    rig.clock.now += 6
    feeds.routes["a"] = {"free": 2, "at": rig.clock.now}
    assert (await rig.ask(FREE))[0].status == "fresh"


@pytest.fixture
async def with_dead_sensor(feeds, start):
    rig = await start({"parks": listing({"free": "60s", "zone": "static"}, observed_at="at")})
    now = rig.clock.now
    live, dead = {"id": "live", "zone": 1, "at": now - 5}, {"id": "dead", "zone": 2, "at": now - 9000}
    feeds.routes["parks"] = {"rows": [{**live, "free": 1}, {**dead, "free": 0}]}
    return rig


@pytest.mark.parametrize(
    ("condition", "status"),
    [
        ("p.free > 0", "stale"),  # the dead sensor's value decided that it is left out
        ("p.free > 0 and age(p.free) < 60", "fresh"),
        ("p.free > 0 and p.zone = 1", "fresh"),
        ("p.id = 'live'", "fresh"),
    ],
)
async def test_a_dead_sensor_spoils_only_the_answers_that_rest_on_it(with_dead_sensor, condition, status):
    for _ in range(2):
        answer, results = await with_dead_sensor.ask(f"{FREE} where {condition}")
        assert (answer.status, [row["id"] for row in results["p"]]) == (status, ["live"])
        assert [w.entities for w in answer.warnings] == ([("dead",)] if status == "stale" else [])
        assert answer.age_s == pytest.approx(9000 if status == "stale" else 5, abs=0.1)


async def test_a_row_that_has_aged_past_the_limit_is_retrieved_again(feeds, start):
    rig = await start({"parks": listing({"free": "60s"}, observed_at="at")})

    def rows(_):
        return {"rows": [{"id": i, "free": 1, "at": rig.clock.now - lag} for i, lag in (("a", 0), ("b", 25))]}

    feeds.routes["parks"] = rows
    await rig.ask(FREE)
    rig.clock.now += 10
    assert (await rig.ask(f"{FREE} where p.id = 'a'"))[0].cache == "hit"
    answer, _ = await rig.ask(FREE)
    assert (answer.status, answer.cache, len(feeds.calls["parks"])) == ("fresh", "miss", 2)


async def test_an_age_condition_does_not_let_an_old_snapshot_pass_as_empty(feeds, start):
    feeds.routes["parks"] = {"rows": [{"id": "a", "free": 1}]}
    rig = await start({"parks": listing({"free": "60s"})})
    query = f"{FREE} where age(p.free) < 40"
    await rig.ask(query)
    rig.clock.now += 45
    assert len((await rig.ask(query))[1]["p"]) == 1
    feeds.routes["parks"] = DOWN
    rig.clock.now += 45
    answer, results = await rig.ask(query)
    assert (answer.status, results["p"]) == ("stale", [])


async def test_a_clock_set_back_does_not_keep_a_value_young(feeds, start):
    feeds.routes["a"] = counting()
    rig = await start({"a": single("a", {"free": "10s"})})
    await rig.ask(FREE)
    rig.clock.now -= 3600
    assert (await rig.ask(FREE))[1]["p"][0]["free"] == 1


async def test_a_spent_budget_gives_stale_values_and_then_a_503(feeds, start):
    feeds.routes["a"] = {"free": 1}
    rig = await start({"a": single("a", {"free": "10s"}, cost=1, budget="1/1h")})
    query = "pull (p.free) define entity p is from Park"
    await rig.ask(query)
    rig.clock.now += 30
    answer, _ = await rig.ask(query)
    assert (answer.status, "budget" in answer.warnings[0].reason) == ("stale", True)
    rig.clock.now += 570
    with pytest.raises(Unavailable, match="budget") as refusal:
        await rig.ask(query)
    assert (refusal.value.retry_after_s, feeds.total_calls) == (pytest.approx(3010, abs=10), 1)


async def test_a_stale_fallback_list_is_as_old_as_its_oldest_row_used(feeds, with_dead_sensor):
    await with_dead_sensor.ask(FREE)
    feeds.routes["parks"] = DOWN
    with_dead_sensor.clock.now += 40
    answer, _ = await with_dead_sensor.ask(FREE)
    assert (answer.status, answer.age_s) == ("stale", pytest.approx(9040, abs=0.1))


async def test_a_value_past_max_stale_does_not_ride_along_with_a_static_one(feeds, start):
    feeds.routes["one"] = feeds.routes["other"] = {"free": 1, "name": "A"}
    providers = {
        "one": template("/one?key={key}", {"free": "10s", "name": "static"}, "Park"),
        "other": template("/other?key={key}", {"free": "10s"}, "Park", cost=1),
    }
    rig = await start(providers)
    query = "pull (p.free, p.name) define entity p is from Park where p.id = 'a'"
    await rig.ask(query)
    feeds.routes.update(one=DOWN, other=DOWN)
    rig.clock.now += 3600
    answer, results = await rig.ask(query)
    assert (answer.status, results["p"]) == ("partial", [{"id": "a", "free": None, "name": "A"}])


async def test_an_entity_that_was_ruled_out_does_not_return_with_holes(feeds, start):
    feeds.routes.update(a={"free": 1, "name": "Old"}, names={"rows": [{"id": "a", "name": "New"}]})
    rig = await start(
        {"a": single("a", {"free": "10s", "name": "static"}), "names": listing({"name": "static"})}
    )
    for _ in range(3):
        _, results = await rig.ask(f"{FREE} where p.name = 'New'")
        assert results["p"] in ([], [{"id": "a", "free": 1}])


async def test_a_source_whose_time_goes_backwards_is_not_called_in_a_loop(feeds, start):
    rig = await start({"a": single("a", {"free": "60s"}, observed_at="at")})
    feeds.routes["a"] = {"free": 2, "at": rig.clock.now}
    await rig.ask(FREE)
    feeds.routes["a"] = {"free": 1, "at": rig.clock.now - 3600}
    rig.clock.now += 31
    for _ in range(25):
        answer, results = await rig.ask(FREE)
        assert (answer.status, results["p"][0]["free"]) == ("stale", 2)
        rig.clock.now += 1
    assert len(feeds.calls["a"]) == 2
    rig.clock.now += 60
    assert (await rig.ask(FREE))[1]["p"][0]["free"] == 1  # the cached one is past max_stale
    rig.clock.now += 31
    feeds.routes["a"] = {"free": 3, "at": rig.clock.now}
    assert (await rig.ask(FREE))[0].status == "fresh"


async def test_without_a_cache_two_aliases_share_one_call(feeds, start):
    feeds.routes["a"] = counting()
    rig = await start({"a": single("a", {"free": "10s"})}, cache={"agent": "redirector"})
    _, results = await rig.ask("pull (p.free, q.free) define entity p is from Park, entity q is from Park")
    assert (results["p"], feeds.total_calls) == (results["q"], 1)


async def test_the_first_answer_after_a_templates_outage_is_whole(feeds, start):
    rig = await start({"cars": template("/cars?vin={vin}", {"speed": "10s"})})
    query = "pull (c.speed) define entity c is from Car where c.vin in (1, 2, 3, 4, 5)"
    feeds.routes["cars"] = DOWN
    for _ in range(3):
        with pytest.raises(ProvidersFailed):
            await rig.ask(query)
    feeds.routes["cars"] = {"speed": 1}
    rig.clock.now += 60
    answer, results = await rig.ask(query)
    assert (answer.status, len(results["c"])) == ("fresh", 5)
