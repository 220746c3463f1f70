"""Readings cannot be fetched again, so they outlast a mistake in the configuration and a rolling change."""

from acoca.config import LiveConfig
from acoca.resolver.ingest import state
from acoca.resolver.ingest.service import IngestService
from tests.support.ingest import pushed


async def test_undoing_a_change_brings_the_values_back_but_none_that_was_replaced(start, monkeypatch):
    monkeypatch.setattr(state, "_SLACK_BYTES", 0)
    rig = await start(sensors=pushed("free", "wind"))
    await rig.send(*({"id": each, "free": 1, "wind": 5} for each in "abc"))
    rig.configure(sensors=pushed(attributes={"fre": {}, "wind": {"unit": "m/s"}}, sampling="1m"))
    assert await rig.rows() == []
    for turn in range(10):
        await rig.send({"id": "a", "wind": turn})
    await rig.send(body=b"", bound={"id": "c"}, removes=True)
    assert (await rig.log.read("sensors", 0, 2**20)).floor
    assert await rig.rows() == [{"id": "a", "fre": None, "wind": 9}]
    rig.configure(sensors=pushed("free", "wind"))
    assert await rig.rows() == [{"id": "a", "free": 1, "wind": None}, {"id": "b", "free": 1, "wind": 5}]


async def test_a_replica_with_the_former_mapping_keeps_the_values_of_a_new_attribute(start, monkeypatch):
    monkeypatch.setattr(state, "_SLACK_BYTES", 0)
    rig = await start(sensors=pushed("free"))
    former = IngestService(LiveConfig(rig.config.current), rig.log, None, rig.clock)
    await rig.send({"id": "b", "free": 1}, {"id": "c", "free": 1}, via=former)
    rig.configure(sensors=pushed("free", "open"))
    await rig.send({"id": "a", "open": True})
    for turn in range(10):
        await rig.send({"id": "a", "free": turn}, {"id": "b", "free": turn}, via=former)
    await former.close()
    rig.restart()
    assert [(row["free"], row["open"]) for row in await rig.rows()] == [(9, True), (9, None), (1, None)]
