"""What keeps a proxy's clients apart, and its operator's key and its API's other paths out of reach."""

import asyncio
import base64
import gzip
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from aiohttp import web
from redis import Redis

from tests.support.feeds import Reply
from tests.support.platform import Platform, wait_until
from tests.support.proxy import OPERATOR_KEY, ProxyClient, cached, wait_until_cached

SHARED = {"Cache-Control": "public, max-age=3600"}
CREDENTIALS = {
    "authorization": lambda secret: ("", {"Authorization": f"Bearer {secret}"}),
    "cookie": lambda secret: ("", {"Cookie": f"id={secret}"}),
    "header": lambda secret: ("", {"X-RapidAPI-Key": secret}),
    "unnamed": lambda secret: ("", {"X-Customer": secret + "0123456789abcdef" * 2}),
    "query": lambda secret: (f"?token={secret}", {}),
}


def echo(sent):
    seen = f"{sent.path} {dict(sent.headers)} {sent.body}"
    return Reply(body=seen.encode(), headers={**SHARED, "X-Seen": seen})


def together(call, api, path, reply, clients=8):
    """The replies to clients that all ask while the first call is under way."""

    async def slowly(sent):
        number = len(api.calls["api"])
        await asyncio.sleep(0.5)
        return reply(number)

    api.routes["api"] = slowly
    with ThreadPoolExecutor(clients) as pool:
        return list(pool.map(call, [path] * clients))


@pytest.mark.parametrize("proxy", ["sky", "plain", "careless"])
@pytest.mark.parametrize("kind", CREDENTIALS)
def test_a_reply_to_a_credential_is_for_that_credential_alone(api, call, proxy, kind):
    api.routes["api"] = echo
    for secret in ("annsecret", "bobsecret", "annsecret", "bobsecret", ""):
        query, headers = CREDENTIALS[kind](secret) if secret else ("", {})
        body = call(f"/{proxy}/me/{kind}{query}", headers).body.decode()
        assert [each for each in ("annsecret", "bobsecret") if each in body] == [secret] * bool(secret)
    assert len(api.calls["api"]) == 3


def test_a_credential_in_a_posted_read_makes_its_reply_private(api, call, platform):
    api.routes["api"] = Reply(body={}, headers={"Cache-Control": "private"})
    for sent in ({"query": "{ me }", "apiKey": "a"}, {"query": "{ me }"}):
        call("/sky/graphql", method="POST", body=sent)
        assert call("/sky/graphql", method="POST", body=sent).is_hit == ("apiKey" in sent)


def test_a_cookie_goes_only_to_the_client_whose_call_got_it(api, call):
    replies = together(
        call, api, "/sky/cookie", lambda n: Reply(body=b"ok", headers={"Set-Cookie": f"id={n}"})
    )
    replies.append(call("/sky/cookie"))
    assert {got.body for got in replies} == {b"ok"}
    assert [got.headers["Set-Cookie"] for got in replies if got.headers["Set-Cookie"]] == ["id=1"]


def test_waiters_share_an_error_but_not_its_cookie(api, call):
    replies = together(call, api, "/sky/gone", lambda n: Reply(404, b"no", {"Set-Cookie": f"id={n}"}))
    cookies = [got.headers["Set-Cookie"] for got in replies if got.headers["Set-Cookie"]]
    assert {(got.status, got.body) for got in replies} == {(404, b"no")}
    assert len(cookies) == len(set(cookies)) == len(api.calls["api"]) < len(replies)


@pytest.mark.parametrize(("proxy", "said"), [("sky", "private"), ("plain", "no-store")])
def test_waiters_do_not_share_what_may_not_be_stored(api, call, proxy, said):
    replies = together(call, api, f"/{proxy}/own", lambda n: Reply(body=n, headers={"Cache-Control": said}))
    assert sorted(got.json for got in replies) == list(range(1, 9))


@pytest.mark.slow
def test_no_credential_is_written_or_shown_even_if_the_api_repeats_it(api, call, platform):
    api.routes["api"] = echo
    secret = "hunter2hunter2"
    for kind, credential in CREDENTIALS.items():
        query, headers = credential(secret)
        assert secret.encode() in call(f"/sky/kept/{kind}{query}", headers).body
        wait_until_cached(platform, "sky", f"/kept/{kind}")
    for path in (f"/token/{secret}", f"/x;jsessionid={secret}", f"/x?a=1;token={secret}"):
        assert secret.encode() in call(f"/sky{path}").body
    call("/sky/graphql", method="POST", body={"query": "{ me }", "variables": {"password": secret}})
    api.routes["api"] = Reply(500, secret.encode())
    call(f"/sky/kept/failed?token={secret}")
    shown = [platform.request("GET", path, "admin").content for path in ("/v1/cache?limit=1000", "/metrics")]
    assert not any(item["next_refresh"] for item in cached(platform, "sky") if "/kept" in str(item["bound"]))
    (address,) = {
        each.laddr for child in platform.descendants() if "valkey" in child.name()
        for each in child.net_connections("unix") if each.laddr
    }  # fmt: skip
    with Redis(unix_socket_path=address, protocol=2) as redis:
        redis.config_set("rdbcompression", "no")  # or a secret could be there and not be found
        held = [key + (redis.dump(key) or b"") for key in redis.scan_iter()]
    platform.stop()
    files = [file.read_bytes() for file in platform.data_dir.rglob("*") if file.is_file()]
    log = platform.log.encode()
    platform.start()
    assert any(b"/kept/query" in each for each in held)
    assert not [each for each in (*shown, *held, *files, log) if secret.encode() in each]


def test_the_operators_key_is_sent_in_place_of_the_clients_and_never_echoed(api, call, platform):
    def repeating(sent):
        reply = echo(sent)
        reply.body += OPERATOR_KEY.replace("/", "\\/").encode()
        reply.headers["Link"] = f"<{api.url}/api/next?appid=url-s3cret&page=2>; rel=next"
        return reply

    api.routes["api"] = repeating
    replies = [call(f"/keyed/a?appid={own}", {"X-Api-Key": own}) for own in ("one", "two")]
    (sent,) = api.calls["api"]
    assert (sent.path, sent.headers.getall("X-Api-Key")) == ("/api/a?appid=url-s3cret", [OPERATOR_KEY])
    for got in replies:
        assert "s3cret" not in f"{got.body} {got.headers}"
        assert got.headers["Link"] == f"<{platform.url}/proxy/keyed/next?page=2>; rel=next"


def test_the_operators_login_is_not_echoed(api, call):
    api.routes["api"] = echo
    got, token = call("/login/a"), base64.b64encode(f"operator:{OPERATOR_KEY}".encode()).decode()
    assert api.calls["api"][0].headers["Authorization"] == f"Basic {token}"
    assert token not in f"{got.body} {got.headers}"


def test_the_operators_key_is_not_echoed_compressed_in_ranges_or_across_chunks(api, call):
    body, masked = f"<{OPERATOR_KEY}>".encode(), f"<{'*' * len(OPERATOR_KEY)}>".encode()
    api.routes["api"] = Reply(401, gzip.compress(body), {"Content-Encoding": "gzip"})
    got = call("/keyed/zipped", {"Range": "bytes=0-3"})
    assert (got.body, got.headers["Content-Encoding"]) == (masked, None)
    assert "Range" not in api.calls["api"][0].headers
    was_read = threading.Event()

    async def in_halves(sent):
        response = web.StreamResponse(headers={"Content-Type": "text/event-stream"})
        await response.prepare(sent.request)
        await response.write(body[:12])
        await asyncio.to_thread(was_read.wait, 30)
        await response.write(body[12:])
        return response

    api.routes["api"] = in_halves
    with call.open("/keyed/halves") as response:
        first = response.read(1)
        was_read.set()
        assert first + response.read() == masked


@pytest.mark.parametrize(
    "path",
    [
        *(
            "/..",
            "/../x",
            "/a/../../x",
            "/%2e%2e/x",
            "/.%2E/x",
            "/..%2fx",
            "/a%2f..%2f..%2fx",
            "/%252e%252e/x",
        ),
        *("/..\\x", "/..%5cx", "/..;/x", "/..%20/x", "/.%09./x", "/%c0%ae%c0%ae/x", "/%u002e%u002e/x"),
        *("/%ef%bc%8e%ef%bc%8e/x", "/a%00", "/%25252525252e%25252525252e/x"),
    ],
)
def test_no_path_leaves_the_base_url(api, call, path):
    assert call(f"/sky{path}").status == 400
    assert not api.total_calls


@pytest.mark.parametrize(
    "path", ["", "/", "//127.0.0.1/x", "/@127.0.0.1/x", "/a..b/..c", "/100%25?next=../x"]
)
def test_an_odd_path_below_the_base_url_is_sent_as_it_is(api, call, path):
    api.routes["api"] = Reply()
    assert call(f"/sky{path}").status == 200
    assert [sent.path for sent in api.calls["api"]] == [f"/api{path}"]


def test_no_header_chooses_the_host_or_the_path(api, call):
    api.routes["api"] = Reply()
    names = (
        "Host",
        "X-Forwarded-Host",
        "X_Forwarded_Host",
        "Forwarded",
        "X-Original-URL",
        "Proxy-Authorization",
    )
    call("/sky/host", dict.fromkeys(names, "other.invalid"))
    (sent,) = api.calls["api"]
    assert dict(sent.headers) == {"Host": api.url.removeprefix("http://"), "Accept-Encoding": "identity"}


def test_a_get_that_stands_for_another_method_is_not_cached(api, call):
    api.routes["api"] = lambda _: len(api.calls["api"])
    sent = [{}, {"X-HTTP-Method-Override": "DELETE"}, {}]
    assert [call("/sky/override", headers).json for headers in sent] == [1, 2, 3]


def test_a_consumer_is_known_by_acoca_key_alone(api, platform):
    assert ProxyClient(platform, None)("/sky/a", {"Authorization": "Bearer ann"}).status == 401
    assert ProxyClient(platform, "wrong")("/sky/a").status == 401
    assert "Did you mean" in ProxyClient(platform)("/skyy/a").json["detail"]
    assert not api.total_calls


@pytest.mark.slow
def test_without_keys_only_this_machine_is_served(api, tmp_path):
    api.routes["api"] = Reply()
    with Platform({"proxies": {"sky": {"url": f"{api.url}/api"}}}, tmp_path) as platform:
        call = ProxyClient(platform, None)
        sent = [{"Host": "rebound.example"}, {"Origin": "https://page.example"}, {}]
        assert [call("/sky/a", headers).status for headers in sent] == [403, 403, 200]
        wait_until(lambda: platform.ledger()["queries"] == 1)
    assert api.total_calls == 1


def test_an_api_that_takes_any_range_for_bytes_gives_away_no_part_of_the_operators_key(api, call):
    api.routes["api"] = Reply(206, OPERATOR_KEY[:5].encode(), {"Content-Range": "bytes 0-4/19"})
    got = call("/keyed/lenient", {"Range": "items=0-4"})
    assert (got.status, OPERATOR_KEY[:5].encode() in got.body) == (502, False)


def test_private_holds_beside_a_private_that_names_a_field(api, call):
    api.routes["api"] = Reply(headers={"Cache-Control": 'private="set-cookie", private'})
    assert [call("/sky/twice").is_hit for _ in range(2)] == [False, False]
