"""The checkpointer, which restores an agent at the start and saves it periodically."""

from __future__ import annotations

import asyncio
import threading
from collections.abc import AsyncIterator, Callable, Coroutine
from concurrent.futures import Executor
from contextlib import asynccontextmanager
from pathlib import Path

from acoca.agent.acoca_paper import checkpoint
from acoca.agent.acoca_paper.checkpoint import Checkpoint

SAVE_AFTER_S = 60.0


@asynccontextmanager
async def keeping_checkpoint(
    path: Path,
    thread: Executor,
    learnt: asyncio.Event,
    export: Callable[[], Checkpoint],
    adopt: Callable[[Checkpoint], None],
) -> AsyncIterator[None]:
    """Restores on entry, and saves a while after `learnt` is set and on exit.

    `thread` is the one that trains, so the weights are never copied in the middle of a step.
    """
    loop = asyncio.get_running_loop()
    writing = threading.Lock()  # a cancelled save writes on, and the last one must follow it

    def write(content: Checkpoint) -> None:
        with writing:
            checkpoint.write(path, content)

    async def save() -> None:
        content = await loop.run_in_executor(thread, export)
        await asyncio.to_thread(write, content)  # a slow disk must not hold up decisions

    async def save_periodically() -> None:
        while True:
            await learnt.wait()
            await asyncio.sleep(SAVE_AFTER_S)
            learnt.clear()
            await save()

    await loop.run_in_executor(thread, checkpoint.load, path, adopt)
    try:
        async with in_background(save_periodically()):
            yield
    finally:
        await save()


@asynccontextmanager
async def in_background(work: Coroutine[None, None, None]) -> AsyncIterator[None]:
    task = asyncio.create_task(work)
    try:
        yield
    finally:
        task.cancel()
        await asyncio.wait([task])
