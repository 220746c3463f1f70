"""From `cache.agent` to a policy. Each is imported only when chosen."""

from __future__ import annotations

import random
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path

from acoca.agent.acoca_paper.extra import LEARNING_AGENTS
from acoca.agent.fixed import FixedPolicy
from acoca.agent.policy import Policy
from acoca.config import LiveConfig
from acoca.domain.clock import Clock


@asynccontextmanager
async def open_policy(
    config: LiveConfig, clock: Clock, rng: random.Random, checkpoints: Path | None, *, explore: bool = True
) -> AsyncIterator[Policy]:
    """A policy that learns keeps what it has learnt in the folder `checkpoints`, if there is one.

    Unless `explore`, it never caches an item that its network refused.
    """
    name = config.current.cache.agent
    if name == "planner":
        from acoca.agent.planner.policy import Planner

        yield Planner(config, clock())
    elif name == "statistical":
        from acoca.agent.acoca_paper.statistical import Statistical

        yield Statistical(config)
    elif name in LEARNING_AGENTS:
        from acoca.agent.acoca_paper.factory import open_learning_policy

        async with open_learning_policy(config, rng, checkpoints, explore=explore) as policy:
            yield policy
    else:
        yield FixedPolicy(name)
