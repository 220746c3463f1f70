"""Allocators by name. Each is imported when it is asked for, because some need heavy libraries."""

from __future__ import annotations

import random

from acoca.allocation.allocator import Allocator, CacheModel
from acoca.allocation.proportional import Basis, Proportional
from acoca.allocation.sarsa import Sarsa
from acoca.allocation.static import Static
from acoca.domain.errors import ConfigError


def make_allocator(
    name: str,
    cache: CacheModel,
    rng: random.Random,
    *,
    basis: Basis = "demand",
    step_slots: int | None = None,
) -> Allocator:
    """`basis` is for `proportional`. `step_slots` is the Δ of `sarsa`; by default it follows the capacity."""
    if name == "static":
        return Static()
    if name == "proportional":
        return Proportional(basis)
    if name == "sarsa":
        return Sarsa(rng, step_slots)
    if name == "curves":
        from acoca.allocation.curves.allocator import Curves

        return Curves(cache)
    if name == "nimblecache":
        from acoca.allocation.nimblecache.allocator import NimbleCache

        return NimbleCache(cache, rng)
    raise ConfigError(f"there is no allocator named {name!r}")
