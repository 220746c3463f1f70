"""The factory of learning agents: loads TensorFlow, and starts the worker thread and the checkpointer."""

from __future__ import annotations

import asyncio
import random
from collections.abc import AsyncIterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from acoca.agent.acoca_paper.checkpoint import Checkpoint
from acoca.agent.acoca_paper.checkpointer import in_background, keeping_checkpoint
from acoca.agent.acoca_paper.learning import LearningPolicy
from acoca.agent.acoca_paper.worker import Worker
from acoca.config import LiveConfig
from acoca.policies import AGENTS
from acoca.tensorflow_support import load_tensorflow

_spare: dict[str, Any] = {}
"""Tracing takes seconds, so a closed agent leaves its networks to the next of its kind in this process."""


@asynccontextmanager
async def networks_on_thread(name: str) -> AsyncIterator[tuple[Any, Executor]]:
    """The traced networks of the agent `name`, with any weights, and the one thread that may use them."""

    def build() -> Any:
        load_tensorflow(f"the agent '{name}'")
        return _spare.pop(name, None) or resolve_name(str(AGENTS[name].networks))()

    loop = asyncio.get_running_loop()
    async with AsyncExitStack() as stack:
        thread = ThreadPoolExecutor(1, thread_name_prefix="learner")
        stack.callback(thread.shutdown, wait=False)
        networks = await loop.run_in_executor(thread, build)
        # On the thread, so that it follows any step that is still under way.
        stack.push_async_callback(loop.run_in_executor, thread, _spare.__setitem__, name, networks)
        yield networks, thread


@asynccontextmanager
async def open_learning_policy(
    config: LiveConfig, rng: random.Random, checkpoints: Path | None
) -> AsyncIterator[LearningPolicy]:
    """Gives the policy once its graphs are traced and its checkpoint is read."""
    name = config.current.cache.agent
    async with networks_on_thread(name) as (networks, thread), AsyncExitStack() as stack:
        await asyncio.get_running_loop().run_in_executor(thread, networks.reset, rng.getrandbits(64))
        worker = Worker(networks, thread)
        policy: LearningPolicy = AGENTS[name].build(config=config, worker=worker, rng=rng)

        def export() -> Checkpoint:
            return Checkpoint(networks.export(), policy.exploration.epsilon, policy.discount.delta)

        def adopt(learnt: Checkpoint) -> None:
            networks.restore(learnt.arrays)
            policy.exploration.epsilon, policy.discount.delta = learnt.epsilon, learnt.delta

        if checkpoints is not None:
            path = checkpoints / f"{name}.npz"
            await stack.enter_async_context(keeping_checkpoint(path, thread, worker.learnt, export, adopt))
        async with in_background(worker.run()):
            yield policy
