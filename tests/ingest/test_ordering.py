"""Readings and removals that come out of order, or while a clock is wrong."""

import time

import pytest

from acoca.domain.purges import ProviderPurges
from tests.support.ingest import ALL, pushed

REMOVING = {"removed": "gone"}


async def remove(rig, entity):
    return await rig.send(body=b"", bound={"id": entity}, removes=True)


@pytest.mark.parametrize("step_s", [30, 3_600])
async def test_after_the_clock_is_set_back_new_readings_and_removals_count(start, step_s):
    rig = await start(sensors=pushed("free"))
    await rig.send(*({"id": each, "free": 1} for each in "abc"))
    await remove(rig, "c")
    rig.clock.now -= step_s
    await rig.send({"id": "a", "free": 2}, {"id": "c", "free": 2})
    await remove(rig, "b")
    answer, results = await rig.ask(ALL)
    assert (answer.status, results["p"]) == ("fresh", [{"id": "a", "free": 2}, {"id": "c", "free": 2}])


async def test_a_value_from_before_the_clock_was_set_back_is_not_fresh(start):
    rig = await start(sensors=pushed("free"))
    await rig.send({"id": "a", "free": 1})
    rig.clock.now -= 3_600
    await rig.send({"id": "b", "free": 1})
    answer, _ = await rig.ask(ALL)
    assert (answer.status, answer.freshness, answer.warnings[0].entities) == ("stale", 0, ("a",))


async def test_nor_does_it_spare_a_call_or_outlive_a_polled_value(start, feeds):
    feeds.routes["api"] = {"free": 9}
    api = {"type": "Park", "url": "/api/{id}", "attributes": {"free": {"lifetime": "60s"}}}
    rig = await start(api=api, sensors=pushed("free"))
    await rig.send({"id": "a", "free": 1})
    rig.clock.now -= 3_600
    answer, results = await rig.ask(f"{ALL} where p.id = 'a'")
    assert (answer.status, results["p"]) == ("fresh", [{"id": "a", "free": 9}])


async def test_a_message_that_waited_for_minutes_does_not_replace_a_newer_one(start):
    rig = await start(sensors=pushed("free"))
    now = rig.clock.now
    await rig.send({"id": "a", "free": 2, "at": now}, {"id": "b", "free": 2})
    await rig.send({"id": "a", "free": 1, "at": now - 301}, {"id": "b", "free": 1}, received_at=now - 300)
    assert [row["free"] for row in await rig.rows()] == [2, 2]


async def test_a_fast_clock_does_not_keep_out_a_reading_that_has_no_time(start):
    rig = await start(sensors=pushed("free"))
    await rig.send(*({"id": each, "free": 1, "at": rig.clock.now + 50} for each in "ab"))
    await remove(rig, "b")
    await rig.send({"id": "a", "free": 2}, {"id": "b", "free": 2})
    assert [row["free"] for row in await rig.rows()] == [2, 2]


async def test_a_removal_and_a_reading_are_ordered_by_their_times_whichever_comes_first(start):
    rig = await start(sensors=pushed("free", ingest=REMOVING))
    now = rig.clock.now
    await rig.send({"id": "a", "gone": True, "at": now - 5}, {"id": "b", "free": 1, "at": now + 20})
    await rig.send({"id": "a", "free": 1, "at": now - 9}, {"id": "b", "gone": True, "at": now + 10})
    assert await rig.rows() == [{"id": "b", "free": 1}]
    await rig.send({"id": "a", "gone": True, "at": now - 1})
    assert (await rig.send({"id": "a", "free": 1, "at": now - 3})).accepted == 0


async def test_a_purge_holds_when_the_clock_is_set_back_and_takes_no_later_reading(start, monkeypatch):
    rig = await start(sensors=pushed("free"))
    monkeypatch.setattr(time, "time", rig.clock)
    await rig.send({"id": "a", "free": 1})
    rig.config.purges = {"sensors": ProviderPurges(rig.clock())}
    rig.clock.now -= 20
    await rig.send({"id": "b", "free": 2})
    for _ in range(2):
        assert await rig.rows() == [{"id": "b", "free": 2}]
        await rig.ingest.maintain()
        rig.clock.now += 30


async def test_a_purge_erases_the_values_of_an_entity_that_reports_again_at_once(start):
    rig = await start(sensors=pushed("free"))
    rig.clock.now = 1_000_000.0
    await rig.send({"id": "a", "free": "secret"})
    rig.config.purges = {"sensors": ProviderPurges(rig.clock())}
    await rig.send({"id": "a", "free": 1})
    await rig.ingest.maintain()
    assert b"secret" not in b"".join((await rig.log.read("sensors", 0, 2**20)).entries)
    assert await rig.rows() == [{"id": "a", "free": 1}]
