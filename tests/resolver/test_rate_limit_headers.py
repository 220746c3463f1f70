"""What providers say of their own limits: reading the headers, and keeping to them."""

import asyncio
import json
import random

import msgspec
import pytest

from acoca.advice.problems import problems_in
from acoca.advice.problems.state import PlatformState
from acoca.domain.errors import Unavailable
from acoca.interfaces.resolver import Release
from acoca.resolver.http.client import AiohttpClient
from acoca.resolver.http.rate_limit_headers import announcements
from acoca.resolver.limits.usage import decode_usage
from acoca.resolver.service import ResolverService
from tests.support.feeds import Gate, Reply
from tests.support.resolver import NOW, settle, template

LIMITS = [{}, {"rate_limit": "1000/1d"}, {"budget": "10/1d", "cost": 0.01}]


def pair(remaining, reset):
    return {"x-ratelimit-remaining": str(remaining), "x-ratelimit-reset": str(reset)}


def saying(remaining, reset=600, status=200):
    return Reply(status, {"free": 1}, pair(remaining, reset))


def cars(**more):
    return template("/p/{vin}", **more)


@pytest.mark.parametrize(
    ("headers", "expected"),
    [
        ({"ratelimit": '"default";r=50;t=30'}, [(50, 30)]),
        ({"ratelimit": '"day";r=9;t=900;pk=:YQ==:, "a,b";r=2;t=1'}, [(2, 1), (9, 900)]),
        ({"ratelimit": '"a";r=0', "ratelimit-policy": '"a";q=5;w=10'}, [(0, 10)]),
        ({"ratelimit": '"a";r=0;t=5', "ratelimit-policy": '"a";q=5;qu="content-bytes"'}, []),
        ({"ratelimit": "limit=100, remaining=50, reset=5"}, [(50, 5)]),
        ({"ratelimit-remaining": "3", "ratelimit-reset": "7"}, [(3, 7)]),
        ({"x-rate-limit-remaining": "598.0", "x-rate-limit-reset": "1700000090"}, [(598, 90)]),
        (pair(1, 1700000090000), [(1, 90)]),
        (pair(1, "2023-11-14T22:14:50Z"), [(1, 90)]),
        (pair(1, "Tue, 14 Nov 2023 22:14:50 GMT"), [(1, 90)]),
        (pair(1, "Tue Nov 14 2023 23:14:50 GMT+0100 (Central European Standard Time)"), [(1, 90)]),
        (pair(1, 1700003690) | {"date": "Tue, 14 Nov 2023 23:13:20 GMT"}, [(1, 90)]),
        ({"x-ratelimit-remaining-requests": "4", "x-ratelimit-reset-requests": "6m0s"}, [(4, 360)]),
        ({"x-ratelimit-requests-remaining": "4", "x-ratelimit-requests-reset": "8"}, [(4, 8)]),
        ({"x-ratelimit-remaining-minute": "4", "x-ratelimit-remaining-day": "0"}, [(0, 3600), (4, 60)]),
        (pair(0, 30) | {"x-ratelimit-remaining-hour": "0"}, [(0, 30), (0, 30)]),
        (pair("1, 900", "1, 5000"), [(1, 1), (900, 5000)]),
        (pair("1, 0", "1, 5000") | {"x-ratelimit-limit": "1, 0"}, [(1, 1)]),
        (pair(0, 600000) | {"retry-after": "600"}, [(0, 600)]),
        (pair(0, 2_000_000), [(0, 86_400)]),
        *((pair(0, reset), [(0, 60)]) for reset in ("", "soon", "-5", "nan", "9" * 30, 4102444800, 10**8)),
        *((pair(remaining, 30), []) for remaining in ("", "-1", "nan", "inf", "many", "9" * 400)),
        (pair(0, 1699999999), []),
        (pair(0, 30) | {"age": "5"}, []),
        ({"x-ratelimit-remaining-tokens": "0"}, []),
        ({"ratelimit": ';;,"=r'}, []),
    ],
)
def test_headers_are_read(headers, expected):
    assert [(each.left, each.reset_s) for each in announcements(headers, NOW, 60)] == expected


@pytest.mark.parametrize("status", [200, 404, 403])
@pytest.mark.parametrize("limit", LIMITS)
async def test_calls_stop_at_zero_until_the_reset_also_after_a_restart(rig, feeds, limit, status):
    rig.configure(p=cars(**limit))
    feeds.routes["p"] = saying(0, status=status)
    await rig.resolve("p", bound=("a",))
    assert (await rig.failure("p", "b")).retry_after_s == 600
    await rig.resolver.close()
    async with AiohttpClient() as http:
        rig.resolver = ResolverService(
            rig.config, http, rig, rig.documents, rig, lambda: rig.now, random.Random(1)
        )
        await rig.resolver.refresh(rig.source("p", "c"), 0)
        assert "it says that its rate limit is used up" in (await rig.failure("p", "b")).reason
        (health,) = await rig.resolver.health()
        assert (health.state, health.requests_left, feeds.total_calls) == ("limited", 0, 1)
        rig.now += 601
        feeds.routes["p"] = saying(5)
        await rig.snapshot("p", "b")


@pytest.mark.parametrize("limit", LIMITS)
async def test_a_late_reply_does_not_raise_what_is_left(rig, feeds, limit):
    rig.configure(p=cars(**limit))
    feeds.routes["p"] = gate = Gate()
    asks = []
    for key in "ab":
        asks.append(rig.start("p", bound=(key,)))
        await gate.holding(len(asks))
    for index in (1, 0):
        rig.now += 0.1
        gate.release(index, saying(1 - index))
        await asks[index]
    assert (await rig.failure("p", "c")).retry_after_s == pytest.approx(599.9)


async def test_requests_in_flight_are_taken_from_what_is_left(rig, feeds):
    rig.configure(p=cars(rate_limit="1000/1d"))
    feeds.routes["p"] = gate = Gate()
    asks = []
    for key in "abc":
        asks.append(rig.start("p", bound=(key,)))
        await gate.holding(len(asks))
    gate.release(0, saying(2))
    await asks[0]
    assert (await rig.failure("p", "d")).retry_after_s == 600


async def test_a_burst_takes_exactly_what_is_left(rig, feeds):
    rig.configure(p=cars(rate_limit="1000/1d"))
    feeds.routes["p"] = lambda _: saying(max(0, 6 - feeds.total_calls))
    await rig.snapshot("p", "first")
    await asyncio.gather(*(rig.resolve("p", bound=(str(key),)) for key in range(20)))
    assert feeds.total_calls == 6


async def test_headers_never_raise_a_configured_limit(rig, feeds):
    rig.configure(p=cars(rate_limit="1/1h"))
    feeds.routes["p"] = saying(500)
    await rig.snapshot("p", "a")
    assert "rate_limit" in (await rig.failure("p", "b")).reason
    assert (await rig.resolver.limits())[0].left == 0


async def test_a_bucket_that_refills_is_not_counted_down(rig, feeds):
    rig.configure(p=cars(rate_limit="1000/1d"))
    feeds.routes["p"] = saying(2, reset="")
    for key in range(8):
        rig.now += 1
        await rig.snapshot("p", str(key))


@pytest.mark.parametrize("limit", LIMITS[1:])
async def test_the_report_has_what_the_provider_says_until_its_reset(rig, feeds, limit):
    rig.configure(p=cars(**limit))
    feeds.routes["p"] = saying(7)
    await rig.snapshot("p", "a")
    (usage,) = await rig.resolver.limits()
    assert (usage.calls, usage.left, usage.releases[0]) == (1000, 7, Release(NOW + 600, 992))
    assert sum(release.calls for release in usage.releases) == 993


async def quota_problems(rig):
    health, limits = await rig.resolver.health(), await rig.resolver.limits()
    found = problems_in(PlatformState(rig.now, rig.config.current, providers=health, limits=limits))
    return [(each.subject, each.severity) for each in found if each.kind == "quota"]


@pytest.mark.parametrize(
    "limit", [*LIMITS, {"rate_limit": "10/1s"}, {"budget": "1/10s", "cost": 0.01}, {"budget": "10/1d"}]
)
@pytest.mark.parametrize(
    "reply", [saying(0), Reply(429, {}, pair(0, 600) | {"retry-after": "600"})], ids=["200", "429"]
)
async def test_a_spent_quota_is_one_problem_whatever_is_configured(rig, feeds, limit, reply):
    rig.configure(p=cars(**limit))
    feeds.routes["p"] = reply
    await rig.resolve("p", bound=("a",))
    assert await quota_problems(rig) == [("p", "critical")]
    rig.now += 601
    assert await quota_problems(rig) == []


async def test_a_short_rate_limit_that_is_full_is_no_problem(rig, feeds):
    rig.configure(p=cars(rate_limit="1/30s"))
    feeds.routes["p"] = saying(5)
    await rig.snapshot("p", "a")
    assert (await rig.resolver.health())[0].requests_left == 0
    assert await quota_problems(rig) == []


async def test_without_a_limit_calls_write_nothing_and_need_no_records(rig, feeds):
    rig.configure(p=cars(), q=cars())
    feeds.routes["p"] = saying(7)
    await rig.snapshot("p", "a")
    await settle()
    assert await rig.documents.versions("spending") == {}

    async def down(*_):
        raise Unavailable("down")

    rig.documents.get = down
    feeds.routes["p"] = saying(0)
    await rig.snapshot("q", "a")
    assert (await rig.failure("q", "b")).retry_after_s == 600


async def test_the_stored_usage_only_gains_an_optional_field(rig, feeds):
    released = {"format": 1, "logs": {"rate_limit": [[NOW, 3]]}, "holds": {}, "ahead_at": {}}
    await rig.documents.swap("spending", "p", None, json.dumps(released).encode())
    rig.configure(p=cars(rate_limit="10/1h"))
    feeds.routes["p"] = saying(50)
    await rig.snapshot("p", "a")
    assert (await rig.resolver.limits())[0].left == 6
    await rig.resolver.close()
    body = (await rig.documents.get("spending", "p")).body
    assert set(msgspec.json.decode(body)) == {*released, "announced"}
    assert (decode_usage(body).format, decode_usage(body).announced.left(NOW)) == (1, 50)
