"""Each write of a batch in turn goes astray on its way to a real mongod, and lands at each later moment."""

import contextlib
import itertools

import pytest
from pymongo.asynchronous.collection import AsyncCollection
from pymongo.errors import DuplicateKeyError, NetworkTimeout

from acoca.domain.errors import Unavailable
from acoca.interfaces.records import LedgerFilter
from acoca.records.entries import Charge
from acoca.records.ledger import StoredLedger, by_span
from acoca.records.ledger_store import Batch, Grouping, TimeRange
from acoca.records.mongo import batch_commit
from acoca.records.mongo.database import open_database
from acoca.records.mongo.ledger import MongoLedger
from acoca.records.mongo.schema import LEDGER_SHARDS

WRITES = ["commit", "first rows", "last rows", "clear"]
MOMENTS = ["at once", "after the position is read", "after the retry", "amid another", "after forgetting"]


class Network:
    """Times one write out, and keeps it to be delivered later."""

    def __init__(self, monkeypatch):
        self._until_loss = None
        self._held = None
        for method in ("update_one", "bulk_write"):
            monkeypatch.setattr(AsyncCollection, method, self._carrying(getattr(AsyncCollection, method)))

    def _carrying(self, write):
        async def carry(*arguments, **options):
            if self._until_loss is not None and next(self._until_loss) == 0:
                self._held = lambda: write(*arguments, **options)
                raise NetworkTimeout("timed out")
            return await write(*arguments, **options)

        return carry

    async def interrupt(self, adding, write):
        """Returns what delivers the write."""
        self._until_loss = itertools.count(-WRITES.index(write))
        with pytest.raises(Unavailable):
            await adding
        self._until_loss, held = None, self._held

        async def deliver():
            with contextlib.suppress(DuplicateKeyError):
                await held()

        return deliver


@pytest.fixture
async def database(mongo_url, monkeypatch):
    monkeypatch.setattr(batch_commit, "_ROWS_PER_WRITE", 2)
    monkeypatch.setattr(batch_commit, "_SHARDS", 1)
    async with open_database(mongo_url) as opened:
        await opened.check()
        yield opened


@pytest.fixture
def network(monkeypatch):
    return Network(monkeypatch)


def batch(segment, start, end):
    """One entry for each step of the offset."""
    return Batch(segment, start, end, by_span({Charge(0, "valid", "ann", "gold", 7): end - start}))


async def counts(store):
    """By the second, the minute and the hour. They agree unless a batch is half applied."""
    time_ranges = [TimeRange(span_s, 0, 3600) for span_s in (1, 60, 3600)]
    return [
        each.count for each in await store.subtotals(time_ranges, None, Grouping(None, False, False), None)
    ]


@pytest.mark.parametrize("write", WRITES)
async def test_an_heir_counts_each_entry_once_whenever_a_lost_write_lands(database, network, write):
    for turn, moment in enumerate([*MOMENTS, "never"]):
        segment, heir = f"s{turn}", MongoLedger(database)
        deliver = await network.interrupt(MongoLedger(database).add(batch(segment, 0, 3)), write)

        async def reach(now, moment=moment, deliver=deliver):
            if now == moment:
                await deliver()

        await reach("at once")
        start = await heir.shipped(segment)
        await reach("after the position is read")
        await heir.add(batch(segment, start, 10))
        await reach("after the retry")
        if (start := await heir.shipped(segment)) != 10:
            await heir.add(batch(segment, start, 10))
        await network.interrupt(heir.add(batch(segment, 10, 100)), "last rows")
        await reach("amid another")
        assert await heir.shipped(segment) == 100
        await heir.forget(segment)
        await reach("after forgetting")
        assert await counts(heir) == [100 * (turn + 1)] * 3, moment


@pytest.mark.parametrize("write", WRITES)
async def test_a_reader_sees_all_or_none_of_a_dead_shippers_batch(database, network, write):
    store = MongoLedger(database)
    await network.interrupt(store.add(batch("s", 0, 3)), write)
    assert await counts(MongoLedger(database)) == ([] if write == "commit" else [3, 3, 3])


async def test_a_commit_that_lands_between_a_rivals_read_and_commit_wins(database, network, monkeypatch):
    store, commit = MongoLedger(database), batch_commit.CommitShards._commit
    deliver = await network.interrupt(store.add(batch("s", 0, 3)), "commit")

    async def overtaken(*arguments):
        await deliver()
        return await commit(*arguments)

    monkeypatch.setattr(batch_commit.CommitShards, "_commit", overtaken)
    await store.add(batch("s", 0, 10))
    assert (await store.shipped("s"), await counts(store)) == (3, [3, 3, 3])


async def test_counting_goes_on_after_shards_are_restored_from_before_the_rows(database):
    store = MongoLedger(database)
    await store.add(batch("s", 0, 1))
    async with database.reach() as db:
        backup = await db[LEDGER_SHARDS].find_one()
    await store.add(batch("s", 1, 2))
    async with database.reach() as db:
        await db[LEDGER_SHARDS].replace_one({}, backup)
    await store.add(batch("new", 0, 5))
    assert (await StoredLedger(store).totals(LedgerFilter())).queries == 7
