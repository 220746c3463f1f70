from acoca.interfaces.statistics import COUNTERS, Group
from acoca.records.statistics.store import LARGEST_COUNT, Slot, StatisticsFilter

ALL = StatisticsFilter(5, 0, 1_000)
WHOLE = Group(None, None, None)


def counts(factor):
    return [factor * (index + 1) for index in range(len(COUNTERS))]


async def test_a_row_is_replaced_and_writers_are_summed(statistics_store):
    await statistics_store.put({})
    assert await statistics_store.sums(ALL, [], None, 10) == {}
    for factor in (1, 3, 3):
        await statistics_store.put({Slot(5, 10, "one", "ann", "gold"): counts(factor)})
    await statistics_store.put({Slot(5, 10, "two", "ann", "gold"): counts(4)})
    assert await statistics_store.sums(ALL, [], None, 10) == {WHOLE: counts(7)}


async def test_selecting_and_grouping(statistics_store):
    odd = "$a.b'\" é"
    await statistics_store.put(
        {
            Slot(5, 10, "w", "ann", "gold"): counts(1),
            Slot(5, 15, "w", odd, "gold"): counts(2),
            Slot(5, 20, "w", "ann", odd): counts(4),
            Slot(60, 0, "w", "ann", "gold"): counts(8),
        }
    )
    sums = statistics_store.sums
    assert await sums(StatisticsFilter(5, 15, 20), [], None, 10) == {WHOLE: counts(2)}
    assert await sums(StatisticsFilter(5, 0, 99, odd), [], None, 10) == {WHOLE: counts(2)}
    assert await sums(ALL, ["consumer"], None, 10) == {
        Group(None, "ann", None): counts(5),
        Group(None, odd, None): counts(2),
    }
    assert await sums(ALL, ["sla"], 10, 10) == {
        Group(10, None, "gold"): counts(3),
        Group(20, None, odd): counts(4),
    }
    assert len(await sums(ALL, ["consumer", "sla"], 5, 2)) == 2


async def test_a_sum_does_not_overflow(statistics_store):
    maximum = [LARGEST_COUNT] * len(COUNTERS)
    await statistics_store.put({Slot(5, start, "w", "ann", "gold"): maximum for start in (0, 5)})
    (summed,) = (await statistics_store.sums(ALL, [], None, 10)).values()
    assert all(isinstance(each, int) and abs(each - 2 * LARGEST_COUNT) < 2**12 for each in summed)


async def test_expiry_takes_old_rows_of_one_span_in_steps(statistics_store):
    slots = [Slot(5, start, "w", "ann", "gold") for start in (0, 5, 10, 15)]
    await statistics_store.put(dict.fromkeys([*slots, Slot(60, 0, "w", "ann", "gold")], counts(1)))
    assert [await statistics_store.expire(5, 15, 2) for _ in range(3)] == [2, 1, 0]
    assert await statistics_store.sums(ALL, [], 5, 10) == {Group(15, None, None): counts(1)}
    assert await statistics_store.sums(StatisticsFilter(60, 0, 60), [], None, 10) == {WHOLE: counts(1)}
