"""The interface of an allocator, the same in the platform and in the experiments."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import TYPE_CHECKING, Any, ClassVar

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

WHOLE_CACHE = ""
"""In place of a site's name, when the cache is divided as one."""

Arrays = Mapping[str, Any]
"""NumPy arrays of numbers or text, by name."""


class Eviction(StrEnum):
    """What a service's partition keeps when it is full."""

    FIFO = "fifo"
    RECENCY = "recency"
    POPULARITY = "popularity"


@dataclass(frozen=True, slots=True)
class CacheModel:
    """How the cache behaves. Without `fills_on_miss`, values enter only as they are produced."""

    eviction: Eviction = Eviction.RECENCY
    fills_on_miss: bool = True
    block_slots: int = 1
    """The least unit of space, NimbleCache's γ. `static`, `proportional` and `sarsa` ignore it."""


@dataclass(frozen=True, slots=True)
class ServiceDemand:
    """One service: what it asks for, the quota that it had in the period, and what its traffic was."""

    target_hit_ratio: float | None = None
    fixed_slots: int | None = None
    """What `static` gives it."""
    quota_slots: int = 0
    occupied_slots: float = 0.0
    requests: int = 0
    hits: int = 0
    miss_cost_micros: int = 0
    """What all of the period's misses cost."""
    written_slots: int = 0
    """New data: the sizes of the values that were written, added up."""
    mean_lifetime_s: float = 0.0
    mean_first_request_s: float = 0.0
    """From a value's arrival to the first request for it."""
    mean_requests_per_value: float = 0.0

    @property
    def misses(self) -> int:
        return self.requests - self.hits

    @property
    def hit_ratio(self) -> float | None:
        return self.hits / self.requests if self.requests else None


@dataclass(frozen=True, slots=True)
class AllocationPeriod:
    """The period that has just ended. A service that is not named has gone, and is forgotten."""

    ended_at_s: float
    duration_s: float
    capacity_slots: int
    services: Mapping[str, ServiceDemand]


@dataclass(frozen=True, slots=True)
class Events:
    """One service's requests and writes in time order, as columns: lists, arrays, or one value for all."""

    keys: ArrayLike
    """Signed 64-bit integers, one an event, such as a hash of the cache key."""
    at_s: ArrayLike
    is_write: ArrayLike = False
    """A value that arrived unasked: produced, pushed or refreshed. Leave out the write that follows a miss,
    because with another quota that miss might not have happened."""
    size_slots: ArrayLike = 1
    fresh_for_s: ArrayLike = math.inf
    """How long a value that is written or retrieved at this moment stays fresh."""
    miss_cost_micros: ArrayLike = 1
    key_share: float = 1.0
    """To sample, pass every event of the keys whose hash falls in this share of all hashes."""


class Allocator(ABC):
    """Divides the cache among services.

    One task calls it: `observe` any number of times, `allocate` at the end of each period.
    """

    watches_events: ClassVar[bool] = False
    """When false, `observe` does nothing and the caller need not gather events."""

    def observe(self, service: str, events: Events) -> None:  # noqa: B027
        """Takes the next events of a service. Costs little: the analysis waits for `allocate`."""

    @abstractmethod
    async def allocate(self, period: AllocationPeriod) -> dict[str, int]:
        """Whole slots for each service of the period, adding up to at most the capacity."""

    async def allocate_sites(self, periods: Mapping[str, AllocationPeriod]) -> dict[str, dict[str, int]]:
        """An allocation for each site. Only an allocator with the trait `per_site` is given several."""
        ((site, period),) = periods.items()
        return {site: await self.allocate(period)}

    def learnt(self) -> Arrays:
        """A copy of what should outlast a restart, if anything should."""
        return {}

    def restore(self, learnt: Arrays) -> None:  # noqa: B027
        """Takes up what `learnt` gave, before the first period. It may block, and raises on damage."""
