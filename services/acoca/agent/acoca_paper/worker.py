"""The worker thread on which networks run, and its queues of inference and training."""

from __future__ import annotations

import asyncio
import logging
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import NamedTuple, Protocol, TypeVar

log = logging.getLogger(__name__)

T = TypeVar("T")
State = tuple[float, ...]

MAX_STATES_WAITING = 1_024
_MAX_STEPS_WAITING = 100


class Transition(NamedTuple):
    """`final` says that nobody read the item, so no further reward follows from `next_state`."""

    state: State
    action: float
    reward: float
    next_state: State
    final: bool


class Learner(Protocol):
    """An action runs from -1 to 1, and one above 0 means to cache."""

    def act(self, states: Sequence[State]) -> list[float]: ...

    def train(self, batch: Sequence[Transition], discount: float) -> None:
        """Take one gradient step."""


class Worker:
    """Runs the networks on one thread.

    Batches of inference alternate with training, so a decision waits for one gradient step at most.
    """

    def __init__(self, learner: Learner, thread: Executor) -> None:
        self.learnt = asyncio.Event()  # set at each training step
        self._learner = learner
        self._thread = thread
        self._states: list[State] = []
        self._askers: list[tuple[slice, asyncio.Future[list[float] | None]]] = []
        self._steps: deque[tuple[Sequence[Transition], float]] = deque(maxlen=_MAX_STEPS_WAITING)
        self._wanted = asyncio.Event()

    async def act(self, states: Sequence[State]) -> list[float] | None:
        """An action for each state, or None if too many wait already or the network failed."""
        start, end = len(self._states), len(self._states) + len(states)
        if end > MAX_STATES_WAITING:
            return None
        answer: asyncio.Future[list[float] | None] = asyncio.get_running_loop().create_future()
        self._states += states
        self._askers.append((slice(start, end), answer))
        self._wanted.set()
        return await answer

    def train(self, batch: Sequence[Transition], discount: float) -> None:
        """Queue a gradient step. If learning lags behind the load, the oldest are dropped."""
        self._steps.append((batch, discount))
        self._wanted.set()

    async def run(self) -> None:
        while True:
            await self._wanted.wait()
            self._wanted.clear()
            while self._askers or self._steps:
                if self._askers:
                    await self._answer()
                if self._steps:
                    await self._attempt(self._learner.train, *self._steps.popleft())
                    self.learnt.set()

    async def _answer(self) -> None:
        states, askers, self._states, self._askers = self._states, self._askers, [], []
        actions = await self._attempt(self._learner.act, states)
        for part, answer in askers:
            if not answer.cancelled():
                answer.set_result(actions and actions[part])

    async def _attempt(self, work: Callable[..., T], *arguments: object) -> T | None:
        try:
            return await asyncio.get_running_loop().run_in_executor(self._thread, work, *arguments)
        except Exception:
            log.exception("the caching agent's network failed")
            return None
