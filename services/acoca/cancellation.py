"""Task cancellation on Python 3.11, whose `asyncio.wait_for` mishandles it.

That runs what it waits for as another task. It ignores a cancellation that comes just as the task ends, and
after a second one it returns while the task still runs. redis-py and PyMongo both use it.
"""

from __future__ import annotations

import asyncio
from collections.abc import Awaitable, Iterator
from contextlib import contextmanager
from typing import TypeVar

_Result = TypeVar("_Result")


async def wait_for(work: Awaitable[_Result], timeout_s: float | None) -> _Result:
    """`asyncio.wait_for` as it is from Python 3.12."""
    async with asyncio.timeout(timeout_s):
        return await work


@contextmanager
def heeding_cancellation() -> Iterator[None]:
    """Raises a cancellation again if the block lost it."""
    task = asyncio.current_task()
    assert task
    before = task.cancelling()
    try:
        yield
    finally:
        if task.cancelling() > before:
            raise asyncio.CancelledError
