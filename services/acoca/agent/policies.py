"""The factory of agents: builds the policy that `cache.agent` names."""

from __future__ import annotations

import random
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path
from pkgutil import resolve_name

from acoca.agent.policy import Policy
from acoca.config import LiveConfig
from acoca.domain.clock import Clock
from acoca.policies import AGENTS


@asynccontextmanager
async def open_policy(
    config: LiveConfig, clock: Clock, rng: random.Random, checkpoints: Path | None
) -> AsyncIterator[Policy]:
    """A policy that learns keeps what it has learnt in the folder `checkpoints`, if there is one."""
    name = config.current.cache.agent
    if AGENTS[name].learns:
        async with resolve_name(AGENTS[name].factory)(config, rng, checkpoints) as policy:
            yield policy
    else:
        policy = AGENTS[name].build(name=name, config=config, now=clock(), rng=rng)
        async with AsyncExitStack() as stack:
            if checkpoints and (checkpointer := AGENTS[name].checkpointer):
                await stack.enter_async_context(resolve_name(checkpointer)(policy, checkpoints, clock))
            yield policy
