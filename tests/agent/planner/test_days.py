"""The shape of a day, and the checkpoint that keeps it."""

import asyncio
import json
import math
import random

import pytest

from acoca.agent.planner.checkpoint import FILE_NAME, checkpointed
from acoca.agent.planner.day_profile import SLOT_S, SLOTS, DayProfile
from acoca.domain.errors import ConfigError
from acoca.sim.loop import run_virtual, virtual_clock
from tests.support.virtual import elapsed_s, running_town, source, virtual

DAY_S = 86_400
PROVIDERS = {"a": source(240, cost=0.3, rate_limit="100000/1d")}


async def office_hours(town, days):
    """Two busy hours a day. Returns the late answers of each day."""
    late = []
    for day in range(days):
        await asyncio.sleep(day * DAY_S + 8 * SLOT_S - elapsed_s())
        before = len(town.answers)
        await town.demand("a", 0.01, 4 * SLOT_S)
        late.append(sum(not valid for _, valid in town.answers[before:]))
    await asyncio.sleep(days * DAY_S - elapsed_s())
    return late


@pytest.mark.slow
@virtual
async def test_the_morning_is_foreseen_and_the_night_costs_nothing():
    async with running_town(PROVIDERS) as town:
        late = await office_hours(town, 7)
    assert min(late[:2]) >= 1
    assert sum(late[4:]) == 0
    nights = [at for at in town.calls["a"] if at > 4 * DAY_S and not 7 <= at % DAY_S / SLOT_S <= 13]
    assert nights == []


def test_random_demand_has_no_shape():
    rng, profile = random.Random(1), DayProfile(0.0)
    for slot in range(10 * SLOTS):
        profile.advance(slot * SLOT_S)
        profile.add(sum(rng.random() < 0.05 for _ in range(100)))
    assert all(abs(math.log(factor)) < 0.15 for factor in profile.shape.factors())


def run_with_checkpoint(folder, load, providers=PROVIDERS):
    async def run():
        async with running_town(providers) as town, checkpointed(town.platform.policy, folder, virtual_clock):
            return await load(town)

    return run_virtual(run())


@pytest.mark.slow
def test_the_day_is_known_after_a_restart(tmp_path):
    run_with_checkpoint(tmp_path, lambda town: office_hours(town, 5))
    saved = json.loads((tmp_path / FILE_NAME).read_text())
    assert sum(row[0] for row in saved["quotas"][0]["means"]) > 20

    async def quiet_start(town):
        await asyncio.sleep(7 * SLOT_S)
        await town.demand("a", 0.01, 200)
        await town.ask("a")
        await town.ask("a")
        await asyncio.sleep(8 * SLOT_S + 600 - elapsed_s())
        return town.calls_since("a", 8 * SLOT_S)

    assert run_with_checkpoint(tmp_path, quiet_start) >= 2
    assert run_with_checkpoint(tmp_path / "empty", quiet_start) == 0


def test_a_timer_is_known_after_a_restart(tmp_path):
    async def after(town):
        await asyncio.sleep(6 * 3600)
        await town.poll("a", 3600, 3)
        return [valid for _, valid in town.answers]

    run_with_checkpoint(tmp_path, lambda town: town.poll("a", 3600, 6))
    assert run_with_checkpoint(tmp_path, after) == [False, True, True]


@pytest.mark.parametrize("content", ["", '{"format": 1', '{"format": 1, "days": {"a": {"means": [1]}}}'])
def test_a_damaged_checkpoint_is_set_aside(tmp_path, caplog, content):
    (tmp_path / FILE_NAME).write_text(content)
    run_with_checkpoint(tmp_path, lambda town: town.ask("a"))
    assert (tmp_path / f"{FILE_NAME}.damaged").read_text() == content
    assert "learning starts afresh" in caplog.text


def test_a_newer_checkpoint_is_refused_and_left_alone(tmp_path):
    (tmp_path / FILE_NAME).write_text('{"format": 2}')
    with pytest.raises(ConfigError, match="has format 2"):
        run_with_checkpoint(tmp_path, lambda town: town.ask("a"))
    assert (tmp_path / FILE_NAME).read_text() == '{"format": 2}'
