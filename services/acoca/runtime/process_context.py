"""The state that the roles of one process share."""

from __future__ import annotations

import asyncio
import os
import random
from collections.abc import Awaitable, Callable, Iterator
from contextlib import AsyncExitStack, contextmanager
from pathlib import Path
from typing import Any

from acoca.config import LiveConfig
from acoca.interfaces.ingest import ReadingLog
from acoca.loop_lag import LOOP_LAG
from acoca.registry.service import RegistryService
from acoca.rpc.settings import STOPPING
from acoca.runtime.gc_tuning import collect_on_growth
from acoca.runtime.lifecycle import cancel, run_forever
from acoca.runtime.reloading import LiveFile

Readiness = Callable[[], Awaitable[str | None]]


def is_unused(data_dir: Path) -> bool:
    """Whether no platform has run there yet."""
    return not os.path.exists(data_dir / "journal")  # noqa: PTH110  (it must not raise)


class ProcessContext:
    """One process's configuration, records, readiness checks and background loops.

    Whatever is opened goes on `stack`, and is closed in the reverse order.
    """

    def __init__(self, name: str, file: LiveFile, data_dir: Path, stack: AsyncExitStack) -> None:
        self.config = LiveConfig(file.current.config)
        self._file = file
        self.registry: RegistryService | None = None
        self.stack = stack
        self.checks: list[Readiness] = []
        self.before_draining: list[Callable[[], None]] = []
        self._held_back: str | None = "starting"
        self._name = name
        self.data_dir = data_dir
        self.is_first_run = is_unused(data_dir)
        self.shared_dir: Path | None = None  # Private to the supervised processes of one platform.
        self.write_key: str | None = None  # See `Access`.
        self._records: Any = None
        self._reading_log: ReadingLog | None = None
        self._loops: list[tuple[str, Callable[[], Awaitable[None]]]] = []
        self._tasks: list[asyncio.Task[None]] = []

    async def readiness(self) -> str | None:
        """None if this process can do its work, else the reason why not."""
        for check in self.checks:
            if reason := self._held_back or await check():
                return reason
        return self._held_back

    @contextmanager
    def in_service(self) -> Iterator[None]:
        """Start the background loops. The process can be ready only inside this block."""
        self.keep_running("collector", collect_on_growth)
        self.keep_running("lag monitor", LOOP_LAG.run)
        self._tasks = [asyncio.create_task(run_forever(name, loop)) for name, loop in self._loops]
        self._held_back = None
        try:
            yield
        finally:
            self._held_back = STOPPING
            for end_streams in self.before_draining:
                end_streams()

    def keep_running(self, name: str, loop: Callable[[], Awaitable[None]]) -> None:
        """Run `loop` in the background, from when the process is in service until it has drained."""
        self._loops.append((name, loop))

    async def records(self) -> Any:
        """The process's one journal and ledger, opened on first use."""
        if self._records is None:
            from acoca.records import open_records

            opening = open_records(self.config.current, self.data_dir, self._name)
            self._records = await self.stack.enter_async_context(opening)
        return self._records

    async def reading_log(self) -> ReadingLog:
        """The process's one connection to the logs of pushed readings."""
        if self._reading_log is None:
            from acoca.records.readings import open_reading_log

            opening = open_reading_log(self.config.current, self.data_dir)
            self._reading_log = await self.stack.enter_async_context(opening)
        return self._reading_log

    def rng(self, role: str) -> random.Random:
        """Each role draws its own sequence, the same in one process as in many."""
        seed = self.config.current.cache.seed
        return random.Random(None if seed is None else f"{seed}/{role}")

    def follow_file(self) -> None:
        """Keep `config` in step with the configuration file alone."""
        self._file.follow(lambda file: self.config.replace(file.config))

    async def follow_registry(self, *, is_gateway: bool) -> None:
        """Keep `config` in step with the file and the registry together.

        Only a gateway writes the stored secrets, so it alone migrates them and reports on the registry.
        """
        documents = (await self.records()).documents
        await documents.start(migrates=is_gateway)
        self.keep_running("encryption", documents.finish_migration)
        self.registry = RegistryService(self._file.current, self.config, documents, reports=is_gateway)
        await self.registry.start()
        self._file.follow(self.registry.use_file)
        self.checks.insert(0, self.registry.readiness)
        self.keep_running("registry", self.registry.run)

    async def stop_loops(self) -> None:
        for task in reversed(self._tasks):
            await cancel(task)
