"""The checkpointer, which restores an agent at the start and saves it periodically."""

from __future__ import annotations

import asyncio
import threading
from concurrent.futures import Executor
from pathlib import Path

from acoca.agent.acoca_paper import checkpoint
from acoca.agent.acoca_paper.checkpoint import Checkpoint
from acoca.agent.acoca_paper.learning import LearningPolicy
from acoca.agent.acoca_paper.networks import AgentNetworks
from acoca.agent.acoca_paper.worker import Worker

SAVE_AFTER_S = 60.0


class Checkpointer:
    """Restores and saves an agent's checkpoint.

    `thread` is the worker's, so the weights are never copied in the middle of a step.
    """

    def __init__(
        self, path: Path, policy: LearningPolicy, networks: AgentNetworks, worker: Worker, thread: Executor
    ) -> None:
        self._path = path
        self._policy = policy
        self._networks = networks
        self._worker = worker
        self._thread = thread
        self._writing = threading.Lock()  # a cancelled save writes on, and the last one must follow it

    async def restore(self) -> None:
        await asyncio.get_running_loop().run_in_executor(
            self._thread, checkpoint.load, self._path, self._adopt
        )

    async def run(self) -> None:
        """Save a while after anything has been learnt."""
        while True:
            await self._worker.learnt.wait()
            await asyncio.sleep(SAVE_AFTER_S)
            self._worker.learnt.clear()
            await self.save()

    async def save(self) -> None:
        arrays = await asyncio.get_running_loop().run_in_executor(self._thread, self._networks.export)
        learnt = Checkpoint(arrays, self._policy.exploration.epsilon, self._policy.discount.delta)
        await asyncio.to_thread(self._write, learnt)  # a slow disk must not hold up decisions

    def _adopt(self, learnt: Checkpoint) -> None:
        self._networks.restore(learnt.arrays)
        self._policy.exploration.epsilon, self._policy.discount.delta = learnt.epsilon, learnt.delta

    def _write(self, learnt: Checkpoint) -> None:
        with self._writing:
            checkpoint.write(self._path, learnt)
