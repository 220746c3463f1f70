import asyncio
import math
import random
from collections import Counter

import msgspec
import pytest

from acoca.interfaces.records import LedgerFilter, RowKey, Totals
from acoca.records.entries import Charge
from acoca.records.ledger import StoredLedger, by_span
from acoca.records.ledger_store import Batch

CHARGES = {
    Charge(10, "valid", "ann", "gold", 100_000): 30,
    Charge(10, "invalid", "ann", "gold", 2_000_000): 1,
    Charge(11, "valid", "bob", "gold", 7): 2,
    Charge(11, "retrieval", "ann", "", 300_000): 4,
    Charge(12, "cache", "", "", 5): 3,
}


async def totals(store, **where):
    return await StoredLedger(store).totals(LedgerFilter(**where))


@pytest.mark.parametrize(
    ("where", "expected"),
    [
        ({}, Totals(33, 32, 3_000_014, 2_000_000, 4, 1_200_000, 15)),
        ({"consumer": "ann"}, Totals(31, 30, 3_000_000, 2_000_000)),
        ({"provider": "ann"}, Totals(retrievals=4, retrieval_cost_micros=1_200_000)),
        ({"consumer": "bob", "provider": "ann"}, Totals(2, 2, 14, 0, 4, 1_200_000)),
        ({"consumer": "' OR 1=1 --"}, Totals()),
        ({"consumer": ""}, Totals()),
        ({"since": 12.9}, Totals(cache_cost_micros=15)),
        ({"until": 11.9}, Totals(31, 30, 3_000_000, 2_000_000)),
    ],
)
async def test_filters(store, where, expected):
    await store.add(Batch("s", 0, 9, by_span(CHARGES)))
    assert await totals(store, **where) == expected


async def test_a_batch_counts_only_where_the_last_one_ended(store):
    for start, end in [(0, 9), (0, 9), (0, 20), (30, 40), (9, 20), (9, 20)]:
        await store.add(Batch("s", start, end, by_span(CHARGES)))
    assert (await totals(store)).queries == 66
    assert await store.shipped("s") == 20
    await store.forget("s")
    assert await store.shipped("s") == 0
    assert (await totals(store)).queries == 66


async def test_sums_are_exact_beyond_64_bits(store):
    await store.add(Batch("s", 0, 9, by_span({Charge(1, "valid", "a", "b", 10**12 - 1): 10**10 + 1})))
    assert (await totals(store)).earnings_micros == (10**12 - 1) * (10**10 + 1)


async def test_any_period_sums_the_same_as_its_seconds(store):
    rng = random.Random(1)
    edges = [hour * 3600 + step for hour in range(1, 5) for step in (-1, 0, 1)]
    seconds = edges + [rng.randrange(5 * 3600) for _ in range(300)]
    await store.add(Batch("s", 0, 9, by_span(Counter(Charge(s, "valid", "a", "b", 1) for s in seconds))))
    for _ in range(150):
        since, until = sorted(rng.choice([rng.choice(edges), rng.uniform(0, 5 * 3600)]) for _ in range(2))
        expected = sum(math.floor(since) <= second < math.floor(until) for second in seconds)
        assert (await totals(store, since=since, until=until)).queries == expected


@pytest.mark.parametrize("name", ["$count", "$$ROOT", "a.b", '{"$ne": null}', "é\0😀"])
async def test_a_name_is_only_a_name(store, name):
    await store.add(Batch(name, 0, 9, by_span({Charge(2**40, "valid", name, name, 2**40): 2, **CHARGES})))
    rows = await StoredLedger(store).rows(LedgerFilter(consumer=name), ["consumer", "sla"], 1)
    assert rows == {RowKey(2**40, name, None, name): Totals(2, 2, 2**41)}
    assert msgspec.json.encode(list(rows.items()))
    assert await store.shipped(name) == 9


async def test_segments_shipped_at_once_each_count_once(store):
    batches = [Batch(f"s{number}", 0, 9, by_span(CHARGES)) for number in range(24)]
    await asyncio.gather(*map(store.add, batches * 2))
    assert (await totals(store)).queries == 24 * 33
