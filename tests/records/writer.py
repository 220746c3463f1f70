"""A process for the tests to kill: `writer.py DATA_DIR SCENARIO`."""

import asyncio
import mmap
import os
import resource
import signal
import sys
from pathlib import Path

from acoca.config import Config
from acoca.domain.errors import Unavailable
from acoca.records import open_records
from acoca.records.segments import Segment
from acoca.records.sqlite.ledger import SqliteLedger

STEPS = {
    "commit": (SqliteLedger, "add"),
    "removal": (Segment, "remove"),
    "forgetting": (SqliteLedger, "forget"),
}


def die(*_):
    os.kill(os.getpid(), signal.SIGKILL)


async def flood(write):
    while True:
        for _ in range(500):
            write()
        await asyncio.sleep(0.001)


async def fill_disk(write):
    """The kernel refuses to grow a file past the limit, as it does on a full disk."""
    write()
    soft, hard = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (4096, hard))
    try:
        await flood(write)
    except Unavailable as error:
        print(error, flush=True)
    resource.setrlimit(resource.RLIMIT_FSIZE, (soft, hard))
    write()


async def main(data_dir, scenario):
    with (data_dir / "written").open("r+b") as file:
        written = memoryview(mmap.mmap(file.fileno(), 8)).cast("Q")
    if scenario in STEPS:
        setattr(*STEPS[scenario], die)
    async with open_records(Config(providers={}), data_dir, "writer") as records:

        def write():
            records.journal.answer(1.0, "ann", "gold", True, 7)
            written[0] += 1

        await (fill_disk if scenario == "full disk" else flood)(write)


if __name__ == "__main__":
    asyncio.run(main(Path(sys.argv[1]), sys.argv[2]))
