import time

import pytest

QUERY = "pull (w.temperature) define entity w is from Weather"
UNPRICED = {"price": 1, "penalty": 1, "priced": False}


@pytest.mark.parametrize(
    ("sla", "limit_s"),
    [
        ({"max_age": "10m"}, 600),
        ({"max_age": "2h"}, 3600),
        ({"max_age": "10m", "freshness": 0.5}, 600),
        ({"max_age": "10m", "freshness": 0.9}, 360),
    ],
)
async def test_a_value_is_fresh_up_to_the_age_limit_and_no_further(site, sla, limit_s):
    await site.start(providers={"sky": site.sky(observed_at="at")})
    assert await site.says("PUT slas/gold", sla) == "200"
    for age_s, status in (limit_s + 1, "stale"), (limit_s - 5, "fresh"):
        site.feeds.routes[status] = {"temperature": 18, "at": time.time() - age_s}
        provider = site.sky(observed_at="at", url=f"{site.feeds.url}/{status}")
        assert await site.says("PUT providers/sky", provider) == "200"
        metas = [(await site.call("POST query", QUERY, "ann-key")).json()["meta"] for _ in range(3)]
        assert [meta["status"] for meta in metas] == [status] * 3
    assert metas[-1]["cache"] == "hit"


async def test_an_unpriced_sla_stays_so_when_sent_back_and_after_a_restart(site):
    await site.start(slas={"gold": {"max_age": "30s"}})
    shown = (await site.call("GET slas/gold")).json()
    assert shown == {"name": "gold", "origin": "file", "max_age": "30s", **UNPRICED}
    assert await site.says("PUT slas/gold", shown | {"max_age": "20s"}) == "200"
    await site.start(slas={"gold": {"max_age": "30s"}})
    assert (await site.call("GET slas/gold")).json() == shown | {"origin": "api", "max_age": "20s"}


@pytest.mark.parametrize("amounts", [UNPRICED | {"price": 3}, {"price": 1, "penalty": 1}, {"price": 1}])
async def test_an_amount_of_the_users_own_prices_it(site, amounts):
    await site.start()
    shown = (await site.call("PUT slas/a", {"max_age": "30s", **amounts})).json()
    assert "priced" not in shown
    assert (shown["price"], shown.get("penalty")) == (amounts["price"], amounts.get("penalty"))


async def test_a_cached_value_is_retrieved_again_for_an_sla_whose_max_age_it_has_passed(site):
    await site.start(slas={"gold": {"max_age": "10m"}, "now": {"max_age": 0}})
    assert await site.temperature() == 18
    site.feeds.routes["sky"] = {"temperature": 19}
    assert await site.temperature("ann-key") == 18
    reply = (await site.call("POST query?sla=now", QUERY)).json()
    assert (reply["results"]["w"][0]["temperature"], reply["meta"]["status"]) == (19, "fresh")
