import asyncio

import pytest

from acoca.domain.context import Source
from acoca.domain.errors import Unavailable
from acoca.interfaces.storage import CacheLookup
from acoca.sim.memory import DictMemory
from acoca.storage import circuit_breaker, service
from acoca.storage.service import StorageService
from tests.support.snapshots import SOURCE, snapshot

LOOKUP = CacheLookup(SOURCE, ("free",), 0.0)


class GatedMemory(DictMemory):
    """Reads of the sources that `slow` picks wait for the gate."""

    def __init__(self):
        super().__init__()
        self.reads = []
        self.gate = asyncio.Event()
        self.slow = lambda source: False
        self.down = False
        self.now = 0.0

    async def read(self, source, sent_after):
        self.reads.append(source)
        if self.down:
            raise Unavailable("down")
        if self.slow(source):
            await self.gate.wait()
        return await super().read(source, sent_after)


@pytest.fixture
async def memory():
    memory = GatedMemory()
    await memory.write(snapshot(100.0))
    return memory


@pytest.fixture
async def storage(memory, monkeypatch):
    monkeypatch.setattr(circuit_breaker, "PROBE_INTERVAL_S", 0)
    async with StorageService(memory, lambda: memory.now) as storage:
        yield storage


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(service, "TIMEOUT_S", 0.02)


async def settle():
    for _ in range(20):
        await asyncio.sleep(0)


@pytest.mark.parametrize(
    ("lookup", "found"),
    [
        (CacheLookup(SOURCE, ("free", "name"), 99.0), True),
        (CacheLookup(SOURCE, (), 99.0), True),
        (CacheLookup(SOURCE, ("free", "price"), 99.0), False),
        (CacheLookup(SOURCE, ("free",), 100.0), False),
        (CacheLookup(Source("other", "r"), (), 0.0), False),
    ],
)
async def test_only_what_matches_is_found(storage, lookup, found):
    assert await storage.find([lookup]) == ([snapshot(100.0)] if found else [])


async def test_a_shared_read_serves_each_by_its_own_lookup_and_survives_a_hang_up(storage, memory):
    memory.slow = lambda source: True
    finds = [
        asyncio.create_task(storage.find([CacheLookup(SOURCE, (), after)])) for after in (0.0, 50.0, 100.0)
    ]
    await settle()
    finds[0].cancel()
    memory.gate.set()
    assert await asyncio.gather(*finds[1:]) == [[snapshot(100.0)], []]
    assert memory.reads == [SOURCE]


async def test_a_lax_lookup_does_not_join_a_stricter_read(storage):
    found = await asyncio.gather(storage.find([CacheLookup(SOURCE, (), 100.0)]), storage.find([LOOKUP]))
    assert found == [[], [snapshot(100.0)]]


async def test_lookups_are_read_side_by_side_within_bounds(storage, memory, monkeypatch):
    monkeypatch.setattr(service, "MAX_READS", 40)
    held = [snapshot(source=Source("cars", "r", (str(number),))) for number in range(50)]
    for each in held:
        await memory.write(each)
    memory.slow = lambda source: True
    find = asyncio.create_task(storage.find([CacheLookup(each.source, (), 0.0) for each in held]))
    await settle()
    assert len(memory.reads) == service.READS_AT_ONCE
    memory.gate.set()
    assert await find == held[:40]


async def test_a_large_read_outlasts_the_query_that_began_it(storage, memory, impatient):
    memory.slow = lambda source: source == SOURCE
    assert await storage.find([LOOKUP]) == []
    await settle()
    later = asyncio.create_task(storage.find([LOOKUP]))
    await asyncio.sleep(0)
    memory.gate.set()
    assert await later == [snapshot(100.0)]
    assert memory.reads.count(SOURCE) == 1


async def test_a_large_read_is_waited_for_and_is_not_taken_for_an_outage(storage, memory, impatient):
    memory.slow = lambda source: source == SOURCE
    finding = asyncio.create_task(storage.find([LOOKUP]))
    while len(memory.reads) < 3:  # the read, and two signs of life
        await asyncio.sleep(0.001)
    memory.gate.set()
    assert await finding == [snapshot(100.0)]


@pytest.mark.parametrize("fault", ["frozen", "down"])
async def test_later_queries_do_not_wait_until_a_probe_succeeds(storage, memory, impatient, fault):
    memory.slow, memory.down = (lambda source: True), fault == "down"
    assert await storage.find([LOOKUP]) == []
    await settle()
    with pytest.raises(StopIteration) as returned:  # it ends without suspending even once
        storage.find([LOOKUP]).send(None)
    assert returned.value.value == []
    memory.down = False
    memory.gate.set()
    await settle()
    assert await storage.find([LOOKUP]) == [snapshot(100.0)]


async def test_probing_stops_while_nobody_asks(storage, memory):
    memory.down = True
    await storage.find([LOOKUP])
    memory.now += circuit_breaker.IDLE_AFTER_S + 1
    await settle()
    memory.reads.clear()
    await settle()
    assert memory.reads == []
    memory.down = False
    assert await storage.find([LOOKUP]) == []
    await settle()
    assert await storage.find([LOOKUP]) == [snapshot(100.0)]


async def test_changes_are_those_of_the_memory(storage, memory):
    start = await storage.changes("", 0)
    await memory.evict(SOURCE, ())
    assert [change.evicted for change in (await storage.changes(start.cursor, 0)).changes] == [True]
