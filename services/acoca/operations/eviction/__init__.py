"""Eviction policies. No I/O."""

from __future__ import annotations

import random
from collections.abc import Callable

from acoca.config.platform import Cache
from acoca.operations.eviction.evictor import Evictor, Never
from acoca.operations.eviction.fifo import Fifo
from acoca.operations.eviction.heuristics import Lfu, Lvf, Random, Tah
from acoca.operations.eviction.savings import Savings

_SAMPLING: dict[str, Callable[[float, random.Random], Evictor]] = {
    "random": Random,
    "lfu": Lfu,
    "lvf": Lvf,
    "tah": Tah,
}


def eviction_name(cache: Cache) -> str:
    if cache.agent == "database":
        return "none"
    return cache.eviction or ("savings" if cache.agent == "planner" else "lfu")


def create_evictor(name: str, window_s: float, rng: random.Random) -> Evictor:
    if name == "none":
        return Never()
    if name == "fifo":
        return Fifo(window_s)
    return Savings(window_s) if name == "savings" else _SAMPLING[name](window_s, rng)
