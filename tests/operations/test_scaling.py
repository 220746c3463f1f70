from asyncio import sleep

from acoca.interfaces.agent import CacheDecision
from tests.support.operations import on_virtual_time, running, source


async def room(bench):
    report = await bench.report()
    return report.units, report.capacity


@on_virtual_time
async def test_it_grows_for_what_is_read_up_to_the_ceiling_and_shrinks_when_idle():
    async with running(capacity=5, scaling={"unit": 2}) as bench:
        seen = []
        for key in "abcdef":
            await bench.offer(key)
            seen.append(await room(bench))
        assert seen == [(1, 2), (1, 2), (2, 4), (2, 4), (3, 5), (3, 5)]
        assert await bench.held() == "bcdef"
        for _ in range(40):
            await bench.read("b")
            await sleep(4)
        assert (await room(bench), await bench.held(), bench.rent) == ((1, 2), "bf", [])


@on_virtual_time
async def test_it_evicts_what_is_not_read_before_it_grows():
    async with running(scaling={"unit": 2}) as bench:
        await bench.offer("a")
        await bench.offer("b")
        await sleep(6)
        await bench.read("a")
        await bench.offer("c")
        assert (await room(bench), await bench.held()) == ((1, 2), "ac")


@on_virtual_time
async def test_under_savings_room_must_earn_its_rent():
    async with running(agent="planner", scaling={"unit": 2, "cost": "2/s"}) as bench:
        await bench.offer("a", saving_per_s=0.5)
        await bench.offer("b", saving_per_s=9)
        await bench.offer("c", saving_per_s=8)
        assert not await bench.offer("d", saving_per_s=0.9)
        assert (await room(bench), await bench.held()) == ((1, 2), "bc")
        await bench.offer("e", saving_per_s=3)
        await sleep(200)
        assert (await room(bench), await bench.held()) == ((2, 4), "bce")
        await bench.service.direct([CacheDecision(source("e"), True, saving_per_s=1.5)])
        await sleep(61)
        assert (await room(bench), await bench.held()) == ((1, 2), "bc")
        assert not await bench.offer("e", saving_per_s=1.5)  # alone, it has just failed to pay for a unit


@on_virtual_time
async def test_rent_is_exact_across_growth_a_journal_outage_and_the_close():
    now = 1000.0
    async with running(clock=lambda: now, scaling={"unit": 1, "cost": "0.00001/3s"}) as bench:
        for _ in range(3):
            now += 1
            await sleep(1)
        assert bench.rent == [3, 3, 4]
        await bench.offer("a")
        await bench.offer("b")
        bench.journal_unavailable = True
        now += 3
        await sleep(3)
        bench.journal_unavailable = False
        now -= 500  # time that runs backwards is not refunded
        await sleep(1)
        assert sum(bench.rent) == 30
        now += 0.3
    assert sum(bench.rent) == 32
