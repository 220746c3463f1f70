"""The log of readings: replicas, compaction and its stored format, on SQLite and on a real mongod."""

import asyncio
import random

import pytest

from acoca.domain.errors import Unavailable
from acoca.interfaces.ingest import LogPage
from acoca.resolver.ingest import state, writer
from tests.support.ingest import pushed

FORMAT_1 = bytes.fromhex(
    "0194cb41dad274800000009194a45061726ba466726565a0a09196a161cb41dad2748000000091c4"
    "013491cb41dad2748000000091cb41dad27480000000cbbff0000000000000c2"
)


async def test_an_append_must_follow_the_head(start, records_url):
    log = (await start(records_url, sensors=pushed("free"))).log
    assert [await log.append("p", n, b"%d" % n) for n in (2, 1, 1, 2, 3)] == [False, True, False, True, True]
    assert await log.read("p", 1, 2**20) == LogPage(2, [b"2", b"3"], 0, 3)
    await log.trim("p", 2)
    assert not await log.append("p", 2, b"late")
    assert await log.read("p", 0, 2**20) == LogPage(3, [b"3"], 2, 3)
    assert await log.heads(["p", "other"]) == {"p": 3}


async def test_replicas_neither_lose_nor_double_a_reading_and_the_log_stays_small(
    start, records_url, monkeypatch
):
    monkeypatch.setattr(state, "_SLACK_BYTES", 500)
    monkeypatch.setattr(writer, "_COMPACTED_BYTES", 600)
    rig = await start(records_url, sensors=pushed("free", "open", ingest={"removed": "gone"}))
    rng, expected, replicas = random.Random(1), {}, [rig.ingest, rig.replica(), rig.replica()]
    for turn in range(30):
        rig.clock.now += 1
        items = [
            {"id": entity, "at": rig.clock.now, rng.choice(["free", "free", "open", "gone"]): turn or True}
            for entity in rng.sample("abcdefgh", 3)
        ]
        items = [item | {"gone": True} if "gone" in item else item for item in items]
        changes = sum("gone" not in item or item["id"] in expected for item in items)
        receipts = await asyncio.gather(*(rig.send(*items, via=each) for each in rng.sample(replicas, 2)))
        assert sum(receipt.accepted for receipt in receipts) == changes
        for item in items:
            row = expected.setdefault(item["id"], dict.fromkeys(["id", "free", "open"]))
            row.update((name, item[name]) for name in row.keys() & item.keys())
            if "gone" in item:
                del expected[item["id"]]
        if turn % 10 in (0, 1, 9):  # in between, the reader falls behind what is trimmed
            assert await rig.rows() == [expected[entity] for entity in sorted(expected)]
    page = await rig.log.read("sensors", 0, 2**20)
    assert page.head - page.floor < 10 < page.floor
    rig.restart()
    await rig.ingest.maintain()
    assert await rig.rows() == [expected[entity] for entity in sorted(expected)]
    assert rig.ingest.health()[0].entities == len(expected)


async def test_a_write_whose_outcome_is_unknown_can_be_repeated(start, monkeypatch):
    rig = await start(sensors=pushed("free"))
    append, reading = rig.log.append, {"id": "a", "free": 1, "at": rig.clock.now}

    async def lose_the_reply(*arguments):
        await append(*arguments)
        raise Unavailable("The records are out of reach.")

    with monkeypatch.context() as patch:
        patch.setattr(rig.log, "append", lose_the_reply)
        with pytest.raises(Unavailable):
            await rig.send(reading)
    assert (await rig.send(reading, {"id": "b", "free": 2})).accepted == 1
    assert await rig.rows() == [{"id": "a", "free": 1}, {"id": "b", "free": 2}]


async def test_format_1_is_read_and_a_later_one_is_left_alone(start):
    rig = await start(sensors=pushed("free"))
    await rig.log.append("sensors", 1, FORMAT_1)
    assert await rig.rows() == [{"id": "a", "free": 4}]
    await rig.log.append("sensors", 2, b"\x02")
    rig.restart()
    for use in (rig.rows(), rig.send({"id": "a", "free": 5})):
        with pytest.raises(Unavailable, match="format 2"):
            await use
