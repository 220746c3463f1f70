import asyncio

from acoca.gateway.routes.explain import _explanation
from acoca.interfaces.query import QueryRequest
from tests.support.resolver import many

PULL = "pull (p.free) define entity p is from Park where p.code in $codes"
PARKS = many(url="/parks?ids={code}", cost=1, parameters={"code": {"batch": 2}})


def known(call):
    return {"rows": [{"id": code, "free": 1} for code in call.query["ids"].split(",") if code != "gone"]}


async def test_an_omitted_id_is_remembered_and_the_uncached_cost_counts_calls(feeds, start):
    feeds.routes["parks"] = known
    rig = await start({"parks": PARKS})
    for cache in ("miss", "hit", "hit"):
        answer, results = await rig.ask(PULL, codes=["a", "gone", "b"])
        assert [row["id"] for row in results["p"]] == ["a", "b"]
        assert (answer.cache, answer.status, answer.uncached_cost_micros) == (cache, "fresh", 2_000_000)
    assert len(feeds.calls["parks"]) == 2


async def test_concurrent_queries_share_a_call_unless_caching_is_off(feeds, start):
    feeds.routes["parks"] = known
    for agent, calls in (("cache-all", ["a,b"]), ("redirector", ["a", "b"])):
        rig = await start({"parks": PARKS}, cache={"agent": agent})
        await asyncio.gather(rig.ask(PULL, codes=["a"]), rig.ask(PULL, codes=["b"]))
        assert sorted(call.query["ids"] for call in feeds.calls.pop("parks")) == calls


async def test_a_batch_can_be_rounded(feeds, start):
    feeds.routes["parks"] = known
    rig = await start({"parks": {**PARKS, "parameters": {"code": {"batch": 2, "round": 0}}}})
    _, results = await rig.ask(PULL, codes=[1.1, 1.2, 2])
    assert [row["id"] for row in results["p"]] == ["1.1", "1.2", "2"]
    assert [call.query["ids"] for call in feeds.calls["parks"]] == ["1,2"]


async def test_explain_counts_a_batch_as_one_call(start):
    rig = await start({"parks": PARKS})
    steps = await rig.query.explain(QueryRequest(PULL, b'{"codes": ["a", "b", "c"]}', "half", rig.clock()))
    config = rig.config.current
    explained = _explanation("half", config.slas["half"], steps, {}, config, shows_why=False)
    assert (explained.calls, explained.cost, len(explained.plan[0].sources)) == (2, 2, 3)
