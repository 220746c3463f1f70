"""The factory of learning agents: loads TensorFlow, and starts the worker thread and the checkpointer."""

from __future__ import annotations

import asyncio
import random
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path
from pkgutil import resolve_name
from typing import TYPE_CHECKING

from acoca.agent.acoca_paper.learning import LearningPolicy
from acoca.agent.acoca_paper.worker import Worker
from acoca.config import LiveConfig
from acoca.policies import AGENTS
from acoca.tensorflow_support import load_tensorflow

if TYPE_CHECKING:
    from acoca.agent.acoca_paper.networks import AgentNetworks

_spare: dict[str, AgentNetworks] = {}
"""Tracing takes seconds, so a closed agent leaves its networks to the next of its kind in this process."""


@asynccontextmanager
async def open_learning_policy(
    config: LiveConfig, rng: random.Random, checkpoints: Path | None, *, explore: bool
) -> AsyncIterator[LearningPolicy]:
    """Gives the policy once its graphs are traced and its checkpoint is read."""
    name = config.current.cache.agent
    loop = asyncio.get_running_loop()
    async with AsyncExitStack() as stack:
        thread = ThreadPoolExecutor(1, thread_name_prefix="learner")
        stack.callback(thread.shutdown, wait=False)
        networks = await loop.run_in_executor(thread, _untrained_networks, name, rng.getrandbits(64))
        worker = Worker(networks, thread)
        policy: LearningPolicy = AGENTS[name].build(config=config, worker=worker, rng=rng, explore=explore)
        # On the thread, so that it follows any step that is still under way.
        stack.push_async_callback(loop.run_in_executor, thread, _spare.__setitem__, name, networks)
        loops = [worker.run]
        if checkpoints is not None:
            from acoca.agent.acoca_paper.checkpointer import Checkpointer

            checkpointer = Checkpointer(checkpoints / f"{name}.npz", policy, networks, worker, thread)
            await checkpointer.restore()
            stack.push_async_callback(checkpointer.save)
            loops.append(checkpointer.run)
        for run in loops:
            stack.push_async_callback(_cancel, asyncio.create_task(run()))
        yield policy


def _untrained_networks(name: str, seed: int) -> AgentNetworks:
    load_tensorflow(f"the agent '{name}'")
    networks_class: Callable[[], AgentNetworks] = resolve_name(str(AGENTS[name].networks))
    networks = _spare.pop(name, None) or networks_class()
    networks.reset(seed)
    return networks


async def _cancel(task: asyncio.Task[None]) -> None:
    task.cancel()
    await asyncio.wait([task])
