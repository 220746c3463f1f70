"""One-off keys on one service, against another's target of 0.8. Each run has room for 50 entities."""

import pytest

from tests.support.flood import running_flood
from tests.support.operations import on_virtual_time

FAST = {"capacity": 50, "allocation": {"period": "2s"}}


@on_virtual_time
async def test_in_a_shared_cache_a_flood_pushes_another_service_below_its_target():
    async with running_flood(**FAST) as town:
        await town.run(20, hot_keys=20)
        assert await town.run(10, hot_keys=20) > 0.9
        assert await town.run(40, hot_keys=20, flood_per_read=4) < 0.5


@pytest.mark.slow
@pytest.mark.parametrize("allocator", ["static", "proportional", "sarsa", "curves"])
@on_virtual_time
async def test_in_a_divided_cache_it_does_not(allocator):
    async with running_flood(allocator=allocator, **FAST) as town:
        await town.run(30, hot_keys=20)
        assert await town.run(50, hot_keys=20, flood_per_read=4) >= 0.8
        assert ((await town.services())["Steady"].slots_moved > 0) == (allocator != "static")


@pytest.mark.xdist_group("tensorflow")
@on_virtual_time
@pytest.mark.slow
async def test_nor_under_nimblecache_before_or_after_it_has_trained():
    async with running_flood(allocator="nimblecache", **FAST) as town:
        await town.run(20, hot_keys=20, reads_per_s=6)
        for _ in range(2):
            assert await town.run(40, hot_keys=20, flood_per_read=3, reads_per_s=6) >= 0.8
        assert (await town.services())["Steady"].slots_moved > 0


@pytest.mark.slow
@on_virtual_time
async def test_without_a_target_proportional_gives_way_to_the_flood():
    async with running_flood(allocator="proportional", services={}, **FAST) as town:
        await town.run(40, hot_keys=20, flood_per_read=4)
        assert await town.run(20, hot_keys=20, flood_per_read=4) < 0.7


@pytest.mark.slow
@on_virtual_time
async def test_a_service_wins_the_space_it_needs_during_a_flood_on_one_that_has_a_target_too():
    targets = {name: {"target": 0.8} for name in ("Steady", "Flood")}
    async with running_flood(allocator="proportional", services=targets, **FAST) as town:
        await town.run(90, hot_keys=36, flood_per_read=3)
        assert await town.run(60, hot_keys=36, flood_per_read=3) >= 0.8
