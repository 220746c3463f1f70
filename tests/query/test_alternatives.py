import pytest

from acoca.domain.errors import ProvidersFailed
from tests.support.feeds import Reply
from tests.support.providers import listing, single

ALL = "pull (p.free) define entity p is from Park"
DOWN = Reply(503, b"down")
PAST_THE_LIMIT_S = 6


def rows(free, ids, **more):
    return {"rows": [{"id": entity, "free": free, **more} for entity in ids]}


@pytest.fixture
def seen(feeds, start):
    """Two providers, each read once. Returns a function that asks again, when all that is cached is old."""

    async def see(cheap, costly, /, *, agent="cache-all", **entries):
        feeds.routes.update(cheap=cheap, costly=costly)
        providers = {"costly": listing({"free": "10s"}, cost=2), "cheap": listing({"free": "10s"}, cost=1)}
        rig = await start(providers | entries, cache={"agent": agent})
        await rig.ask(ALL)
        assert feeds.total_calls == 2

        async def ask(condition="", after_s=PAST_THE_LIMIT_S, sla="half", **routes):
            feeds.routes.update(routes)
            feeds.calls.clear()
            rig.clock.now += after_s
            ask.answer, results = await rig.ask(ALL + (condition and f" where {condition}"), sla)
            called = " ".join(sorted(name for name, calls in feeds.calls.items() for _ in calls))
            return ask.answer.status, {row["id"]: row["free"] for row in results["p"]}, called

        ask.rig = rig
        return ask

    return see


@pytest.mark.parametrize("agent", ["cache-all", "redirector"])
async def test_of_two_mirrors_the_cheaper_is_called_and_the_other_on_failure(seen, agent):
    ask = await seen(rows(1, "ab"), rows(2, "ab"), agent=agent)
    assert await ask() == ("fresh", {"a": 1, "b": 1}, "cheap")
    assert await ask(cheap=DOWN) == ("fresh", {"a": 2, "b": 2}, "cheap costly")
    assert [warning.provider for warning in ask.answer.warnings] == ["cheap"]


async def test_a_hit_reads_only_the_cheaper_mirror_so_the_other_is_not_kept_up(seen):
    ask = await seen(rows(1, "ab"), rows(2, "ab"))
    assert await ask(after_s=1) == ("fresh", {"a": 1, "b": 1}, "")
    assert ask.answer.cache == "hit"


async def test_when_both_mirrors_fail_a_stale_one_is_served_until_max_stale(seen):
    ask = await seen(rows(1, "ab"), rows(2, "ab"))
    await ask(after_s=50)
    assert await ask(after_s=30, cheap=DOWN, costly=DOWN) == ("stale", {"a": 1, "b": 1}, "cheap costly")
    with pytest.raises(ProvidersFailed, match=r"cheap.*costly|costly.*cheap"):
        await ask(after_s=60)


async def test_a_list_that_has_more_is_called_whatever_it_costs(seen):
    ask = await seen(rows(1, "a"), rows(2, "ab"))
    assert await ask() == ("fresh", {"a": 2, "b": 2}, "costly")
    assert await ask("p.id = 'a'") == ("fresh", {"a": 1}, "cheap")
    assert await ask(after_s=70, costly=DOWN) == ("partial", {"a": 1}, "cheap costly")


async def test_what_was_learnt_expires_so_a_new_entity_is_noticed(seen):
    ask = await seen(rows(1, "a"), rows(1, "a"))
    assert await ask(after_s=90, costly=rows(1, "ab")) == ("fresh", {"a": 1}, "cheap")
    assert await ask(after_s=11) == ("fresh", {"a": 1, "b": 1}, "costly")
    assert await ask() == ("fresh", {"a": 1, "b": 1}, "costly")


async def test_a_mirror_that_is_down_when_due_spoils_nothing_and_is_left_alone(seen):
    ask = await seen(rows(1, "a"), rows(2, "a"))
    assert await ask(after_s=101, costly=DOWN) == ("fresh", {"a": 1}, "cheap costly")
    assert await ask() == ("fresh", {"a": 1}, "cheap")


async def test_an_entity_that_one_mirror_drops_is_fetched_from_the_other(seen):
    ask = await seen(rows(1, "ab"), rows(1, "ab"))
    assert await ask(cheap=rows(1, "a")) == ("fresh", {"a": 1, "b": 1}, "cheap costly")


async def test_lists_that_partly_overlap_are_both_called_unless_ids_say_otherwise(seen):
    ask = await seen(rows(1, "ab"), rows(1, "bc"))
    assert await ask() == ("fresh", dict.fromkeys("abc", 1), "cheap costly")
    assert await ask("p.id = 'b'") == ("fresh", {"b": 1}, "cheap")
    assert await ask("p.id = 'c'") == ("fresh", {"c": 1}, "costly")
    assert await ask("p.id = 'new'") == ("fresh", {}, "cheap costly")
    assert await ask(costly=DOWN) == ("stale", dict.fromkeys("abc", 1), "cheap costly")
    assert "503" in ask.answer.warnings[-1].reason
    assert await ask(after_s=70) == ("partial", {"a": 1, "b": 1}, "cheap costly")


async def test_empty_lists_are_not_taken_for_mirrors(seen):
    ask = await seen(rows(1, ""), rows(2, ""))
    assert await ask(costly=rows(2, "a")) == ("fresh", {"a": 2}, "cheap costly")


@pytest.mark.parametrize(("condition", "status"), [("", "partial"), (" where p.id = 'a'", "fresh")])
async def test_a_list_that_was_never_seen_might_have_had_anything(feeds, start, condition, status):
    feeds.routes.update(up=rows(1, "a"), down=DOWN)
    rig = await start({name: listing({"free": "10s"}) for name in ("up", "down")})
    answer, results = await rig.ask(ALL + condition)
    assert (answer.status, results["p"]) == (status, [{"id": "a", "free": 1}])


async def test_a_list_and_a_single_entity_are_alternatives(seen):
    ask = await seen({"free": 1}, rows(2, "ab"), cheap=single("a", {"free": "10s"}, cost=1))
    assert await ask() == ("fresh", {"a": 2, "b": 2}, "costly")
    assert await ask("p.id = 'a'") == ("fresh", {"a": 1}, "cheap")
    assert await ask("p.id = 'a'", cheap=DOWN) == ("fresh", {"a": 2}, "cheap costly")


async def test_on_miss_stale_refreshes_one_mirror(seen, feeds):
    ask = await seen(rows(1, "a"), rows(1, "a"))
    assert (await ask(sla="eager"))[:2] == ("stale", {"a": 1})
    await ask.rig.ask(ALL)
    assert (len(feeds.calls["cheap"]), feeds.total_calls) == (1, 1)


async def test_the_newer_reading_of_each_entity_is_used_and_judged(feeds, start):
    rig = await start({name: listing({"free": "1m"}, observed_at="at") for name in ("east", "west")})
    now, old = rig.clock.now, rig.clock.now - 3600
    feeds.routes["east"] = {"rows": rows(1, "ea", at=now)["rows"] + rows(1, "b", at=old)["rows"]}
    feeds.routes["west"] = {"rows": rows(2, "wb", at=now)["rows"] + rows(2, "a", at=old)["rows"]}
    answer, results = await rig.ask(ALL)
    assert {row["id"]: row["free"] for row in results["p"]} == {"a": 1, "b": 2, "e": 1, "w": 2}
    assert (answer.status, answer.age_s < 1) == ("fresh", True)


def reading(rig, free, age_s):
    return lambda _: {"free": free, "at": rig.clock.now - age_s}


@pytest.fixture
def lagging(feeds, start):
    async def begin(agent="cache-all"):
        costs = {"cheap": 1, "mid": 2, "costly": 3}
        providers = {n: single("a", {"free": "60s"}, observed_at="at", cost=c) for n, c in costs.items()}
        rig = await start(providers, cache={"agent": agent})
        feeds.routes.update(cheap=reading(rig, 1, 50), mid=reading(rig, 2, 0), costly=reading(rig, 3, 0))
        return rig

    return begin


@pytest.mark.parametrize(("agent", "calls"), [("cache-all", 2), ("redirector", 6)])
async def test_an_old_reading_sends_the_query_on_to_the_next_alternative(feeds, lagging, agent, calls):
    rig = await lagging(agent)
    for _ in range(3):
        answer, results = await rig.ask(ALL)
        assert (answer.status, results["p"], answer.warnings) == ("fresh", [{"id": "a", "free": 2}], ())
    assert (feeds.total_calls, len(feeds.calls["costly"])) == (calls, 0)


async def test_when_no_alternative_is_fresh_the_newest_is_used_and_none_is_called_in_a_loop(feeds, lagging):
    rig = await lagging()
    feeds.routes.update(mid=reading(rig, 2, 900), costly=DOWN)
    for _ in range(10):
        answer, results = await rig.ask(ALL)
        assert (answer.status, results["p"]) == ("stale", [{"id": "a", "free": 1}])
        assert {warning.provider for warning in answer.warnings} == {"cheap", "costly"}
    assert [len(feeds.calls[name]) for name in ("cheap", "mid", "costly")] == [1, 1, 2]


async def test_a_mirror_is_asked_about_a_dead_sensor_only_if_the_answer_rests_on_it(seen):
    def mirror(free, lag_s):
        return lambda _: {
            "rows": rows(free, "a", at=now())["rows"] + rows(free, "b", at=now() - lag_s)["rows"]
        }

    def now():
        return clocks[0].now if clocks else 1_800_000_000

    clocks = []
    timed = {n: listing({"free": "10s"}, observed_at="at", cost=c) for n, c in (("cheap", 1), ("costly", 2))}
    ask = await seen(mirror(1, 500), mirror(2, 0), **timed)
    clocks.append(ask.rig.clock)
    assert await ask("age(p.free) < 60") == ("fresh", {"a": 1}, "cheap")
    assert await ask() == ("fresh", {"a": 2, "b": 2}, "cheap costly")
