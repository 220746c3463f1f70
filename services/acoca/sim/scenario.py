"""A scenario: all that a simulation needs to know of the world outside the platform."""

from __future__ import annotations

import random
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

from acoca.config import Config
from acoca.interfaces.http import HttpReply
from acoca.sim.load import Workload


class SimulatedProvider(NamedTuple):
    """How a provider behaves: its least and greatest latency, and the entities in one reply."""

    latency_s: tuple[float, float]
    entities: int = 1

    def draw_latency_s(self, rng: random.Random) -> float:
        """Normal, as in the paper, and cut off three deviations either side."""
        least_s, max_s = self.latency_s
        return min(max_s, max(least_s, rng.gauss((least_s + max_s) / 2, (max_s - least_s) / 6)))


class World(Protocol):
    def reply(self, url: str, now: float) -> tuple[str, HttpReply]:
        """The provider that serves `url`, and what it says."""


@dataclass(frozen=True, slots=True)
class Scenario:
    """`world` takes a seed. `feeds` has every provider with a URL. All of it can be pickled."""

    name: str
    config: Config
    feeds: Mapping[str, SimulatedProvider]
    world: Callable[[int], World]
    load: Workload

    @property
    def has_quota(self) -> bool:
        return any(provider.rate_limit or provider.budget for provider in self.config.providers.values())

    @property
    def is_paced(self) -> bool:
        return any(p.pace and (p.rate_limit or p.budget) for p in self.config.providers.values())

    def unpaced(self) -> Scenario:
        """The same quotas, spent on whichever queries come first."""
        providers = {name: p.model_copy(update={"pace": False}) for name, p in self.config.providers.items()}
        return replace(self, config=self.config.model_copy(update={"providers": providers}))
