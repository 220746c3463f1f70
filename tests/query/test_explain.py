import pytest

from acoca.domain.errors import QueryError
from acoca.interfaces.query import QueryRequest
from tests.support.providers import listing, single, template

FREE = "pull (p.free) define entity p is from Park"


async def explained(rig, text, sla="half"):
    return await rig.query.explain(QueryRequest(text, b"", sla, rig.clock()))


async def test_it_predicts_the_calls_and_makes_none(feeds, start):
    feeds.routes.update(a={"free": 1}, b={"free": 2})
    rig = await start({"a": single("a", {"free": "100s"}, cost=1), "b": single("b", {"free": "1h"}, cost=2)})
    (cold,) = await explained(rig, FREE)
    assert [(r.source.provider, r.calls, r.age_s) for r in cold.reads] == [
        ("a", True, None),
        ("b", True, None),
    ]
    assert feeds.total_calls == 0
    await rig.ask(FREE)
    rig.clock.now += 20
    (warm,) = await explained(rig, FREE, "strict")
    assert [(r.source.provider, r.calls, round(r.age_s), round(r.max_age_s)) for r in warm.reads] == [
        ("b", False, 20, 360),
        ("a", True, 20, 10),
    ]


async def test_a_url_bound_by_a_join_is_settled_only_once_the_other_alias_is_cached(feeds, start):
    feeds.routes["parks"] = {"rows": [{"id": "p", "vin": "abc"}]}
    rig = await start({"cars": template("/cars?vin={vin}", {"speed": "1m"}), "parks": listing({"vin": "1m"})})
    cars = "pull (c.speed) define entity c is from Car"
    query = f"{cars} where c.vin = p.vin, entity p is from Park"
    step = (await explained(rig, query))[1]
    assert (step.waits_for, step.settled, step.reads) == (("p",), False, [])
    await rig.ask("pull (p.vin) define entity p is from Park")
    step = (await explained(rig, query))[1]
    assert (step.settled, [read.source.bound for read in step.reads]) == (True, [("abc",)])
    with pytest.raises(QueryError, match="unbound"):
        await explained(rig, cars)
