"""The interface of a caching policy."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

from acoca.domain.context import Source
from acoca.interfaces.agent import AdmissionRequest, CacheDecision, Demand, Rationale
from acoca.interfaces.resolver import CallDecision, LimitUsage


class Policy(ABC):
    """A caching policy: decides what is cached, for how long, and when it is refreshed.

    Calls may interleave wherever a policy awaits. Long work must await, since queries share the loop.

    The decisions that `observe` and `review` return go to cache operations.
    """

    @abstractmethod
    async def admit(self, request: AdmissionRequest, now: float) -> CacheDecision: ...

    @abstractmethod
    def explain(self, source: Source, now: float) -> Rationale: ...

    async def observe(self, demand: Sequence[Demand], now: float) -> list[CacheDecision]:
        return []

    async def evicted(self, sources: Sequence[Source], now: float) -> None:
        return None

    def note_limits(self, usages: Sequence[LimitUsage], now: float) -> None:
        return None

    def decide_calls(self, sources: Sequence[Source], sla: str, now: float) -> list[CallDecision]:
        """Without a decision, a paced provider's calls are spread evenly."""
        return []

    @property
    def review_at(self) -> float:
        """When `review` should next be called, if nothing else happens first."""
        return math.inf

    async def review(self, now: float) -> list[CacheDecision]:
        return []
