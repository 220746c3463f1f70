import asyncio

from acoca.cdql import Table
from acoca.query import tables
from tests.support.providers import listing

NEAR = 'pull (p.free) define entity p is from Park where distance(p.at, {"lat": 0, "lon": 0}) < 200'
PLACES = [{"id": n, "at": {"lat": n / 1000, "lon": 0}, "free": n} for n in range(3000)]
AT = {"lifetime": "static", "type": "point"}


async def test_a_refreshed_list_is_indexed_before_a_query_needs_it(feeds, start, monkeypatch):
    feeds.routes["parks"] = {"rows": PLACES}
    rig = await start({"parks": listing({"at": AT, "free": "10s"})})
    await rig.ask(NEAR)
    await rig.ask(NEAR)
    monkeypatch.setattr(Table, "by_place", lambda table, attribute: table._by_place[attribute])
    rig.clock.now += 10
    answer, results = await rig.ask(NEAR)
    assert (answer.cache, [row["free"] for row in results["p"]]) == ("miss", [0, 1])


async def test_queries_that_wait_for_one_merge_share_it(feeds, start, monkeypatch):
    feeds.routes.update(places={"rows": PLACES}, counts={"rows": PLACES})
    rig = await start({"places": listing({"at": AT}), "counts": listing({"free": "10s"})})
    merges, merge = [], tables._merge
    monkeypatch.setattr(tables, "_merge", lambda inputs: merges.append(inputs) or merge(inputs))
    asked = await asyncio.gather(*(rig.ask(NEAR) for _ in range(5)))
    assert ([len(results["p"]) for _, results in asked], len(merges)) == ([2] * 5, 1)
