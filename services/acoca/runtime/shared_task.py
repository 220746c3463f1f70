"""One task for the short requests that arrive in one pass of the event loop."""

from __future__ import annotations

import asyncio
from collections import deque
from collections.abc import Callable, Coroutine
from typing import Any

Job = Callable[[], Coroutine[Any, Any, None]]


class SharedTask:
    """Runs jobs one after another in one task, since making a task is a tenth of a cache hit's work.

    A job that waits keeps the task, and those behind it get one each in the loop's next pass. Jobs must
    not raise, and must set any context variable that they read: they may see an earlier job's.
    """

    def __init__(self, running: set[asyncio.Task[None]]) -> None:
        self._running = running
        self._jobs: deque[Job] = deque()

    def start(self, job: Job) -> None:
        if not self._jobs:
            self._create_task(self._run_jobs())
        self._jobs.append(job)

    async def _run_jobs(self) -> None:
        jobs, self._jobs = self._jobs, deque()
        if len(jobs) > 1:
            asyncio.get_running_loop().call_soon(self._start_apart, jobs)
        while jobs:
            await jobs.popleft()()

    def _start_apart(self, jobs: deque[Job]) -> None:
        while jobs:
            self._create_task(jobs.popleft()())

    def _create_task(self, work: Coroutine[Any, Any, None]) -> None:
        task = asyncio.create_task(work)
        self._running.add(task)
        task.add_done_callback(self._running.discard)
