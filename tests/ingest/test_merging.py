"""Pushed values beside polled ones: which wins, which calls they spare, and what subscriptions hear."""

import asyncio

from acoca.domain.errors import Unavailable
from acoca.interfaces.query import QueryRequest
from tests.support.feeds import Reply
from tests.support.ingest import ALL, pushed

FREE = "pull (p.free) define entity p is from Park"
_ATTRIBUTES = {"free": {"lifetime": "60s"}, "name": {"lifetime": "static"}}
LIST = {"type": "Park", "id": "id", "cost": 1, "attributes": _ATTRIBUTES}
TEMPLATE = {"type": "Park", "url": "/api/{id}", "cost": 1, "attributes": _ATTRIBUTES}


async def test_the_newest_value_wins_and_only_it_is_judged(start, feeds):
    feeds.routes["api"] = [{"id": each, "free": 1, "name": each.upper()} for each in "ab"]
    rig = await start(api=LIST, sensors=pushed("free"), others=pushed("free"))
    await rig.send({"id": "a", "free": 7, "at": rig.clock.now - 100}, {"id": "c", "free": 3})
    answer, results = await rig.ask(ALL)
    assert answer.status == "fresh"
    assert [(row["free"], row["name"]) for row in results["p"]] == [(1, "A"), (1, "B"), (3, None)]
    await rig.send({"id": "b", "free": 2}, {"id": "c", "free": 4, "at": rig.clock.now - 5}, to="others")
    assert [row["free"] for row in await rig.rows()] == [1, 2, 3]
    await rig.send(body=b"", bound={"id": "c"}, removes=True)
    await rig.send(body=b"", bound={"id": "b"}, removes=True, to="others")
    assert [row["free"] for row in await rig.rows()] == [1, 1, 4]
    assert feeds.total_calls == 1


async def test_a_fresh_pushed_value_spares_a_call_until_it_is_too_old(start, feeds):
    feeds.routes["api"] = {"free": 1, "name": "A"}
    rig = await start(api=TEMPLATE, sensors=pushed("free"))
    await rig.send({"id": "a", "free": 5})
    assert (await rig.rows(f"{FREE} where p.id = 'a'"), feeds.total_calls) == ([{"id": "a", "free": 5}], 0)
    for newest in (1, 5):  # the name is paid for once, and outlasts the `free` that came with it
        assert await rig.rows(f"{ALL} where p.id = 'a'") == [{"id": "a", "free": newest, "name": "A"}]
        rig.clock.now += 40
        await rig.send({"id": "a", "free": 5})
    assert feeds.total_calls == 1
    rig.clock.now += 40
    answer, results = await rig.ask(f"{FREE} where p.id = 'a'")
    assert (answer.status, results["p"], feeds.total_calls) == ("fresh", [{"id": "a", "free": 1}], 2)


async def test_a_list_is_spared_while_all_its_entities_are_pushed_but_is_rechecked(start, feeds):
    feeds.routes["api"] = [{"id": "a", "free": 1}]
    rig = await start(api=LIST, sensors=pushed("free"))
    await rig.rows(FREE)
    feeds.routes["api"] = [{"id": "a", "free": 1}, {"id": "b", "free": 1}]
    for wait_s, expected in ((100, [5]), (600, [1, 1])):
        rig.clock.now += wait_s
        await rig.send({"id": "a", "free": 5})
        assert [row["free"] for row in await rig.rows(FREE)] == expected
    assert feeds.total_calls == 2


async def test_a_declared_entity_keeps_its_static_attributes_and_survives_its_api(start, feeds):
    feeds.routes["api"] = Reply(500)
    api = {"type": "Park", "entity": "a", "static": {"city": "x"}, "attributes": _ATTRIBUTES}
    rig = await start(api=api, sensors=pushed("free"))
    await rig.send({"id": "a", "free": 5}, {"id": "b", "free": 6})
    text = "pull (p.free, p.city) define entity p is from Park where p.city = 'x'"
    assert (await rig.rows(text), feeds.total_calls) == ([{"id": "a", "free": 5, "city": "x"}], 0)
    answer, results = await rig.ask(ALL)
    assert (answer.status, results["p"][0]) == ("partial", {"id": "a", "free": 5, "city": "x", "name": None})


async def test_explain_shows_the_call_that_is_spared(start):
    rig = await start(api=TEMPLATE, sensors=pushed("free"))
    await rig.send({"id": "a", "free": 5})
    (step,) = await rig.query.explain(
        QueryRequest(f"{FREE} where p.id in ['a', 'b']", b"", "half", rig.clock())
    )
    assert [(str(read.source), read.calls) for read in step.reads] == [("api[b]", True), ("sensors", False)]


async def test_without_the_records_an_answer_says_so(start, monkeypatch):
    rig = await start(sensors=pushed("free"))
    await rig.send({"id": "a", "free": 5})
    await rig.rows()

    async def fail(*_):
        raise Unavailable("The records are out of reach.")

    monkeypatch.setattr(rig.log, "read", fail)
    answer, results = await rig.ask(ALL)
    assert (answer.status, results["p"]) == ("partial", [{"id": "a", "free": 5}])
    assert "out of reach" in answer.warnings[0].reason


async def test_a_reading_is_announced_to_subscriptions(start):
    rig = await start(sensors=pushed("free"))
    rig.run_query_service()
    await rig.send({"id": "a", "free": 5})
    text = "push (p.free) when p.free > 0 define entity p is from Park"
    sample = await rig.query.sample(QueryRequest(text, b"", "half", rig.clock()))
    assert round(sample.due_at - rig.clock.now) == 30
    news = await rig.query.refreshes((await rig.query.refreshes("", 0)).cursor, 0)
    assert news.inputs == sample.inputs
    waiting = asyncio.create_task(rig.query.refreshes(news.cursor, 60))
    await rig.send({"id": "a", "free": 6})
    (version,) = (await waiting).inputs
    assert version.sent_at > sample.inputs[0].sent_at


async def test_a_cached_static_value_does_not_rule_out_an_entity_that_has_pushed_another(start, feeds):
    feeds.routes["api"] = {"free": 1, "name": "old"}
    api = {"type": "Park", "entity": "a", "attributes": _ATTRIBUTES}
    rig = await start(api=api, sensors=pushed("name", lifetime="static"))
    await rig.rows()
    await rig.send({"id": "a", "name": "new"})
    assert await rig.rows(f"{ALL} where p.name = 'new'") == [{"id": "a", "free": 1, "name": "new"}]


async def test_aggregates_and_joins_are_judged_by_the_pushed_values_that_they_use(start, feeds):
    feeds.routes["api"] = [{"id": each, "name": each.upper()} for each in "ab"]
    rig = await start(api=LIST | {"attributes": {"name": {"lifetime": "static"}}}, sensors=pushed("free"))
    await rig.send({"id": "a", "free": 1, "at": rig.clock.now - 40}, {"id": "b", "free": 2})
    total = "pull (sum(p.free) as n) define entity p is from Park"
    join = f"{FREE} where p.id = q.id, entity q is from Park where q.name ="
    texts = (total, f"{total} where p.name = 'B'", f"{join} 'A'", f"{join} 'B'")
    assert [(await rig.ask(text))[0].status for text in texts] == ["stale", "fresh", "stale", "fresh"]
