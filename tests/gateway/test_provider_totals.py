import asyncio
from types import SimpleNamespace

from acoca.config import Config
from acoca.gateway.monitoring.provider_totals import MAX_ABSENT_RESOLVERS, ProviderTotals, StoredTotals
from acoca.interfaces.resolver import ProviderCounters
from acoca.records import open_records


def reports(**requests):
    return [ProviderCounters(name, "p", count, count // 10, 0) for name, count in requests.items()]


def test_totals_grow_by_what_each_resolver_adds():
    stored, seen = StoredTotals(), []
    for step in (
        reports(a=100, b=50),
        reports(a=110),  # b does not answer
        reports(a=110, b=60),  # but was there all along
        reports(a=110, c=10),  # and is replaced
        reports(a=0, c=10),  # a takes up a new mapping
        reports(a=20, c=10),
    ):
        stored = stored.advanced(step)
        seen.append(stored.totals["p"])
    assert seen == [(total, total // 10, 0, 0, 0) for total in (150, 160, 170, 180, 180, 200)]


def test_what_is_kept_of_past_resolvers_is_bounded():
    stored = StoredTotals()
    for number in range(100):
        stored = stored.advanced(reports(lasting=1, **{f"r{number}": 1}))
    assert (stored.totals["p"].requests, len(stored.counted)) == (101, MAX_ABSENT_RESOLVERS + 2)


async def test_a_report_that_another_gateway_has_overtaken_is_not_taken_for_a_reset(tmp_path):
    asked, overtaken = asyncio.Event(), asyncio.Event()

    async def slow():
        asked.set()
        await overtaken.wait()
        return reports(a=100)

    async def prompt():
        return reports(a=120)

    async with open_records(Config.model_validate({"providers": {}}), tmp_path, "gateway") as records:
        first, second = (
            ProviderTotals(SimpleNamespace(counters=f), records.documents) for f in (slow, prompt)
        )
        late = asyncio.create_task(first.current())
        await asked.wait()
        assert await second.current() == {"p": (120, 12, 0, 0, 0)}
        overtaken.set()
        assert await late == await second.current() == {"p": (120, 12, 0, 0, 0)}
