"""Eviction policies. No I/O."""

from __future__ import annotations

import random

from acoca.config.agents import HeuristicSettings
from acoca.config.platform import Cache
from acoca.operations.eviction.evictor import Evictor, Never
from acoca.policies import AGENTS, EVICTORS

NO_EVICTION = "none"
"""What is in force under an agent that never evicts. The configuration cannot choose it."""


def eviction_name(cache: Cache) -> str:
    """The eviction policy in force: the configured one, or else the agent's default."""
    agent = AGENTS[cache.agent]
    return (cache.eviction or agent.default_eviction) if agent.evicts else NO_EVICTION


def create_evictor(
    name: str, window_s: float, rng: random.Random, settings: HeuristicSettings | None = None
) -> Evictor:
    if name == NO_EVICTION:
        return Never()
    evictor: Evictor = EVICTORS[name].build(
        window_s=window_s, rng=rng, settings=settings or HeuristicSettings()
    )
    return evictor
