"""Waiting with a timeout, finishing before a stop, and retrying while a dependency is unavailable."""

from __future__ import annotations

import asyncio
import contextlib
import math
from collections.abc import Awaitable, Callable, Coroutine
from typing import Any, TypeVar

from acoca.domain.errors import Unavailable

RETRY_S = 0.5

_LONGEST_FINISH_S = 2.0

_Result = TypeVar("_Result")


async def wait_for(event: asyncio.Event, timeout_s: float) -> None:
    """Until `event` is set, or for `timeout_s`, which may be infinite."""
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(None if timeout_s == math.inf else timeout_s):
            await event.wait()


async def finish_before_stopping(work: Coroutine[Any, Any, None]) -> None:
    """If this is cancelled, `work` is first given a while to finish."""
    task = asyncio.create_task(work)
    try:
        await asyncio.shield(task)
    except asyncio.CancelledError:
        with contextlib.suppress(Exception):
            async with asyncio.timeout(_LONGEST_FINISH_S):
                await task
        raise


async def retry_while_unavailable(attempt: Callable[[], Awaitable[_Result]]) -> _Result:
    """Try until the records, or the service, are back."""
    while True:
        try:
            return await attempt()
        except Unavailable:
            await asyncio.sleep(RETRY_S)
