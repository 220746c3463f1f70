import asyncio

import pytest
from pydantic import ValidationError

from acoca.config.batches import MAX_BATCH_URL_LENGTH
from acoca.resolver.rejections import REMEMBERED_S
from acoca.rpc.routing import owner_key
from tests.support.feeds import Reply
from tests.support.resolver import many, rows_of
from tests.support.rig import until


def values_in(call):
    return call.query["ids"].split(",")


def batched(size=20, **more):
    return many(**{"url": "/a?ids={code}", "cost": 1, "parameters": {"code": {"batch": size}}, **more})


def serve(rig, bad_status=None, **more):
    def route(call):
        if bad_status and "bad" in values_in(call):
            return Reply(bad_status, b"no")
        return {"rows": [{"id": value, "free": len(value)} for value in values_in(call) if value != "gone"]}

    rig.feeds.routes["a"] = route
    rig.configure(a=batched(**more))


def calls(rig):
    return sorted(map(values_in, rig.feeds.calls["a"]))


async def resolve(rig, *values):
    return await asyncio.gather(*(rig.resolve("a", bound=(value,)) for value in values))


async def test_misses_share_one_billed_call_and_are_cached_singly(rig):
    serve(rig, rate_limit="1/1h")
    found = [each.snapshot for each in await resolve(rig, "x", "yy", "gone")]
    assert list(map(rows_of, found)) == [{"x": {"free": 1}}, {"yy": {"free": 2}}, {}]
    assert (calls(rig), rig.billed) == ([["gone", "x", "yy"]], [("a", 1_000_000)])
    assert sum(snapshot.cost_micros for snapshot in found) == 1_000_000
    await until(lambda: len(rig.offered) == 3)
    assert {snapshot.source.bound for snapshot in rig.offered} == {("x",), ("yy",), ("gone",)}


async def test_a_call_holds_at_most_the_batch(rig):
    serve(rig, size=2)
    await resolve(rig, *"abcde")
    assert calls(rig) == [["a", "b"], ["c", "d"], ["e"]]


async def test_only_sources_with_the_same_other_values_share_a_call_or_a_replica(rig):
    serve(rig, url="/a?ids={code}&lang={lang}")
    bounds = [("x", "de"), ("y", "de"), ("z", "en")]
    await asyncio.gather(*(rig.resolve("a", bound=bound) for bound in bounds))
    assert calls(rig) == [["x", "y"], ["z"]]
    x, y, z = (owner_key(rig.config.current, rig.source("a", *bound)) for bound in bounds)
    assert x == y != z


async def test_a_value_with_a_comma_goes_alone_and_takes_no_other_row(rig):
    serve(rig)
    *_, odd = await resolve(rig, "x", "y", "p,q")
    assert (calls(rig), odd.snapshot.ids) == ([["p", "q"], ["x", "y"]], [])
    assert "not asked for" in odd.snapshot.warnings[0]


async def test_long_values_are_spread_over_urls_of_a_safe_length(rig):
    serve(rig)
    found = await resolve(rig, *(f"{n}{'é' * 50}" for n in range(10)))
    assert all(each.snapshot.ids for each in found)
    assert len(calls(rig)) == 2
    assert all(len(rig.feeds.url + call.path) <= MAX_BATCH_URL_LENGTH for call in rig.feeds.calls["a"])


@pytest.mark.parametrize("status", [400, 404])
async def test_a_rejected_call_is_halved_and_the_bad_value_then_goes_alone(rig, status):
    serve(rig, status)
    *good, bad = await resolve(rig, *"abcdefg", "bad")
    assert [each.snapshot.ids for each in good] == [[value] for value in "abcdefg"]
    assert bad.failures if status == 400 else bad.snapshot.ids == []
    assert len(rig.billed) == 7
    rig.feeds.calls["a"].clear()
    rig.now += REMEMBERED_S
    await resolve(rig, *"abcdefg", "bad")
    assert calls(rig) == [list("abcdefg"), ["bad"]]


async def test_a_failed_call_counts_once_and_a_bad_value_does_not_fail_others_for_good(rig):
    serve(rig, 500)
    first = await resolve(rig, *"abcdefg", "bad")
    assert [each.failures[0].source.bound[0] for each in first] == [*"abcdefg", "bad"]
    (health,) = await rig.resolver.health()
    assert (health.requests, health.failures, health.state) == (1, 1, "failing")
    for _ in range(4):
        rig.now += 60
        last = await resolve(rig, *"abcdefg", "bad")
    assert [bool(each.snapshot) for each in last] == [True] * 7 + [False]


async def test_refreshes_share_one_permit_and_ride_with_a_miss(rig):
    serve(rig, rate_limit="100/1h")
    began = await asyncio.gather(*(rig.resolver.refresh(rig.source("a", value), 0) for value in "abc"))
    await until(lambda: len(rig.offered) == 3)
    await asyncio.gather(rig.resolver.refresh(rig.source("a", "d"), 0), resolve(rig, "e"))
    assert (began, calls(rig)) == ([rig.now] * 3, [list("abc"), list("de")])
    assert (await rig.resolver.health())[0].requests_left == 98


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"id": None, "items": None}, "needs id"),
        ({"parameters": {"code": {"batch": 2, "in_id": True}}}, "remove in_id"),
        ({"parameters": {"code": {"batch": 2, "type": "number"}}}, "remove type"),
        ({"url": "/a/{x}/{y}", "parameters": {"x": {"batch": 2}, "y": {"batch": 2}}}, "only one parameter"),
    ],
)
async def test_a_batch_that_cannot_work_is_refused(rig, changes, message):
    with pytest.raises(ValidationError, match=message):
        rig.configure(a=batched(**changes))
