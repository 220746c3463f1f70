from email.utils import formatdate

import pytest

from tests.support.feeds import Reply
from tests.support.resolver import NOW, many, one


def dated(at, **headers):
    return Reply(body={"free": 1}, headers={"Date": formatdate(at, usegmt=True), **headers})


async def ages(rig, times, step_s):
    found = []
    for _ in range(times):
        snapshot = await rig.snapshot("a")
        found.append(rig.now - min(snapshot.row_times or [snapshot.observed_at]))
        rig.now += step_s
    return found, snapshot.warnings


@pytest.mark.parametrize(
    ("lag_s", "headers", "age_s", "warns"),
    [
        (3600, {}, 3600, True),
        (3600, {"Age": "10"}, 3600, True),
        (3600, {"Age": "3590"}, 3590, False),
        (45, {}, 0, False),
        (-3600, {}, 0, False),
    ],
)
async def test_an_old_date_gives_age(rig, feeds, lag_s, headers, age_s, warns):
    feeds.routes["a"] = dated(NOW - lag_s, **headers)
    rig.configure(a=one())
    found, warnings = await ages(rig, 2, 0)
    assert (found, bool(warnings)) == ([age_s] * 2, warns)


async def test_a_date_that_keeps_pace_is_a_slow_clock_until_it_stops(rig, feeds):
    feeds.routes["a"] = lambda _: dated(min(rig.now, NOW + 300) - 600)
    rig.configure(a=one())
    found, warnings = await ages(rig, 4, 100)
    assert found == [600, 600, 0, 0]
    assert "clock is over a minute slow" in warnings[0]
    assert (await ages(rig, 2, 100))[0] == [100, 200]


@pytest.mark.parametrize(
    "provider", [one(observed_at="t"), many(observed_at="t"), many(published_at="t")], ids=str
)
async def test_a_frozen_reading_from_the_future_grows_old(rig, feeds, provider):
    reading = {"id": "p", "free": 1, "t": NOW + 3600}
    feeds.routes["a"] = {**reading, "rows": [reading]}
    rig.configure(a=provider)
    found, warnings = await ages(rig, 2, 1800)
    assert found == [0, 1800]
    assert "in the future" in warnings[0]
    assert (await ages(rig, 1, 0))[0] == [3600]  # its time has come, and it is no newer for that


@pytest.mark.parametrize(("ahead_s", "warns"), [(30, False), (7200, True)])
async def test_a_live_reading_from_a_fast_clock_stays_new(rig, feeds, ahead_s, warns):
    feeds.routes["a"] = lambda _: {"free": 1, "t": rig.now + ahead_s}
    rig.configure(a=one(observed_at="t"))
    found, warnings = await ages(rig, 3, 100)
    assert (found, bool(warnings)) == ([0] * 3, warns)
