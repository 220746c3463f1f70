import pytest

from tests.support.feeds import Reply
from tests.support.resolver import many, one

GOOD = [{"id": "p", "free": 1}]


@pytest.mark.parametrize(
    "around",
    [
        {"status": "OVER_QUERY_LIMIT"},
        {"status": "error"},
        {"ok": False},
        {"success": "false"},
        {"code": 503},
        {"meta": {"code": "429"}},
        {"errorCode": 17},
        {"error_message": "Bad key"},
        {"message": "Service temporarily unavailable"},
    ],
    ids=str,
)
async def test_an_error_beside_an_empty_list_is_a_failure(rig, feeds, around):
    feeds.routes["a"] = {"rows": [], **around}
    rig.configure(a=many(), b=many(url="/a", success="`true`"))
    assert (await rig.failure("a")).reason == "the reply is an error object"
    assert (await rig.snapshot("b")).ids == []


@pytest.mark.parametrize(
    "reply",
    [
        Reply(204),
        {"rows": []},
        {"rows": None, "total": 0},
        {"rows": [], "status": "ZERO_RESULTS"},
        {"rows": [], "status": "OK", "error": None, "errors": [], "errorCode": 0, "message": "No errors"},
        {"rows": [], "message": "No departures in the next hour"},
    ],
    ids=str,
)
async def test_an_empty_list_is_no_entities(rig, feeds, reply):
    feeds.routes["a"] = {"rows": GOOD, "status": "OK"}
    rig.configure(a=many())
    await rig.snapshot("a")
    feeds.routes["a"] = reply
    snapshot = await rig.snapshot("a")
    assert (snapshot.ids, snapshot.warnings, snapshot.observed_at) == ([], (), rig.now)


@pytest.mark.parametrize(("name", "good", "bad"), [("status", "gut", "gesperrt"), ("code", 1000, 1007)])
async def test_a_status_that_never_came_with_items_is_an_error(rig, feeds, name, good, bad):
    replies = [{name: good, "rows": GOOD}, {name: bad, "rows": []}, {name: good, "rows": []}]
    feeds.routes["a"] = lambda _: replies.pop(0)
    rig.configure(a=many())
    assert [(await rig.resolve("a")).snapshot is not None for _ in range(3)] == [True, False, True]


async def test_an_entitys_own_status_is_no_error(rig, feeds):
    feeds.routes["a"] = {"status": "failed", "free": 0, "total": 90, "next": "/b?x=1"}
    rig.configure(a=one())
    assert (await rig.snapshot("a")).warnings == ()


@pytest.mark.parametrize(
    ("success", "passes"),
    [("status == 'busy'", True), ("ok", True), ("status == 'OK'", False), ("status", False), ("none", False)],
)
async def test_success(rig, feeds, success, passes):
    feeds.routes["a"] = {"status": "busy", "ok": 1, "rows": GOOD}
    rig.configure(a=many(success=success))
    reasons = [failure.reason for failure in (await rig.resolve("a")).failures]
    assert reasons == ([] if passes else ["`success` is not true for the reply"])


@pytest.mark.parametrize("status", [200, 400, 403, 500, 502])
async def test_retry_after_counts_on_any_error(rig, feeds, status):
    feeds.routes["a"] = Reply(status, {"ok": False, "rows": []}, {"Retry-After": "40"})
    rig.configure(a=many())
    await rig.failure("a")
    rig.now += 39
    assert "asked not to be called" in (await rig.failure("a")).reason
    assert feeds.total_calls == 1
