"""What an allocator has learnt outlasts a restart of cache operations."""

import asyncio
import random
import shutil
from pathlib import Path

import numpy as np
import pytest

from acoca.allocation.allocator import AllocationPeriod, ServiceDemand
from acoca.allocation.sarsa import Sarsa
from acoca.interfaces.agent import Demand, Read
from acoca.operations.partitions.checkpoint import AllocatorCheckpoint
from tests.support.operations import on_virtual_time, running, source

SARSA = {"allocator": "sarsa", "capacity": 100}


def saved(folder):
    with np.load(folder / "sarsa.npz") as archive:
        return dict(archive)


async def learn(folder, periods, **cache):
    """Gives the last quotas."""
    async with running(checkpoints=folder, **SARSA | cache) as bench:
        for _ in range(periods):
            reads = (Read(source("a"), ("free",), 60.0, hit=False),)
            await bench.service.observe([Demand(reads, "default", 5, 5, bench.now(), bench.now())])
            await asyncio.sleep(11)
        return [each.quota for each in (await bench.report()).services]


@on_virtual_time
async def test_sarsa_goes_on_from_its_table_and_its_allocation(tmp_path, caplog):
    quotas = await learn(tmp_path, 40)
    before = saved(tmp_path)
    assert before["state"].tolist() == quotas and before["values"].min() < 0
    assert abs((await learn(tmp_path, 1))[0] - quotas[0]) <= 4
    assert set(before["values"]) <= set(saved(tmp_path)["values"])
    assert not caplog.records


async def test_a_restored_sarsa_acts_as_the_one_that_was_saved(tmp_path):
    async def run(allocator, periods):
        quotas, history = {"a": 50, "b": 50}, []
        for _ in range(periods):
            services = {
                name: ServiceDemand(requests=200, hits=slots**2 // 99) for name, slots in quotas.items()
            }
            history.append(quotas := await allocator.allocate(AllocationPeriod(0, 1, 100, services)))
        return history

    checkpoint, rng = AllocatorCheckpoint(tmp_path / "sarsa.npz", ""), random.Random(1)
    first = Sarsa(rng)
    await run(first, 300)
    checkpoint.save(first.learnt())
    second = checkpoint.restored(lambda: Sarsa(random.Random(2)))
    np.testing.assert_equal(second.learnt(), first.learnt())
    rng.seed(2)
    first._last = None  # The step that was under way is not saved.
    assert await run(second, 50) == await run(first, 50)


def rewritten(**arrays):
    return lambda folder: np.savez(folder / "sarsa.npz", **saved(folder) | arrays)


@pytest.mark.parametrize(
    ("change", "cache", "line"),
    [
        (lambda folder: (folder / "sarsa.npz").write_bytes(b"PK"), {}, "is damaged"),
        (rewritten(values=np.array([np.nan])), {}, "is damaged"),
        (rewritten(state=np.array([101, -1])), {}, "is damaged"),
        (rewritten(), {"allocation": {"step": 5}}, "for other settings"),
        (rewritten(), {"capacity": 200}, "another capacity"),
        (rewritten(names=np.array(["Buses", "Parks"])), {}, "other services"),
    ],
)
@on_virtual_time
async def test_a_damaged_or_mismatched_one_means_a_fresh_start_and_one_line(
    tmp_path, caplog, change, cache, line
):
    await learn(tmp_path, 10)
    change(tmp_path)
    assert sum(await learn(tmp_path, 2, **cache)) == cache.get("capacity", 100)
    (record,) = caplog.records
    assert line in record.getMessage() and "afresh" in record.getMessage()
    assert len(saved(tmp_path)["values"]) <= 2
    assert (tmp_path / "sarsa.npz.damaged").exists() == (line == "is damaged")


@on_virtual_time
async def test_one_of_a_newer_format_is_left_untouched(tmp_path, caplog):
    np.savez(tmp_path / "sarsa.npz", format=2)
    assert sum(await learn(tmp_path, 3)) == 100
    (record,) = caplog.records
    assert "has format 2" in record.getMessage() and saved(tmp_path) == {"format": 2}


@on_virtual_time
async def test_format_1_is_taken_up(tmp_path, caplog):
    shutil.copy(Path(__file__).parents[2] / "compatibility/sarsa-format-1.npz", tmp_path / "sarsa.npz")
    values = set(saved(tmp_path)["values"])
    await learn(tmp_path, 1)
    assert len(values) > 5 and values <= set(saved(tmp_path)["values"]) and not caplog.records
