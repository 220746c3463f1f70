"""What a client sends and gets through a proxy is what it would have without one."""

import asyncio
import gzip
import http.client
import threading

import pytest
from aiohttp import web

from tests.support.feeds import Reply
from tests.support.platform import wait_until
from tests.support.proxy import wait_until_cached

BYTES = b'{ "b": 1.10,\n"a": "\\u00fc" }\xff'


def counting(api):
    api.routes["api"] = lambda _: {"calls": len(api.calls["api"])}


def streaming(*steps, headers=None):
    """A route that writes each step that is bytes, and waits for each that is an event."""

    async def route(call):
        response = web.StreamResponse(headers=headers)
        await response.prepare(call.request)
        for step in steps:
            if step is None:
                call.request.transport.close()
            elif isinstance(step, bytes):
                await response.write(step)
            else:
                await asyncio.to_thread(step.wait, 30)
        return response

    return route


def test_status_headers_and_bytes_are_as_sent_on_a_miss_and_a_hit(api, call):
    date = "Sun, 06 Nov 1994 08:49:37 GMT"
    own = [("X-Tag", "a"), ("X-Tag", "b"), ("Date", date), ("X-Request-Id", "theirs")]
    hops = [("Connection", "X-Hop"), ("X-Hop", "1"), ("Keep-Alive", "timeout=5")]
    api.routes["api"] = lambda _: web.Response(status=203, body=BYTES, headers=own + hops)
    miss, hit = call("/sky/same"), call("/sky/same")
    for got in (miss, hit):
        assert (got.status, got.body) == (203, BYTES)
        kept = [
            got.headers.get_all(name) for name in ("X-Tag", "Date", "X-Request-Id", "X-Hop", "Keep-Alive")
        ]
        assert kept == [["a", "b"], [date], ["theirs"], None, None]
        assert 0 <= int(got.headers["Age"]) < 30
    assert "fwd=uri-miss" in miss.headers["Cache-Status"] and hit.is_hit
    assert len(api.calls["api"]) == 1


def test_a_request_arrives_as_sent_less_what_is_for_the_proxy(api, call):
    api.routes["api"] = Reply(201, b"made")
    headers = {"X-Mine": "1", "Connection": "X-Hop", "X-Hop": "1", "Content-Type": "text/odd"}
    got = call("/sky/a%2Fb/K%C3%B6ln?lat=1.2345&x=a+b&x=%20&_=7", headers, "PATCH", BYTES)
    (sent,) = api.calls["api"]
    assert (got.status, got.body) == (201, b"made")
    assert (sent.method, sent.body) == ("PATCH", BYTES)
    assert sent.path == "/api/a%2Fb/K%C3%B6ln?lat=1.2345&x=a+b&x=%20&_=7"
    names = {name.lower() for name in sent.headers}
    assert names == {"host", "x-mine", "content-type", "content-length", "accept-encoding"}


def test_a_body_is_never_at_odds_with_its_content_encoding(api, call):
    def compressing(sent):
        if "gzip" in sent.headers["Accept-Encoding"] or "always" in sent.path:
            return Reply(body=gzip.compress(BYTES, mtime=0), headers={"Content-Encoding": "gzip"})
        return Reply(body=BYTES, headers={"Vary": "Accept-Encoding"})

    api.routes["api"] = compressing
    for accepted in ("gzip, br", "identity"):
        got = call("/sky/asked", {"Accept-Encoding": accepted})
        assert (got.body, got.headers["Content-Encoding"]) == (BYTES, None)
        got = call("/sky/always", {"Accept-Encoding": accepted})
        assert (got.body, got.headers["Content-Encoding"]) == (gzip.compress(BYTES, mtime=0), "gzip")
    assert len(api.calls["api"]) == 2


@pytest.mark.parametrize(
    ("written", "rewritten"),
    [
        ("{api}/api/next?page=2#top", "{proxy}/proxy/sky/next?page=2#top"),
        ("{api}/api", "{proxy}/proxy/sky"),
        ("/api/next", "/proxy/sky/next"),
        ("next?page=2", "next?page=2"),
        ("/login", "{api}/login"),
        ("{api}/api2/next", "{api}/api2/next"),
        ("https://elsewhere.example/api/next", "https://elsewhere.example/api/next"),
    ],
)
def test_a_redirect_is_passed_on_and_its_links_stay_inside_the_proxy(api, call, platform, written, rewritten):
    link, wanted = (each.format(api=api.url, proxy=platform.url) for each in (written, rewritten))
    headers = {
        "Location": link,
        "Content-Location": link,
        "Link": f'<{link}>; rel="next", <{link}>; rel=last',
    }
    api.routes["api"] = Reply(302, headers=headers)
    got = call("/sky/moved")
    assert (got.status, got.headers["Location"], got.headers["Content-Location"]) == (302, wanted, wanted)
    assert got.headers["Link"] == f'<{wanted}>; rel="next", <{wanted}>; rel=last'
    assert api.total_calls == 1


def test_one_clients_host_is_not_in_anothers_link(api, call):
    api.routes["api"] = Reply(headers={"Link": f"<{api.url}/api/2>; rel=next"})
    links = [call("/sky/paged", {"Host": host}).headers["Link"] for host in ("a.example", "b.example:81")]
    assert links == [f"<http://{host}/proxy/sky/2>; rel=next" for host in ("a.example", "b.example:81")]
    assert len(api.calls["api"]) == 1


def test_head_shares_the_reply_to_get_and_never_empties_it(api, call):
    api.routes["api"] = Reply(body=BYTES)
    first, whole, second = (call("/sky/head", method=method) for method in ("HEAD", "GET", "HEAD"))
    assert [got.body for got in (first, whole, second)] == [b"", BYTES, b""]
    assert {got.headers["Content-Length"] for got in (first, whole, second)} == {str(len(BYTES))}
    assert second.is_hit and len(api.calls["api"]) == 2


def test_near_values_and_ignored_parameters_share_a_reply(api, call):
    counting(api)
    for query in ("lat=51.5085&_=1", "lat=51.5112&_=2", "lat=51.51", "lat=51.52"):
        call(f"/sky/near?{query}")
    assert [sent.query["lat"] for sent in api.calls["api"]] == ["51.51", "51.52"]


def test_each_variant_is_cached_for_itself(api, call):
    api.routes["api"] = lambda sent: Reply(body=sent.headers["Accept"], headers={"Vary": "Accept"})
    asked = ["a/a", "b/b", "a/a", "c/c", "b/b", "c/c"]
    assert [call("/sky/varies", {"Accept": each}).json for each in asked] == asked
    assert len(api.calls["api"]) == 3


def test_a_write_ends_every_variant_and_what_its_reply_names(api, call):
    counting(api)
    reads = [("/sky/item", {}), ("/sky/item", {"Cookie": "a=1"}), ("/sky/item?token=b", {}), ("/sky/new", {})]
    assert [call(*read).json["calls"] for read in [*reads, ("/sky/other", {})]] == [1, 2, 3, 4, 5]
    api.routes["api"] = Reply(403)
    call("/sky/item", method="DELETE")
    assert call("/sky/item").json["calls"] == 1
    api.routes["api"] = Reply(201, headers={"Location": "/api/new"})
    call("/sky/item", method="PUT", body={})
    counting(api)
    assert [call(*read).json["calls"] for read in [*reads, *reads]] == [8, 9, 10, 11] * 2
    assert call("/sky/other").json["calls"] == 5


def test_a_read_that_began_before_a_write_serves_none_after_it(api, call):
    may_answer = threading.Event()
    api.routes["api"] = streaming(may_answer, b"old", headers={"Content-Length": "3"})
    early = threading.Thread(target=call, args=["/sky/raced"])
    early.start()
    wait_until(lambda: api.calls["api"])
    api.routes["api"] = Reply(body=b"new")
    call("/sky/raced", method="PUT", body=b"new")
    assert call("/sky/raced").body == b"new"
    may_answer.set()
    early.join()
    assert call("/sky/raced").body == b"new"


@pytest.mark.slow
def test_a_restart_keeps_replies_but_brings_back_none_that_a_write_ended(api, call, platform):
    counting(api)
    for url in ("/lasting", "/ended"):
        call(f"/sky{url}")
        wait_until_cached(platform, "sky", url)
    call("/sky/ended", method="POST")
    platform.stop()
    platform.start()
    wait_until_cached(platform, "sky", "/lasting")
    assert [call(f"/sky{url}").json["calls"] for url in ("/lasting", "/ended")] == [1, 4]


def test_listed_posts_are_cached_by_their_body_and_a_mutation_is_a_write(api, call):
    counting(api)
    documents = ["{ a }", "{ a }", "{ b }", "mutation { a }", "mutation { a }", "{ a }", "{ a }"]
    replies = [call("/sky/graphql", method="POST", body={"query": each}) for each in documents]
    assert [got.json["calls"] for got in replies] == [1, 1, 2, 3, 4, 5, 5]


@pytest.mark.parametrize("kind", ["text/event-stream", "application/x-ndjson"])
def test_a_stream_arrives_as_it_is_written_and_is_not_cached(api, call, kind):
    was_read = threading.Event()
    api.routes["api"] = streaming(b"one\n", was_read, b"two\n", headers={"Content-Type": kind})
    with call.open(f"/sky/stream/{kind}") as response:
        assert response.readline() == b"one\n"
        was_read.set()
        assert response.read() == b"two\n"
    api.routes["api"] = Reply(body=b"again")
    assert call(f"/sky/stream/{kind}").body == b"again"


def test_a_stream_that_breaks_off_is_seen_to(api, call):
    was_read = threading.Event()
    api.routes["api"] = streaming(b"one\n", was_read, None, headers={"Content-Type": "text/event-stream"})
    with call.open("/sky/broken") as response:
        assert response.readline() == b"one\n"
        was_read.set()
        with pytest.raises(http.client.IncompleteRead):
            response.read()


@pytest.mark.parametrize("has_length", [True, False])
def test_a_reply_too_large_to_cache_passes_through_whole(api, call, has_length):
    parts = [bytes([number]) * 2**18 for number in range(12)]
    api.routes["api"] = streaming(*parts, headers={"Content-Length": str(12 * 2**18)} if has_length else {})
    assert [call("/sky/large").body == b"".join(parts) for _ in range(2)] == [True, True]
    assert len(api.calls["api"]) == 2


def test_an_endless_reply_is_read_no_faster_than_its_client_does_and_ends_with_it(api, call):
    written, is_held, has_ended = [], threading.Event(), threading.Event()

    async def endless(sent):
        response = web.StreamResponse()
        await response.prepare(sent.request)
        try:
            while len(written) < 4_096:
                written.append(asyncio.ensure_future(response.write(bytes(2**16))))
                if not (await asyncio.wait(written[-1:], timeout=0.5))[0]:
                    is_held.set()
                await written[-1]
        finally:
            has_ended.set()

    api.routes["api"] = endless
    with call.open("/sky/endless"):
        assert is_held.wait(30)
        assert len(written) < 1_024
    assert has_ended.wait(30)


def test_a_request_body_over_the_limit_is_refused_unsent(api, call):
    assert call("/sky/upload", method="POST", body=bytes(2**20 + 1)).status == 413
    assert not api.total_calls


@pytest.mark.parametrize("proxy", ["sky", "keyed"])
@pytest.mark.parametrize("unit", ["", "items="])
def test_a_range_of_rows_is_for_the_api_to_answer(api, call, proxy, unit):
    api.routes["api"] = lambda sent: {"rows": sent.headers.get("Range")}
    asked = [f"{unit}0-9", None, f"{unit}10-19", None]
    got = [call(f"/{proxy}/rows/{len(unit)}", {"Range": rows} if rows else {}) for rows in asked]
    assert [each.json["rows"] for each in got] == asked
    assert got[-1].is_hit
