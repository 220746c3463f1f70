"""The factory of allocators: builds one by its name in the registry."""

from __future__ import annotations

import random

from acoca.allocation.allocator import Allocator, CacheModel
from acoca.allocation.proportional import Basis
from acoca.domain.errors import ConfigError
from acoca.policies import ALLOCATORS


def make_allocator(
    name: str,
    cache: CacheModel,
    rng: random.Random,
    *,
    basis: Basis = "demand",
    step_slots: int | None = None,
    federated: bool = False,
) -> Allocator:
    """A new allocator. `basis` is for `proportional`, and `federated` for `nimblecache`.

    `step_slots` is the Δ of `sarsa`; by default it follows the capacity.
    """
    if name not in ALLOCATORS or not ALLOCATORS[name].partitions:
        raise ConfigError(f"there is no allocator named {name!r}")
    allocator: Allocator = ALLOCATORS[name].build(
        cache=cache, rng=rng, basis=basis, step_slots=step_slots, federated=federated
    )
    return allocator
