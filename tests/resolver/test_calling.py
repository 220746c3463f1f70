import asyncio
import gzip
import socket
import tracemalloc
import zlib

import pytest
from aiohttp import web

from acoca.domain.context import Source
from acoca.domain.errors import Unavailable
from acoca.interfaces.http import HttpReply
from acoca.resolver.http.conditional import RevalidationCache
from acoca.resolver.http.sender import MAX_REDIRECTS
from tests.support.feeds import Feeds, Reply
from tests.support.resolver import NOW, many, one, rows_of, template

BODY = b'{"free": 1}'
MAPPED = {"a": {"free": 1}}
DATE = "Tue, 14 Nov 2023 22:13:20 GMT"


def hang_up(call):
    call.request.transport.close()
    return Reply()


async def test_method_headers_and_body_are_sent_and_cookies_are_not(rig, feeds):
    feeds.routes["a"] = Reply(body=BODY, headers={"Set-Cookie": "s=1"})
    rig.configure(a=one(method="POST", headers={"X-Key": "k", "accept": "x/y"}, body={"q": "é"}, cost=0.4))
    assert [(await rig.snapshot("a")).cost_micros for _ in range(2)] == [400_000] * 2
    first, call = feeds.calls["a"]
    assert (call.method, call.body.decode(), call.headers["X-Key"]) == ("POST", '{"q":"é"}', "k")
    assert (call.headers["Content-Type"], call.headers.getall("Accept")) == ("application/json", ["x/y"])
    assert "Cookie" not in call.headers
    assert call.request.protocol is first.request.protocol  # one pooled connection


async def test_bound_values_are_encoded_and_make_the_id(rig, feeds):
    feeds.routes["cars"] = {"free": 1}
    rig.configure(cars=template("/cars/{fleet}/é?vin={vin}&k=a%2Fb"))
    assert (await rig.snapshot("cars", "../x", "a&b=# {fleet}")).ids == ["..%2Fx/a&b=# {fleet}"]
    assert feeds.calls["cars"][0].path == "/cars/..%2Fx/%C3%A9?vin=a%26b%3D%23%20%7Bfleet%7D&k=a%2Fb"


@pytest.mark.parametrize("value", ["", ".", ".."])
async def test_a_value_that_would_climb_the_path_names_no_entity(rig, feeds, value):
    rig.configure(cars=template("/cars/{vin}/state"))
    assert ((await rig.snapshot("cars", value)).ids, feeds.total_calls) == ([], 0)


async def test_a_404_is_no_such_entity_only_for_a_template(rig):
    rig.configure(cars=template("/cars/{vin}", observed_at="t"), a=one())
    snapshot = await rig.snapshot("cars", "x")
    assert (snapshot.ids, snapshot.observed_at) == ([], NOW)
    assert "404" in (await rig.failure("a")).reason


async def test_a_template_may_give_a_list_or_wrap_its_entity(rig, feeds):
    feeds.routes["x"] = {"rows": [{"id": "p", "free": 1}]}
    rig.configure(a=template("/x/{zone}", items="rows"), b=many(url="/x/{zone}"))
    assert [(await rig.snapshot(name, "z")).ids for name in "ab"] == [["z"], ["p"]]


@pytest.mark.parametrize(
    ("body", "declared"),
    [
        (gzip.compress(BODY), "gzip"),
        (gzip.compress(BODY), "identity"),
        (gzip.compress(BODY[:4]) + gzip.compress(BODY[4:]), "gzip"),
        (BODY, "gzip"),
        (zlib.compress(BODY), "deflate"),
        (zlib.compress(BODY, wbits=-15), "deflate"),
    ],
    ids=["gzip", "undeclared", "members", "falsely-declared", "zlib", "raw"],
)
async def test_compression(rig, feeds, body, declared):
    feeds.routes["a"] = Reply(body=body, headers={"Content-Encoding": declared})
    rig.configure(a=one())
    assert rows_of(await rig.snapshot("a")) == MAPPED


async def test_a_reply_that_inflates_past_the_limit_is_dropped_early(rig, feeds):
    feeds.routes["a"] = Reply(body=gzip.compress(b" " * 20_000_000), headers={"Content-Encoding": "gzip"})
    rig.configure(a=one(), limits={"reply_size": "100KiB"})
    tracemalloc.start()
    try:
        assert "reply_size" in (await rig.failure("a")).reason
        assert tracemalloc.get_traced_memory()[1] < 4_000_000
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("chunk_bytes", "timeout", "reason"), [(1, 0.1, "timed out"), (60_000, 30, "reply_size")]
)
async def test_a_body_without_end(rig, feeds, chunk_bytes, timeout, reason):
    async def endless(call):
        response = web.StreamResponse()
        await response.prepare(call.request)
        while True:
            await response.write(b" " * chunk_bytes)
            await asyncio.sleep(0.01)

    feeds.routes["a"] = endless
    rig.configure(a=one(timeout=timeout), limits={"reply_size": "100KiB"})
    failure = await rig.failure("a")
    assert reason in failure.reason
    assert failure.timed_out == (reason == "timed out")


async def test_a_cut_off_body_is_a_failure_even_if_it_parses(rig, feeds):
    async def short(call):
        response = web.StreamResponse(headers={"Content-Length": "100"})
        await response.prepare(call.request)
        await response.write(BODY)
        call.request.transport.close()
        return response

    feeds.routes.update(a=short, b=Reply(body=gzip.compress(BODY)[:-4]))
    rig.configure(a=one(), b=one())
    assert [(await rig.failure(name)).reason for name in "ab"] == ["the reply was cut off"] * 2


async def test_a_dropped_pooled_connection_is_not_retried_unbilled(rig, feeds):
    feeds.routes["a"] = {"free": 1}
    rig.configure(a=one())
    await rig.snapshot("a")
    feeds.routes["a"] = hang_up
    await rig.failure("a")
    assert feeds.total_calls == len(rig.billed) == 2


async def test_a_request_that_cannot_be_billed_is_not_sent(rig, feeds):
    feeds.routes["a"] = {"free": 1}
    rig.configure(a=one())
    rig.journal_error = Unavailable("the disk is full")
    for _ in range(5):
        with pytest.raises(Unavailable, match="disk"):
            await rig.resolve("a")
    rig.journal_error = None
    await rig.snapshot("a")
    assert feeds.total_calls == 1


async def test_unsent_requests_are_not_billed_and_no_failure_shows_a_secret(rig, feeds, caplog):
    caplog.set_level("DEBUG")
    feeds.routes.update(c=Reply(401, {"error": "SECRET"}), d=hang_up)
    with socket.socket() as unserved:
        unserved.bind(("127.0.0.1", 0))
        rig.configure(
            a=one(url=f"http://127.0.0.1:{unserved.getsockname()[1]}/?key=SECRET"),
            c=one(url="/c?key=SECRET"),
            d=one(url="/d?key=SECRET"),
        )
        resolution = await rig.resolve(*"acd")
    assert len(resolution.failures) == 3
    assert "SECRET" not in repr(resolution) + caplog.text
    assert [provider for provider, _ in rig.billed] == ["c", "d"]


async def test_each_redirect_is_billed(rig, feeds):
    feeds.routes.update(a=Reply(303, headers={"Location": "/b"}), b={"free": 1})
    feeds.routes["loop"] = Reply(307, headers={"Location": "/loop"})
    rig.configure(a=one(cost=1, method="POST", body="x"), loop=one())
    assert (await rig.snapshot("a")).cost_micros == 2_000_000
    assert (feeds.calls["b"][0].method, feeds.calls["b"][0].body) == ("GET", b"")
    assert "redirected" in (await rig.failure("loop")).reason
    assert feeds.total_calls == len(rig.billed) == 3 + MAX_REDIRECTS


async def test_links_and_redirects_stay_on_the_origin(rig, feeds):
    async with Feeds() as other:
        feeds.routes["a"] = Reply(302, headers={"Location": other.url})
        feeds.routes["b"] = {"rows": [], "next": other.url.removeprefix("http:")}
        rig.configure(a=one(), b=many(paging={"next": "next"}))
        assert all(["origin" in (await rig.failure(name)).reason for name in "ab"])
        assert other.total_calls == 0


def paged(call):
    at = int(call.query.get("at", 0))
    more = at + 2 if at < 4 else None
    link = more and f"?k=1&at={more}"
    document = {"rows": [{"id": n} for n in range(at, min(at + 2, 5))], "next": link, "cursor": more}
    links = '<?at=0>; title="a, <b>"; rel="first"' + (f', <{link}>; rel="next"' if link else "")
    return Reply(body=document, headers={"Link": links})


@pytest.mark.parametrize(
    ("paging", "requests"),
    [
        ({"next": "next"}, 3),
        ({"header": "Link"}, 3),
        ({"cursor": "cursor", "parameter": "at"}, 3),
        ({"offset": "at"}, 4),
    ],
)
async def test_paging(rig, feeds, paging, requests):
    feeds.routes["a"] = paged
    rig.configure(a=many(url="/a?k=1", paging=paging, cost=1), limits={"pages": requests})
    snapshot = await rig.snapshot("a")
    assert (snapshot.ids, snapshot.warnings, snapshot.cost_micros) == (list("01234"), (), requests * 10**6)
    assert [call.query["k"] for call in feeds.calls["a"]] == ["1"] * len(rig.billed) == ["1"] * requests


@pytest.mark.parametrize(
    ("route", "limits", "reason"),
    [
        (paged, {"pages": 2}, "limits.pages"),
        (paged, {"reply_size": 150}, "limits.reply_size"),
        ({"rows": [], "next": "/a"}, {}, "circle"),
        (lambda call: Reply(500) if call.query else paged(call), {}, "500"),
    ],
)
async def test_part_of_a_list_is_never_given_for_the_whole(rig, feeds, route, limits, reason):
    feeds.routes["a"] = route
    rig.configure(a=many(paging={"next": "next"}), limits=limits)
    assert reason in (await rig.failure("a")).reason


async def test_an_ignored_offset_is_not_paid_for_page_after_page(rig, feeds):
    feeds.routes["a"] = {"rows": [{"id": 1}]}
    rig.configure(a=many(paging={"offset": "skip"}))
    assert "paging.offset" in (await rig.snapshot("a")).warnings[-1]
    assert feeds.total_calls == 2


@pytest.mark.parametrize(
    ("validator", "condition"),
    [({"ETag": '"1"'}, "If-None-Match"), ({"Last-Modified": DATE}, "If-Modified-Since")],
)
async def test_a_304_renews_the_reply_but_not_its_own_times(rig, feeds, validator, condition):
    whole = Reply(body={"free": 1, "t": NOW - 5}, headers={**validator, "Age": "30"})
    feeds.routes["a"] = lambda call: Reply(304) if condition in call.headers else whole
    rig.configure(a=one(), timed=one(url="/a", observed_at="t"))
    assert [(await rig.snapshot(name)).observed_at for name in ("a", "timed")] == [NOW - 30, NOW - 5]
    rig.now += 100
    plain, timed = await rig.snapshot("a"), await rig.snapshot("timed")
    assert (rows_of(plain), plain.observed_at, timed.observed_at) == (MAPPED, NOW + 100, NOW - 5)
    assert [call.headers.get(condition) for call in feeds.calls["a"]] == [None] * 2 + [
        *validator.values()
    ] * 2


async def test_a_date_from_the_second_of_sending_is_no_validator(rig, feeds):
    feeds.routes["a"] = Reply(body=BODY, headers={"Last-Modified": DATE, "Date": DATE})
    rig.configure(a=one())
    for _ in range(2):
        await rig.snapshot("a")
    assert "If-Modified-Since" not in feeds.calls["a"][1].headers


def test_the_revalidation_cache_is_bounded():
    kept, source = RevalidationCache(max_bytes=25_000), Source("p", "r")
    for url in "abac":
        kept.keep(source, url, HttpReply(200, bytes(10_000), {"etag": "1"}))
    assert [url for url in "abc" if kept.get(source, url)] == ["a", "c"]


@pytest.mark.parametrize(
    ("encoding", "declared", "warned"),
    [("cp1252", "", True), ("cp1252", "utf-8", True), ("cp1252", "latin-1", False), ("utf-8", "", False)],
)
async def test_a_guessed_charset_is_warned_of(rig, feeds, encoding, declared, warned):
    headers = {"Content-Type": f"text/html; charset={declared}"}
    feeds.routes["p"] = Reply(200, '{"free": "Süd"}'.encode(encoding), headers)
    rig.configure(p=one())
    snapshot = await rig.snapshot("p")
    assert (rows_of(snapshot)["a"], bool(snapshot.warnings)) == ({"free": "Süd"}, warned)
