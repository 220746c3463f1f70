"""A proxy is billed, limited, purged and refreshed ahead as a provider is."""

import asyncio

import pytest

from tests.support.feeds import Reply
from tests.support.platform import Platform, wait_until
from tests.support.proxy import ProxyClient, cached, wait_until_cached


def test_hits_writes_and_large_replies_are_billed_to_their_consumer(api, platform):
    call = ProxyClient(platform, "billed")
    api.routes["api"] = lambda sent: Reply(body=bytes(2**21 if "large" in sent.path else 1))
    for path, method in [("a", "GET"), ("a", "GET"), ("a", "POST"), ("large", "GET")]:
        assert call(f"/sky/billed/{path}", method=method).status == 200

    def settled():
        bill = platform.settled_ledger(4, consumer="billed")
        return bill["caused_retrievals"] >= 3 and bill

    bill = wait_until(settled)
    assert (bill["queries"], bill["caused_retrievals"], bill["caused_cost"]) == (4, 3, 0.75)


def test_a_spent_budget_stops_calls_but_not_hits(api, platform):
    call = ProxyClient(platform, "thrifty")
    api.routes["api"] = Reply()
    sent = [("a", "GET"), ("b", "GET"), ("a", "POST"), ("a", "GET")]
    assert [call(f"/sky/budget/{path}", method=method).status for path, method in sent] == [
        200,
        429,
        429,
        200,
    ]
    assert len(api.calls["api"]) == 1


def test_a_spent_quota_stops_writes_too_and_those_end_no_reply(api, call):
    api.routes["api"] = Reply()
    sent = [("a", "GET"), ("b", "POST"), ("c", "GET"), ("a", "POST"), ("a", "GET")]
    replies = [call(f"/scarce/{path}", method=method) for path, method in sent]
    assert [got.status for got in replies] == [200, 200, 503, 503, 200]
    assert int(replies[2].headers["Retry-After"]) > 3600 and len(api.calls["api"]) == 2


def test_a_purge_ends_a_proxys_replies(api, call, platform):
    api.routes["api"] = lambda _: len(api.calls["api"])
    call("/careless/purged")
    wait_until_cached(platform, "careless", "/purged")
    assert platform.request("DELETE", "/v1/cache?provider=careless", "admin").status_code == 204
    assert call("/careless/purged").json == 2


def test_a_proxy_is_no_type(platform):
    assert platform.ask("pull (s.reply) define entity s is from sky").status_code == 400


@pytest.mark.slow
def test_only_a_request_without_credentials_is_refreshed_ahead(api, tmp_path):
    async def slowly(_):
        await asyncio.sleep(0.1)
        return Reply()

    api.routes["api"] = slowly
    config = {
        "admin_key": "admin",
        "slas": {"gold": {"freshness": 0.5, "deadline": "50ms", "price": 1, "penalty": 1}},
        "proxies": {"sky": {"url": f"{api.url}/api", "max_age": "1s", "cost": 0.001}},
    }
    with Platform(config, tmp_path) as platform:
        call, misses = ProxyClient(platform, None), {"/api/open": 0, "/api/own": 0}

        def calls(path):
            return sum(sent.path == path for sent in api.calls["api"])

        def refreshed_twice():
            misses["/api/open"] += not call("/sky/open").is_hit
            misses["/api/own"] += not call("/sky/own", {"Cookie": "id=1"}).is_hit
            return calls("/api/open") >= misses["/api/open"] + 2

        wait_until(refreshed_twice, "refreshes ahead", 30)
        assert calls("/api/own") <= misses["/api/own"]
        assert all(item["why"]["reason"] for item in cached(platform, "sky"))
