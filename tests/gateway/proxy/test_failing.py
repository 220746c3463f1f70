"""A proxy whose API fails or refuses."""

import pytest

from tests.support.feeds import Reply
from tests.support.platform import wait_until
from tests.support.proxy import ProxyClient


@pytest.mark.parametrize("status", [400, 404, 500, 503])
def test_an_error_is_passed_on_and_not_kept(api, call, status):
    api.routes["api"] = Reply(status, b"no", {"Cache-Control": "max-age=3600"})
    got = call(f"/sky/error/{status}")
    assert (got.status, got.body) == (status, b"no")
    api.routes["api"] = Reply(body=b"yes")
    assert call(f"/sky/error/{status}").body == b"yes"


def test_an_error_never_replaces_a_good_reply(api, call):
    api.routes["api"] = Reply(body=b"good")
    call("/failing/a")
    api.routes["api"] = Reply(404)
    assert call.until_stale("/failing/a").status == 404
    api.routes["api"] = Reply(503, b"down")
    for got in (call("/failing/a") for _ in range(6)):
        assert (got.status, got.body) == (200, b"good")
        assert "ttl=-" in got.headers["Cache-Status"]


def test_a_graphql_error_is_an_error(api, call):
    asked = {"method": "POST", "body": {"query": "{ a }"}}
    failure = {"errors": [{"message": "no"}]}
    api.routes["api"] = failure
    assert call("/brief/graphql", **asked).json == failure
    api.routes["api"] = {"data": 1}
    assert call("/brief/graphql", **asked).json == {"data": 1}
    api.routes["api"] = failure
    got = call.until_stale("/brief/graphql", **asked)
    assert got.json == {"data": 1} and "ttl=-" in got.headers["Cache-Status"]


def test_an_expired_reply_is_revalidated(api, call):
    whole = Reply(body=b"same", headers={"ETag": '"1"'})
    api.routes["api"] = lambda sent: Reply(304) if sent.headers.get("If-None-Match") == '"1"' else whole
    call("/brief/tagged")
    got = call.until_stale("/brief/tagged")
    assert (got.status, got.body) == (200, b"same") and "fwd-status=304" in got.headers["Cache-Status"]
    assert call("/brief/tagged", {"If-None-Match": '"1"'}).status == 304


def test_a_clients_mistakes_open_no_breaker_and_cost_no_penalty(api, platform):
    call, statuses = ProxyClient(platform, "mistaken"), [400, 401, 403, 404, 422, 429] * 3
    for status in statuses:
        api.routes["api"] = Reply(status, headers={"Retry-After": "3600", "X-RateLimit-Remaining": "0"})
        assert call("/sky/mistake", {"Authorization": "Bearer mine"}).status == status
    api.routes["api"] = Reply()
    assert call("/sky/mistake").status == 200

    def settled():
        bill = platform.settled_ledger(1, consumer="mistaken")
        return bill["caused_retrievals"] == len(statuses) + 1 and bill

    bill = wait_until(settled)
    assert (bill["queries"], bill["penalties"]) == (1, 0)


def test_an_api_that_asks_to_wait_is_left_alone(api, call):
    api.routes["api"] = Reply(429, headers={"Retry-After": "3600"})
    first, second = call("/busy/a"), call("/busy/b")
    assert (first.status, first.headers["Retry-After"]) == (429, "3600")
    assert second.status == 503 and 3500 < int(second.headers["Retry-After"]) <= 3600
    assert len(api.calls["api"]) == 1


def test_a_write_that_gets_no_reply_is_sent_once_and_ends_the_cached_reply(api, call):
    api.routes["api"] = Reply(body=b"old")
    call("/down/a")
    api.routes["api"] = lambda sent: sent.request.transport.close()
    assert call("/down/a", method="PUT", body=b"new").status == 502
    assert len(api.calls["api"]) == 2
    assert call("/down/a").status == 502
