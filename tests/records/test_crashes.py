import asyncio
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

from acoca.config import Config
from acoca.interfaces.records import LedgerFilter
from acoca.records import open_records

CONFIG = Config(providers={})


@contextmanager
def writer(data_dir, scenario):
    (data_dir / "written").write_bytes(bytes(8))
    command = [sys.executable, Path(__file__).with_name("writer.py"), data_dir, scenario]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def written(data_dir):
    return int.from_bytes((data_dir / "written").read_bytes(), sys.byteorder)


async def until(condition):
    async with asyncio.timeout(60):
        while not await condition():
            await asyncio.sleep(0.02)


async def settled(records, data_dir):
    async def adopted():
        return not list(data_dir.glob("journal/writer-*"))

    await until(adopted)
    return await records.ledger.totals(LedgerFilter())


@pytest.mark.parametrize("step", ["commit", "removal", "forgetting"])
async def test_a_kill_just_before_each_step_of_shipping(tmp_path, step):
    with writer(tmp_path, step) as process:
        assert process.wait(60) == -signal.SIGKILL
    async with open_records(CONFIG, tmp_path, "heir") as records:
        totals = await settled(records, tmp_path)
    assert written(tmp_path) > 0
    assert totals.queries - written(tmp_path) in (0, 1)  # One may be journalled and not yet acknowledged.
    assert totals.earnings_micros == 7 * totals.queries


async def test_a_running_process_adopts_from_one_killed_under_load(tmp_path):
    async with open_records(CONFIG, tmp_path, "heir") as records:

        async def well_under_way():
            return (await records.ledger.totals(LedgerFilter())).queries > 100_000

        with writer(tmp_path, "flood"):
            await until(well_under_way)
        totals = await settled(records, tmp_path)
    assert totals.queries - written(tmp_path) in (0, 1)


async def test_a_full_disk_refuses_entries_until_there_is_room(tmp_path):
    with writer(tmp_path, "full disk") as process:
        said, _ = process.communicate(timeout=60)
    assert (process.returncode, said) == (0, "The journal cannot be written: File too large.\n")
    async with open_records(CONFIG, tmp_path, "heir") as records:
        assert (await settled(records, tmp_path)).queries == written(tmp_path)
