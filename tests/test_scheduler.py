"""The order of turns, on a clock that only the work itself moves."""

import asyncio
import json

import pytest

from acoca.cdql import Compiler, Table
from acoca.config import Config
from acoca.config.catalog import build_catalog
from acoca.domain.asker import ASKER_HAS_GONE, AskerGone
from acoca.domain.errors import TooManyRequests
from acoca.domain.turns import TURN_S, give_way, sorted_by
from acoca.query.encoding import encode_results
from acoca.scheduler import FairScheduler, SerialWork


class Processor:
    def __init__(self):
        self.now = 0.0
        self.turns = []
        self.ended = []
        self.scheduler = FairScheduler(lambda: self.now)

    def work(self, name, turns, length=1):
        try:
            for _ in range(turns):
                self.turns.append(name)
                self.now += 1.01 * TURN_S * length
                give_way()
        finally:
            self.ended.append(name)
        return name

    def start(self, consumer, name, turns, length=1, **options):
        work = self.scheduler.run(consumer, lambda: self.work(name, turns, length), **options)
        return asyncio.create_task(work)


@pytest.fixture
def cpu():
    return Processor()


async def passes(count):
    for _ in range(count):
        await asyncio.sleep(0)


async def test_fifty_queries_get_no_more_time_than_one(cpu):
    many = [cpu.start("ann", "ann", 20) for _ in range(50)]
    await cpu.start("bob", "bob", 200)
    assert abs(cpu.turns.count("ann") - 200) < 10
    assert await asyncio.gather(*many) == ["ann"] * 50


async def test_a_turn_that_overruns_is_paid_back(cpu):
    slow = cpu.start("ann", "ann", 50, length=10)
    await cpu.start("bob", "bob", 100)
    assert 9 <= cpu.turns.count("ann") <= 13
    await slow


@pytest.mark.parametrize(("consumer", "most_turns"), [("bob", 0), ("ann", 2)])
async def test_short_work_does_not_wait_for_long_work(cpu, consumer, most_turns):
    long = [cpu.start("ann", "ann", 100) for _ in range(8)]
    await passes(20)
    before = len(cpu.turns)
    assert await cpu.scheduler.run(consumer, lambda: len(cpu.turns)) - before <= most_turns
    await asyncio.gather(*long)


async def test_cancelled_work_stops(cpu):
    long = cpu.start("ann", "ann", 1_000)
    await passes(5)
    long.cancel()
    taken = len(cpu.turns)
    await passes(5)
    assert (len(cpu.turns), cpu.ended) == (taken, ["ann"])


async def test_work_stops_when_its_asker_has_gone(cpu):
    ASKER_HAS_GONE.set(lambda: len(cpu.turns) == 7)
    with pytest.raises(AskerGone):
        await cpu.start("ann", "ann", 1_000)
    assert (len(cpu.turns), cpu.ended) == (7, ["ann"])


async def test_only_the_consumer_with_too_much_waiting_is_refused(cpu):
    started = [cpu.start(name, name, 5, most_waiting=2) for name in ("ann", "ann", "ann", "bob")]
    first, second, third, other = await asyncio.gather(*started, return_exceptions=True)
    assert (first, second, type(third), other) == ("ann", "ann", TooManyRequests, "bob")


@pytest.mark.parametrize("turns", [0, 3])
async def test_an_error_reaches_its_own_caller_alone(cpu, turns):
    other = cpu.start("ann", "other", 10)
    with pytest.raises(KeyError):
        await cpu.scheduler.run("ann", lambda: {}[cpu.work("failing", turns)])
    assert await other == "other"


async def test_no_error_stops_the_turns_of_others(cpu):
    def fails_as_it_is_stopped():
        try:
            cpu.work("stopped", 100)
        finally:
            raise KeyError

    other = cpu.start("bob", "other", 50)
    stopped = asyncio.create_task(cpu.scheduler.run("ann", fails_as_it_is_stopped))
    await passes(3)
    stopped.cancel()
    async with asyncio.timeout(10):
        with pytest.raises(RuntimeError, match="StopIteration"):
            await cpu.scheduler.run("ann", lambda: next(iter(cpu.work("", 2))))
        assert await other == "other"


async def test_many_queries_just_under_a_turn_do_not_hold_up_another_consumer(cpu):
    many = [cpu.start("ann", "ann", 1, length=0.9) for _ in range(200)]
    await cpu.start("bob", "bob", 1, length=0.1)
    assert cpu.turns.index("bob") < 5
    assert await asyncio.gather(*many) == ["ann"] * 200


async def test_the_parts_of_one_query_do_not_interleave(cpu):
    work = SerialWork(cpu.scheduler, "ann")
    await asyncio.gather(work.run(cpu.work, "a", 3), work.run(cpu.work, "b", 3))
    assert "".join(cpu.turns) == "aaabbb"


def test_results_encoded_in_slices_are_the_same_json():
    results = {"e": [{"id": str(n)} for n in range(2_500)], "none": [], "total": 3}
    assert encode_results(results) == json.dumps(results, separators=(",", ":")).encode()


@pytest.mark.parametrize(
    "text",
    [
        "pull (b.x) define entity a is from T, entity b is from T where b.x > a.x + 1000",
        "pull (a.x) define entity a is from T where matches(a.id, '7$')",
        "pull (a.x) define entity a is from T sort by " + ", ".join(f"a.x * {n}" for n in range(100)),
        "pull (a.x) define entity a is from T where " + " or ".join(f"a.x * 2 = {n}" for n in range(100)),
    ],
    ids=["join", "pattern", "sort keys", "operators"],
)
async def test_queries_that_take_turns_give_the_answer_of_one_that_does_not(text):
    provider = {"type": "T", "url": "http://127.0.0.1/", "id": "id", "attributes": {"x": {"lifetime": "1h"}}}
    config = Config.model_validate({"providers": {"t": provider}})
    rows = [{"id": f"{n:03}", "x": n * 7 % 100} for n in range(100)]

    def answer(compiler):
        query = compiler.compile(text, {})
        evaluation = query.start(0.0)
        for sub in query.plan.subqueries:
            evaluation.select(sub, Table(rows, lambda *_: 0.0))
        return evaluation.results()

    shared, own = (Compiler(build_catalog(config.providers), config.limits) for _ in range(2))
    seconds = iter(range(10**9))  # every turn is over at the first chance
    scheduler = FairScheduler(lambda: next(seconds))
    both = asyncio.gather(*(scheduler.run(name, lambda: answer(shared)) for name in ("ann", "bob")))
    await passes(100)
    assert not both.done()
    assert await both == [answer(own)] * 2


@pytest.mark.parametrize("descending", [False, True])
def test_a_sort_in_merges_is_stable_with_nulls_last(descending):
    keys = [n * 7919 % 101 or None for n in range(5_500)]
    placed = sorted((n for n, key in enumerate(keys) if key), key=keys.__getitem__, reverse=descending)
    unplaced = [n for n, key in enumerate(keys) if key is None]
    assert sorted_by(range(len(keys)), keys, descending=descending) == placed + unplaced
