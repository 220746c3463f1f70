import asyncio

import pytest

from acoca.singleflight import SingleFlight


class Work:
    def __init__(self):
        self.calls, self.finish = [], asyncio.Event()

    async def __call__(self, keys=None):
        self.calls.append(keys)
        number = len(self.calls)
        await self.finish.wait()
        return number


async def test_callers_share_a_run_and_a_later_one_gets_a_new_run():
    flights, work = SingleFlight(), Work()
    work.finish.set()
    assert await asyncio.gather(*(flights.do(key, work) for key in "aab")) == [1, 1, 2]
    assert len(flights) == 0
    assert await flights.do("a", work) == 3


async def test_a_cancelled_caller_leaves_the_run_to_the_others():
    flights, work = SingleFlight(), Work()
    first, second = (asyncio.create_task(flights.do("a", work)) for _ in range(2))
    await asyncio.sleep(0)
    first.cancel()
    work.finish.set()
    assert await second == 1


async def test_a_failure_reaches_every_caller_and_is_not_kept():
    async def fail():
        raise KeyError("a")

    flights = SingleFlight()
    errors = await asyncio.gather(flights.do("a", fail), flights.do("a", fail), return_exceptions=True)
    assert isinstance(errors[0], KeyError)
    assert errors[0] is errors[1]
    assert "a" not in flights


async def test_a_batch_runs_only_for_keys_not_in_flight():
    flights, work = SingleFlight(), Work()
    first, second = flights.start_batch("ab", work), flights.start_batch("bcc", work)
    work.finish.set()
    await asyncio.wait(second)
    assert first < second
    assert work.calls == [["a", "b"], ["c"]]


async def test_a_run_cancelled_before_it_starts_frees_its_key():
    flights = SingleFlight()
    task = flights.start("a", Work())
    flights.cancel()
    with pytest.raises(asyncio.CancelledError):
        await task
    assert list(flights) == []
