import asyncio

import pytest

from acoca.interfaces.notifications import Notification, Span

PLENTY = 10**6


async def fill(notifications, sizes, maximum=PLENTY, max_bytes=PLENTY, name="a"):
    made = [Notification(n, n + 0.5, b"\xff" * size) for n, size in enumerate(sizes, 1)]
    for notification in made:
        assert await notifications.append(name, notification, maximum, max_bytes)
    return made


async def test_they_come_back_in_order_and_in_pages_of_at_least_one(notifications):
    made = await fill(notifications, [10, 20, 30])
    assert await notifications.after("a", 0, PLENTY) == made
    assert await notifications.after("a", 0, 30) == made[:2]
    assert await notifications.after("a", 1, 0) == made[1:2]
    assert await notifications.after("a", 3, PLENTY) == await notifications.after("b", 0, PLENTY) == []


async def test_of_writers_of_one_sequence_number_one_wins(notifications):
    for sequence in (1, 2):
        rivals = [Notification(sequence, 0.0, b"%d" % n) for n in range(8)]
        won = await asyncio.gather(*(notifications.append("a", rival, 1, PLENTY) for rival in rivals))
        assert sum(won) == 1
        assert await notifications.after("a", 0, PLENTY) == [rivals[won.index(True)]]


@pytest.mark.parametrize("sequence", [1, 3, 5])
async def test_a_number_that_is_not_the_next_is_refused_even_if_it_was_let_go(notifications, sequence):
    await fill(notifications, [1, 1, 1], maximum=1)
    assert not await notifications.append("a", Notification(sequence, 0.0, b""), PLENTY, PLENTY)
    assert await notifications.spans(["a"]) == {"a": Span(3, 3)}


@pytest.mark.parametrize(
    ("maximum", "max_bytes", "first"), [(2, PLENTY, 3), (PLENTY, 90, 2), (PLENTY, 89, 3), (PLENTY, 1, 4)]
)
async def test_the_oldest_go_by_count_and_by_size_and_the_newest_stays(
    notifications, maximum, max_bytes, first
):
    made = await fill(notifications, [10, 20, 30, 40], maximum, max_bytes)
    assert await notifications.after("a", 0, PLENTY) == made[first - 1 :]
    assert await notifications.spans(["a", "none"]) == {"a": Span(first, 4)}


async def test_trimming_and_purging_leave_other_subscriptions_alone(notifications):
    await fill(notifications, [1, 1], name="b")
    await fill(notifications, [1, 1, 1], maximum=1)
    await notifications.purge("a")
    assert await notifications.spans(["a", "b"]) == {"b": Span(1, 2)}


async def test_a_body_may_be_larger_than_a_mongodb_document(notifications):
    large = Notification(1, 0.0, b"".join(bytes([n]) * 2**20 for n in range(17)))
    assert await notifications.append("$a.b", large, 1, 1)
    assert await notifications.after("$a.b", 0, 1) == [large]
    assert await notifications.spans(["$a.b"]) == {"$a.b": Span(1, 1)}
