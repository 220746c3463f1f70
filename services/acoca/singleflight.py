"""Single-flight (request coalescing): callers that want the same key at once share one run."""

from __future__ import annotations

import asyncio
from collections.abc import Callable, Coroutine, Hashable, Iterable, Iterator
from typing import Any, Generic, TypeVar

_Key = TypeVar("_Key", bound=Hashable)
_Value = TypeVar("_Value")


class SingleFlight(Generic[_Key, _Value]):
    """The runs in flight, by key. A key is held only while its run lasts, and no result is kept.

    A run is a task of its own, so a caller that is cancelled takes nothing from the others.
    """

    def __init__(self) -> None:
        self._tasks: dict[_Key, asyncio.Task[_Value]] = {}

    def __len__(self) -> int:
        return len(self._tasks)

    def __contains__(self, key: _Key) -> bool:
        return key in self._tasks

    def __iter__(self) -> Iterator[_Key]:
        return iter(self._tasks)

    def get(self, key: _Key) -> asyncio.Task[_Value] | None:
        return self._tasks.get(key)

    async def do(self, key: _Key, work: Callable[[], Coroutine[Any, Any, _Value]]) -> _Value:
        """The result of the run in flight for `key`, or else of a new run of `work`."""
        return await asyncio.shield(self.start(key, work))

    def start(self, key: _Key, work: Callable[[], Coroutine[Any, Any, _Value]]) -> asyncio.Task[_Value]:
        """As `do`, without waiting."""
        return self._tasks.get(key) or self._launch([key], work)

    def start_batch(
        self, keys: Iterable[_Key], work: Callable[[list[_Key]], Coroutine[Any, Any, _Value]]
    ) -> set[asyncio.Task[_Value]]:
        """The runs that cover `keys`. Those not yet in flight share one new run, which is given them."""
        wanted = list(dict.fromkeys(keys))
        if new := [key for key in wanted if key not in self._tasks]:
            self._launch(new, lambda: work(new))
        return {self._tasks[key] for key in wanted}

    def cancel(self) -> None:
        for task in self._tasks.values():
            task.cancel()

    def _launch(
        self, keys: list[_Key], work: Callable[[], Coroutine[Any, Any, _Value]]
    ) -> asyncio.Task[_Value]:
        def release(_: object = None) -> None:
            for key in keys:
                if self._tasks.get(key) is task:
                    del self._tasks[key]

        async def run() -> _Value:
            try:
                return await work()
            finally:
                release()  # Now, so that nobody joins a run that has ended.

        task = asyncio.create_task(run())
        task.add_done_callback(release)  # For a run that is cancelled before its first step.
        self._tasks.update(dict.fromkeys(keys, task))
        return task
