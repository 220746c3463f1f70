import pytest

from acoca.interfaces.query import QueryRequest
from acoca.memory.redis_memory import RedisMemory
from acoca.query.service import QueryService
from acoca.storage.service import StorageService
from tests.support.providers import single
from tests.support.valkey import valkey_url as valkey_url

QUERY = "pull (p.free) define entity p is from Park"


async def test_another_replica_goes_by_the_lifetime_stored_with_the_snapshot(feeds, start, valkey_url):
    feeds.routes["a"] = {"free": 1}
    rig = await start({"a": single("a", {"free": "auto"})})
    for _ in range(12):
        rig.clock.now += 3600
        await rig.ask(QUERY)
    (entry,) = (await rig.memory.inventory("")).holdings
    rig.clock.now += 360
    async with RedisMemory(valkey_url) as memory, StorageService(memory, rig.clock) as storage:
        await memory.write(await rig.memory.read(entry.source, 0))
        replica = QueryService(rig.config, storage, rig.resolver, rig.agent, rig.operations, rig.clock)
        for _ in range(2):  # from Redis, then from the near cache
            answer = await replica.execute(QueryRequest(QUERY, b"", "half", rig.clock()))
            assert (answer.cache, answer.freshness) == ("hit", pytest.approx(0.9, abs=1e-3))
