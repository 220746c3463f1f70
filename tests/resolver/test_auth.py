"""Logins and the renewal of tokens, against a real OAuth2 server."""

import asyncio
import base64
import json
import logging
import random
from urllib.parse import parse_qsl

import pytest

from acoca.resolver.http.client import AiohttpClient
from acoca.resolver.service import ResolverService
from tests.support.feeds import Gate, Reply
from tests.support.oauth2 import CLIENT, FIRST_REFRESH_TOKEN, USER, OAuth2Server
from tests.support.resolver import one, rows_of, template

FREE = {"free": 1}


def protect(rig, takes="basic", provider=None, **settings):
    server = OAuth2Server(rig.feeds, lambda: rig.now, takes)
    rig.feeds.routes["a"] = server.guard(FREE)
    rig.configure(a=(provider or one()) | {"cost": 1, "auth": {"oauth2": server.settings | settings}})
    return server


def login(rig, **settings):
    rig.feeds.routes["a"] = FREE
    rig.configure(a=one(auth={"login": {"url": f"{rig.feeds.url}/login", "token": "token", **settings}}))


@pytest.mark.parametrize("takes", ["basic", "body"])
@pytest.mark.parametrize("grant", [{}, USER, {"refresh_token": FIRST_REFRESH_TOKEN}])
async def test_a_token_is_renewed_before_it_expires_and_is_not_billed(rig, feeds, takes, grant):
    server = protect(rig, takes, scope="read", extra={"audience": "https://api"}, **grant)
    for wait_s, tokens in [(0, 1), (79, 1), (2, 2), (500, 3)]:
        rig.now += wait_s
        assert rows_of(await rig.snapshot("a")) == {"a": FREE}
        assert len(server.issued) == tokens
    assert len(feeds.calls["a"]) == len(rig.billed) == 4
    assert len(feeds.calls["token"]) == 3 + (takes == "body")
    assert dict(parse_qsl(feeds.calls["token"][-1].body.decode()))["audience"] == "https://api"


async def test_many_401s_renew_once_and_each_repeat_is_billed(rig, feeds):
    server = protect(rig, provider=template("/a/{n}"))
    await asyncio.gather(*(rig.snapshot("a", str(n)) for n in range(20)))
    server.revoke()
    rig.now += 1
    snapshots = await asyncio.gather(*(rig.snapshot("a", str(n)) for n in range(20)))
    assert len(server.issued) == 2
    assert {snapshot.cost_micros for snapshot in snapshots} == {2_000_000}
    assert len(feeds.calls["a"]) == len(rig.billed) == 60


async def test_a_late_401_uses_the_token_that_replaced_its_own(rig, feeds):
    server = protect(rig, provider=template("/a/{n}"))
    guarded, feeds.routes["a"] = feeds.routes["a"], (gate := Gate(Reply(401)))
    late = rig.start("a", bound=("late",))
    await gate.holding()
    feeds.routes["a"] = guarded
    server.revoke()
    await rig.snapshot("a", "early")
    gate.release()
    assert (await late).snapshot and len(server.issued) == 2


async def test_the_repeat_needs_room_under_the_limit(rig, feeds):
    server = protect(rig, provider=one(rate_limit="2/1h"))
    await rig.snapshot("a")
    server.revoke()
    rig.now += 1
    assert "rate_limit" in (await rig.failure("a")).reason
    assert len(feeds.calls["a"]) == 2


async def test_a_slow_login_does_not_lose_the_turn_under_a_limit(rig, feeds):
    server = protect(rig, provider=one(rate_limit="1/1h"))

    async def slowly(call):
        while (await rig.resolver.health())[0].requests_left == 0:
            await asyncio.sleep(0.02)
        rig.now += 60
        return server.token(call)

    feeds.routes["token"] = slowly
    assert rows_of(await rig.snapshot("a")) == {"a": FREE}


async def test_a_401_that_no_token_cures_does_not_double_the_bill(rig, feeds):
    server = protect(rig, provider=template("/a/{n}"))
    feeds.routes["a"] = lambda call: Reply(401) if "bad" in call.path else FREE
    for n in range(10):
        assert "HTTP 401" in (await rig.failure("a", f"bad{n}")).reason
        await rig.snapshot("a", f"good{n}")
    assert (len(server.issued), len(rig.billed)) == (2, 21)


async def test_a_refused_login_backs_off_and_shows_no_secret(rig, feeds, caplog):
    caplog.set_level(logging.DEBUG)
    protect(rig, client_secret="wrong-secret", client_auth="basic")
    for _ in range(360):
        assert "HTTP 401 (invalid_client)" in (failure := await rig.failure("a")).reason
        rig.now += 10
    assert len(feeds.calls["token"]) <= 14 and rig.billed == []
    assert "wrong-secret" not in f"{failure} {caplog.text} {await rig.resolver.health()} {rig.config.current}"
    protect(rig)
    await rig.snapshot("a")


async def test_a_wrong_password_is_tried_once(rig, feeds):
    protect(rig, username="ann", password="wrong")
    assert "invalid_grant" in (await rig.failure("a")).reason
    assert len(feeds.calls["token"]) == 1


async def test_a_valid_token_outlasts_its_server_whose_retry_after_counts(rig, feeds):
    server = protect(rig)
    await rig.snapshot("a")
    feeds.routes["token"] = Reply(503, headers={"Retry-After": "200"})
    rig.now += 90
    await rig.snapshot("a")
    rig.now += 20
    assert "token server failed: it answered with HTTP 503" in (await rig.failure("a")).reason
    assert (len(feeds.calls["token"]), len(rig.billed)) == (2, 2)
    feeds.routes["token"] = server.token
    rig.now += 200
    await rig.snapshot("a")


@pytest.mark.parametrize(
    ("reply", "cause"),
    [
        (Reply(307, headers={"Location": "/elsewhere"}), "follows no redirect"),
        ({"access_token": "two\r\nLines: x"}, "no usable access_token"),
        (Reply(body=b"<html>"), "no usable access_token"),
        (Reply(400, {"error": CLIENT["client_secret"]}), "HTTP 400"),
        (Reply(400, {"error": {}}), "HTTP 400"),
        (Gate(), "timed out after 50 ms"),
    ],
)
async def test_a_bad_reply_of_the_token_server_is_named(rig, feeds, reply, cause):
    protect(rig, provider=one(timeout="50ms" if "timed" in cause else "10s"))
    feeds.routes["token"] = reply
    assert (await rig.failure("a")).reason.endswith(cause)
    assert feeds.calls.keys() <= {"token"}


async def test_providers_with_the_same_login_share_its_token_across_changes(rig, feeds):
    server = protect(rig)
    await rig.snapshot("a")
    auth = {"oauth2": server.settings}
    rig.configure(a=one(url="/a?v=2", auth=auth), b=one(url="/a", auth=auth))
    await asyncio.gather(rig.snapshot("a"), rig.snapshot("b"))
    assert len(server.issued) == 1


async def test_an_echoed_token_is_masked(rig, feeds):
    protect(rig)
    feeds.routes["a"] = lambda call: {"free": call.headers["Authorization"]}
    for _ in range(2):
        assert rows_of(await rig.snapshot("a")) == {"a": {"free": "Bearer [redacted]"}}
        rig.now += 100


async def test_resolvers_share_a_rotating_refresh_token_which_is_stored_encrypted(rig, feeds):
    server = protect(rig, refresh_token=FIRST_REFRESH_TOKEN)
    async with AiohttpClient() as http:
        for tokens in (1, 2, 3):
            new = ResolverService(
                rig.config, http, rig, rig.documents, rig, lambda: rig.now, random.Random(1)
            )
            both = await asyncio.gather(new.resolve(rig.fetch_request("a")), rig.resolve("a"))
            await new.close()
            assert [each.failures for each in both] == [(), ()]
            assert len(feeds.calls["token"]) == tokens
            rig.now += 100
    (name,) = await rig.documents.versions("tokens")
    stored = name.encode() + (await rig.documents.get("tokens", name)).body
    assert not any(each.encode() in stored for each in (*server.issued, server.refresh_token, "first"))


async def test_a_revoked_token_is_not_taken_back_from_the_records(rig, feeds):
    server = protect(rig, refresh_token=FIRST_REFRESH_TOKEN)
    await rig.snapshot("a")
    server.revoke()
    rig.now += 1
    await rig.snapshot("a")
    assert len(server.issued) == 2


@pytest.mark.parametrize(
    ("settings", "reply", "header", "value"),
    [
        ({"token": "data.jwt"}, {"data": {"jwt": "t1"}}, "Authorization", "Bearer t1"),
        ({}, {"token": "Bearer t1"}, "Authorization", "Bearer t1"),
        ({"scheme": "Token"}, {"token": "t1"}, "Authorization", "Token t1"),
        ({"scheme": ""}, {"token": "t1"}, "Authorization", "t1"),
        ({"header": "X-Session", "token": "@"}, Reply(body=b"t1\n"), "X-Session", "t1"),
    ],
)
async def test_a_login_s_token_is_sent_as_configured(rig, feeds, settings, reply, header, value):
    feeds.routes["login"] = reply
    login(rig, body={"user": "ann"}, **settings)
    await rig.snapshot("a")
    assert feeds.calls["a"][0].headers[header] == value
    (call,) = feeds.calls["login"]
    assert (call.headers["Content-Type"], json.loads(call.body)) == ("application/json", {"user": "ann"})


JWT = f"e30.{base64.urlsafe_b64encode(json.dumps({'iat': 5, 'exp': 105}).encode()).decode().rstrip('=')}.c2ln"


@pytest.mark.parametrize(
    ("settings", "reply", "logins"),
    [
        ({"lifetime": "100s"}, {"token": "t", "expires_in": 9999}, [1, 1, 2]),
        ({}, {"token": "t", "expires_in": "100"}, [1, 1, 2]),
        ({}, {"token": JWT}, [1, 1, 2]),
        ({}, {"token": "a.b.c", "expires_in": 0}, [1, 1, 1]),
    ],
)
async def test_a_token_s_lifetime(rig, feeds, settings, reply, logins):
    feeds.routes["login"] = reply
    login(rig, **settings)
    for expected in logins:
        await rig.snapshot("a")
        assert len(feeds.calls["login"]) == expected
        rig.now += 45


async def test_a_request_is_not_repeated_with_the_same_token(rig, feeds):
    feeds.routes["login"] = {"token": "same"}
    login(rig)
    feeds.routes["a"] = Reply(401)
    assert "HTTP 401" in (await rig.failure("a")).reason
    assert len(rig.billed) == 1


async def test_basic(rig, feeds):
    feeds.routes.update(a=lambda call: {"free": call.headers["Authorization"]}, b=Reply(401))
    auth = {"basic": {"user": "zoë", "password": "a:b"}}
    rig.configure(a=one(auth=auth), b=one(auth=auth))
    assert rows_of(await rig.snapshot("a")) == {"a": {"free": "Basic [redacted]"}}
    assert feeds.calls["a"][0].headers["Authorization"] == "Basic em/DqzphOmI="
    assert "HTTP 401" in (await rig.failure("b")).reason and len(feeds.calls["b"]) == 1
