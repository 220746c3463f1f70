"""The rules of HTTP caching, through a running proxy. An `Age` from the API stands in for waiting."""

from itertools import count

import pytest

from tests.support.feeds import Reply
from tests.support.platform import Platform, wait_until

BODY = b"0123456789"
ROUTES = count()


@pytest.fixture(scope="module", params=["single", pytest.param("split", marks=pytest.mark.slow)])
def platform(request, feeds, tmp_path_factory):
    proxies = {"headers": {"url": feeds.url}, "override": {"url": feeds.url, "max_age": "10m"}}
    with Platform({"proxies": proxies}, tmp_path_factory.mktemp("caching"), request.param) as running:
        yield running


class Resource:
    """A URL of its own for one test. Keyword arguments are headers, with `_` for `-`."""

    def __init__(self, platform, feeds):
        self._platform, self._feeds = platform, feeds
        self.name, self.proxy = f"route{next(ROUTES)}", "headers"
        self.calls = feeds.calls[self.name]

    def gives(self, status=200, body=BODY, **headers):
        self._feeds.routes[self.name] = Reply(status, body, hyphenated(headers))

    def ask(self, method="GET", path="", **headers):
        self._platform.http.cookies.clear()
        url = f"/proxy/{self.proxy}/{self.name}{path}"
        return self._platform.request(method, url, headers=hyphenated(headers))


def hyphenated(headers):
    return {name.replace("_", "-"): value for name, value in headers.items()}


@pytest.fixture
def api(platform, feeds):
    return Resource(platform, feeds)


@pytest.fixture(params=["headers", "override"])
def either(request, api):
    api.proxy = request.param
    return api


def test_parts_and_conditions_are_answered_at_once_from_one_call(either):
    either.gives(cache_control="max-age=600", etag='"a"')
    either.ask()
    part, head = either.ask(range="bytes=2-4"), either.ask("HEAD")
    assert (part.status_code, part.content, part.headers["content-range"]) == (206, b"234", "bytes 2-4/10")
    assert (head.status_code, head.headers["content-length"]) == (200, "10")
    assert either.ask(cache_control="only-if-cached").content == BODY
    assert either.ask(if_none_match='"a"').status_code == 304
    assert len(either.calls) == 1


def test_a_conditional_miss_stores_the_whole_reply(either):
    either.gives(cache_control="max-age=600", etag='"a"')
    assert either.ask(if_none_match='"a"').status_code == 304
    assert either.ask().content == BODY
    assert ["If-None-Match" in call.headers for call in either.calls] == [False]


def test_a_304_renews_the_reply_and_its_cookie_is_not_replayed(either):
    either.gives(cache_control="max-age=600", age="700", etag='"a"', x_version="1")
    either.ask()
    either.gives(304, b"", x_version="2", set_cookie="id=ann")
    renewed, hit = either.ask(), either.ask()
    assert [call.headers.get("If-None-Match") for call in either.calls] == [None, '"a"']
    assert (renewed.content, renewed.headers["set-cookie"]) == (BODY, "id=ann")
    assert (hit.content, hit.headers["x-version"], hit.headers.get("set-cookie")) == (BODY, "2", None)


def test_a_range_of_a_stale_reply_revalidates_it(either):
    either.gives(cache_control="max-age=600", age="700", etag='"a"')
    either.ask()
    either.gives(304, b"")
    assert [either.ask(range="bytes=-2").content for _ in range(2)] == [b"89", b"89"]
    assert len(either.calls) == 2


def test_the_age_includes_the_apis(either):
    either.gives(cache_control="max-age=600", age="100")
    either.ask()
    assert 100 <= int(either.ask().headers["age"]) < 600
    assert len(either.calls) == 1


def test_each_variant_is_stored_for_itself(either):
    for language in ("de", "fr"):
        either.gives(body=language.encode(), cache_control="max-age=600", vary="Accept-Language")
        either.ask(accept_language=language)
    assert [either.ask(accept_language=each).text for each in ("DE", "fr", "de")] == ["de", "fr", "de"]
    assert len(either.calls) == 2


def test_a_private_reply_is_kept_only_for_its_own_credential(either):
    either.gives(cache_control="private, max-age=600")
    for headers in ({}, {}, {"cookie": "id=ann"}, {"cookie": "id=ann"}, {"cookie": "id=bob"}):
        either.ask(**headers)
    assert [call.headers.get("Cookie") for call in either.calls] == [None, None, "id=ann", "id=bob"]


def test_a_stale_reply_is_served_while_it_is_revalidated(api):
    api.gives(cache_control="max-age=60, stale-while-revalidate=600", age="100")
    api.ask()
    api.gives(body=b"new", cache_control="max-age=600")
    stale = api.ask()
    assert stale.content == BODY and "ttl=-" in stale.headers["cache-status"]
    wait_until(lambda: api.ask().content == b"new")
    assert len(api.calls) == 2


@pytest.mark.parametrize(
    ("said", "status"),
    [("stale-if-error=600", 200), ("stale-if-error=5", 503), ("public", 200), ("must-revalidate", 503)],
)
def test_an_outage_is_bridged_as_far_as_the_api_allows(api, said, status):
    api.gives(cache_control=f"max-age=60, {said}", age="100", etag='"a"')
    api.ask()
    api.gives(503, b"down")
    reply = api.ask()
    assert (reply.status_code, "ttl=-" in reply.headers["cache-status"]) == (status, status == 200)


@pytest.mark.parametrize(("proxy", "calls"), [("headers", 2), ("override", 1)])
def test_a_client_can_force_a_call_only_without_max_age(api, proxy, calls):
    api.proxy = proxy
    api.gives(cache_control="max-age=600")
    api.ask()
    api.ask(cache_control="no-cache")
    assert len(api.calls) == calls


def test_a_write_ends_the_reply_at_its_location(either):
    either.gives(cache_control="max-age=600")
    either.ask(path="/7")
    either.gives(201, b"", location=f"/{either.name}/7")
    either.ask("POST")
    either.gives(body=b"new")
    assert either.ask(path="/7", range="bytes=0-").content == b"new"
    assert either.ask(path="/7").content == b"new"


@pytest.mark.parametrize("method", ["GET", "POST"])
def test_a_few_broken_urls_do_not_fail_a_good_one(api, method):
    api.gives()
    api.ask()
    api.gives(500, b"broken")
    assert [api.ask(path=f"/{number}").status_code for number in range(4)] == [500] * 4
    api.gives()
    assert api.ask(method, "/good").status_code == 200
