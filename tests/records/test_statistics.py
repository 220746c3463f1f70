from types import SimpleNamespace

import pytest

from acoca.domain.errors import BadRequest, Unavailable
from acoca.interfaces.statistics import COUNTERS
from acoca.records.statistics import reader, writer

START = 1_800_000_000


@pytest.fixture
def rig(statistics_store):
    rig = SimpleNamespace(now=START, counted={}, store=statistics_store)
    rig.new_writer = lambda: writer.StatisticsWriter(rig.store, lambda: rig.counted, lambda: rig.now)
    rig.writer, rig.reader = rig.new_writer(), reader.StoredStatistics(rig.store, lambda: rig.now)
    return rig


def count(rig, queries, until, by=None):
    rig.counted, rig.now = {("ann", "gold"): [queries] * len(COUNTERS)}, START + until
    (by or rig.writer).collect()


async def chart(rig, bucket_s):
    summary = await rig.reader.summary(START, START + 120, None, [], bucket_s)
    return summary.bucket_s, {group.start - START: counts[0] for group, counts in summary.rows.items()}


async def test_gateways_are_merged_and_age_coarsens_then_expires(rig):
    other = rig.new_writer()
    for queries, until in ((1, 1), (2, 5), (4, 60), (8, 61)):
        count(rig, queries, until)
        await rig.writer.write()
    count(rig, 16, 61, other)
    await other.write()
    assert await chart(rig, 1) == (5, {0: 19, 5: 4, 60: 8})
    for days, expected in ((1, (60, {0: 23, 60: 8})), (15, (3_600, {0: 31})), (401, (3_600, {}))):
        rig.now = START + days * 86_400
        await rig.writer.expire()
        assert await chart(rig, 5) == expected


async def test_an_outage_costs_only_detail_and_doubles_nothing(rig, monkeypatch):
    put = rig.store.put

    async def lose_the_reply(rows):
        await put(rows)
        raise Unavailable("unavailable")

    monkeypatch.setattr(writer, "MAX_UNWRITTEN_ROWS", 10)
    monkeypatch.setattr(rig.store, "put", lose_the_reply)
    count(rig, 1, 5)
    with pytest.raises(Unavailable):
        await rig.writer.write()
    for until in range(10, 125, 5):
        count(rig, 1, until)
    monkeypatch.setattr(rig.store, "put", put)
    await rig.writer.write()
    assert await chart(rig, 60) == (60, {0: 12, 60: 12})
    assert len((await chart(rig, 5))[1]) <= 10


async def test_a_clock_set_back_replaces_nothing(rig, monkeypatch):
    for until in (5, 0, 5):
        count(rig, 1, until)
        await rig.writer.write()
    assert await chart(rig, 5) == (5, {0: 2, 5: 1})
    monkeypatch.setattr(reader, "MAX_STATISTICS_ROWS", 1)
    with pytest.raises(BadRequest, match="longer bucket"):
        await chart(rig, 5)
