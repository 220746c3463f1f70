"""Independent runs, spread over processes."""

from __future__ import annotations

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from typing import TypeVar

from acoca.domain.errors import AcocaError

_MAX_BY_DEFAULT = 8  # each may load TensorFlow

Result = TypeVar("Result")


def default_jobs() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _MAX_BY_DEFAULT)


def run_all(tasks: Sequence[Callable[[], Result]], jobs: int, on_done: Callable[[], None]) -> list[Result]:
    """The results, in the order of `tasks`, which must pickle. The first error ends them all."""
    results = {}
    for index, result in _as_they_end(tasks, min(jobs, len(tasks))):
        results[index] = result
        on_done()
    return [results[index] for index in range(len(tasks))]


def _as_they_end(tasks: Sequence[Callable[[], Result]], jobs: int) -> Iterator[tuple[int, Result]]:
    if jobs <= 1:
        yield from enumerate(task() for task in tasks)
        return
    others = set(multiprocessing.active_children())
    # Not forked: TensorFlow and the progress bar both have threads.
    with ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _follow_parent) as pool:
        try:
            places = {pool.submit(task): index for index, task in enumerate(tasks)}
            for future in as_completed(places):
                yield places[future], future.result()
        except BrokenProcessPool:
            raise AcocaError("A worker process died, perhaps for want of memory. Try --jobs 1.") from None
        except BaseException:
            for worker in set(multiprocessing.active_children()) - others:
                worker.terminate()
            raise


def _follow_parent() -> None:
    """Ctrl-C is the parent's to handle, and a worker does not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
