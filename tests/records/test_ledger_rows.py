import random
from collections import Counter

import pytest

from acoca.domain.errors import BadRequest
from acoca.interfaces.records import MAX_LEDGER_ROWS, LedgerFilter
from acoca.records.entries import Charge
from acoca.records.ledger import StoredLedger, by_span
from acoca.records.ledger_store import Batch, Grouping, TimeRange

DAY_S = 86_400
NOW = 40 * DAY_S
HOURS_BEFORE, MINUTES_BEFORE = 5 * DAY_S, 38 * DAY_S


async def filled(store, seconds):
    await store.add(Batch("s", 0, 9, by_span(Counter(Charge(s, "valid", "a", "b", 1) for s in seconds))))
    return StoredLedger(store)


def resolved(second):
    span_s = 3600 if second < HOURS_BEFORE else 60 if second < MINUTES_BEFORE else 1
    return second // span_s * span_s


@pytest.mark.slow
async def test_pruning_changes_no_total_and_old_times_round_down(store):
    rng = random.Random(1)

    def near_a_horizon():
        return rng.choice([HOURS_BEFORE, MINUTES_BEFORE]) + rng.randrange(-8000, 8000)

    seconds = [near_a_horizon() for _ in range(600)]
    ledger = await filled(store, seconds)
    await ledger.prune(NOW)
    await ledger.prune(NOW - DAY_S)  # A clock that was set back brings no rows back.
    assert (await ledger.totals(LedgerFilter())).queries == 600
    gone = [TimeRange(1, 0, MINUTES_BEFORE), TimeRange(60, 0, HOURS_BEFORE)]
    assert await store.subtotals(gone, None, Grouping(None, False, False), None) == []
    for _ in range(100):
        since, until = sorted([near_a_horizon(), near_a_horizon()])
        bucket_s = rng.choice([1, 7, 60, 90, 300, 3600, DAY_S])
        within = [resolved(s) for s in seconds if resolved(since) <= s < resolved(until)]
        where = LedgerFilter(since=since, until=until)
        assert (await ledger.totals(where)).queries == len(within)
        rows = {key.start: row.queries for key, row in (await ledger.rows(where, (), bucket_s)).items()}
        assert list(rows.items()) == sorted(Counter(s // bucket_s * bucket_s for s in within).items())


async def test_a_sum_is_whole_even_if_rows_are_pruned_under_it(store, monkeypatch):
    ledger, subtotals = await filled(store, [10, 20]), store.subtotals

    async def pruned_first(*arguments):
        await ledger.prune(NOW)
        return await subtotals(*arguments)

    monkeypatch.setattr(store, "subtotals", pruned_first)
    assert (await ledger.totals(LedgerFilter(since=5))).queries == 2


@pytest.mark.slow
async def test_rows_are_bounded_and_pruned_in_steps(store):
    ledger = await filled(store, range(MAX_LEDGER_ROWS + 1))
    assert len(await ledger.rows(LedgerFilter(since=1), (), 1)) == MAX_LEDGER_ROWS
    with pytest.raises(BadRequest, match="too many rows"):
        await ledger.rows(LedgerFilter(), (), 1)
    assert len(await store.subtotals([TimeRange(1, 0, 9)] * 3, None, Grouping(1, True, True), 12)) == 12
    assert [await store.prune(1, 5, 3) for _ in range(3)] == [3, 2, 0]
