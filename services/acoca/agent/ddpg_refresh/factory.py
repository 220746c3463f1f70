"""The factory of `ddpg-refresh`: gives its networks their pre-trained weights, and then its checkpoint."""

from __future__ import annotations

import asyncio
import random
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path

from acoca.agent.acoca_paper.checkpointer import keeping_checkpoint
from acoca.agent.acoca_paper.factory import networks_on_thread
from acoca.agent.ddpg_refresh.learner import OnlineLearner
from acoca.agent.ddpg_refresh.policy import DdpgRefresh
from acoca.config import LiveConfig

SHIPPED_WEIGHTS = Path(__file__).with_name("weights.npz")


@asynccontextmanager
async def open_ddpg_refresh(
    config: LiveConfig, rng: random.Random, checkpoints: Path | None
) -> AsyncIterator[DdpgRefresh]:
    name, settings = config.current.cache.agent, config.current.cache.learning
    weights = Path(settings.weights) if settings.weights else SHIPPED_WEIGHTS
    async with networks_on_thread(name) as (networks, thread), AsyncExitStack() as stack:
        loop, seed = asyncio.get_running_loop(), rng.getrandbits(64)
        learner = await loop.run_in_executor(thread, OnlineLearner, networks, weights, seed)
        policy = DdpgRefresh(config, learner, thread, rng)
        if checkpoints is not None:
            path = checkpoints / f"{name}.npz"
            await stack.enter_async_context(
                keeping_checkpoint(path, thread, policy.learnt, learner.export, learner.adopt)
            )
        yield policy
