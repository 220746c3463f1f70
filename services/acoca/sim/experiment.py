"""An experiment: agents × eviction × memory, and the cache settings that each combination means."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from acoca.config import Cache
from acoca.config.platform import Scaling
from acoca.domain.quantities import Rate
from acoca.policies import AGENTS

Memory = Literal["limited", "scalable", "unlimited"]
Epsilon = Literal["shared", "reset"]

PAPER_SHARE = 0.375
"""Of the entities: the size of the paper's limited cache, and of a unit of its scalable one."""
OWN_EVICTION = "default"

_UNLIMITED = 10**9
_CACHE_ALL = "cache-all"


class Variant(NamedTuple):
    """What does not apply to an agent is None. `unpaced` turns off every provider's `pace`."""

    agent: str
    eviction: str | None = None
    memory: str | None = None
    epsilon: str | None = None
    unpaced: bool = False

    @property
    def cache_all(self) -> Variant:
        """The baseline that has the same memory and eviction."""
        return Variant(_CACHE_ALL, self.eviction, self.memory)


REDIRECTOR = Variant("redirector")


@dataclass(frozen=True, slots=True)
class Experiment:
    """The variants to compare, and their settings.

    `capacity` sizes limited memory and a unit of scalable: entities, or as a float a share of them.
    `unpaced_baseline` adds `cache-all` without pacing.
    """

    agents: Sequence[str]
    evictions: Sequence[str] = (OWN_EVICTION,)
    memories: Sequence[str] = ("limited", "scalable")
    epsilons: Sequence[str] = ("shared",)
    capacity: int | float = PAPER_SHARE
    rent: Rate = Rate(0, 1.0)  # noqa: RUF009 - a tuple
    seeds: Sequence[int] = (1, 2, 3)
    periods: int = 1
    unpaced_baseline: bool = False

    def variants(self) -> list[Variant]:
        """Those asked for, and always the two baselines."""
        agents = [agent for agent in self.agents if agent not in (_CACHE_ALL, REDIRECTOR.agent)]
        variants = []
        for memory, agent, eviction, epsilon in itertools.product(
            self.memories, [*agents, _CACHE_ALL], self.evictions, self.epsilons
        ):
            chosen = None if eviction == OWN_EVICTION or not AGENTS[agent].evicts else eviction
            explores = AGENTS[agent].explores and self.periods > 1
            variants.append(Variant(agent, chosen, memory, epsilon if explores else None))
            if agent == _CACHE_ALL and self.unpaced_baseline:
                variants.append(variants[-1]._replace(unpaced=True))
        return list(dict.fromkeys([*variants, REDIRECTOR]))

    def unit(self, sizes: Sequence[int]) -> int:
        """`capacity` in entities, for sources of these sizes. A share always has room for the largest."""
        if isinstance(self.capacity, int):
            return self.capacity
        return max(round(self.capacity * sum(sizes)), max(sizes, default=1))

    def cache(self, variant: Variant, base: Cache, unit: int) -> Cache:
        scaling = Scaling(unit=unit).model_copy(update={"rent": self.rent})
        divisible = variant.memory == "limited" and AGENTS[variant.agent].evicts
        return base.model_copy(
            update={
                "allocator": base.allocator if divisible else "shared",
                "agent": variant.agent,
                "eviction": variant.eviction,
                "capacity": unit if variant.memory == "limited" else _UNLIMITED,
                "scaling": scaling if variant.memory == "scalable" else None,
            }
        )
