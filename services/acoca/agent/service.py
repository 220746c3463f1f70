"""The selective caching agent: runs one policy, and passes its decisions to cache operations."""

from __future__ import annotations

import asyncio
import contextlib
import itertools
import math

from acoca.agent.policy import Policy
from acoca.domain.clock import Clock
from acoca.domain.context import Source
from acoca.domain.errors import Unavailable
from acoca.interfaces.agent import AdmissionRequest, CacheDecision, Demand, Rationale
from acoca.interfaces.operations import CacheOperations
from acoca.interfaces.resolver import CallDecision, LimitUsage

_MAX_PER_CALL = 500
_SHORTEST_WAIT_S = 0.001  # timers are no finer, and one that fires early must not spin


class AgentService:
    """Implements `CachingAgent`."""

    def __init__(self, policy: Policy, operations: CacheOperations, clock: Clock) -> None:
        self._policy = policy
        self._operations = operations
        self._clock = clock
        self._outbox: dict[Source, CacheDecision] = {}  # the latest for each source that the policy tracks
        self._posted = asyncio.Event()
        self._waking_at = math.inf
        self._sooner = asyncio.Event()

    async def run(self) -> None:
        async with asyncio.TaskGroup() as group:
            group.create_task(self._send())
            group.create_task(self._review())

    async def observe(self, demand: list[Demand]) -> None:
        self._post(await self._policy.observe(demand, self._clock()))

    async def admit(self, request: AdmissionRequest) -> CacheDecision:
        cache_decision = await self._policy.admit(request, self._clock())
        self._outbox.pop(request.source, None)
        self._post([])
        return cache_decision

    async def evicted(self, sources: list[Source]) -> None:
        await self._policy.evicted(sources, self._clock())
        self._post([])

    async def explain(self, sources: list[Source]) -> list[Rationale]:
        now = self._clock()
        return [self._policy.explain(source, now) for source in sources]

    async def note_limits(self, usages: list[LimitUsage]) -> None:
        self._policy.note_limits(usages, self._clock())

    async def decide_calls(self, sources: list[Source], sla: str) -> list[CallDecision]:
        return self._policy.decide_calls(sources, sla, self._clock())

    def _post(self, cache_decisions: list[CacheDecision]) -> None:
        for cache_decision in cache_decisions:
            self._outbox[cache_decision.source] = cache_decision
            self._posted.set()
        if self._policy.review_at < self._waking_at:
            self._sooner.set()

    async def _send(self) -> None:
        while True:
            await self._posted.wait()
            self._posted.clear()
            while self._outbox:
                batch = [
                    self._outbox.pop(source) for source in list(itertools.islice(self._outbox, _MAX_PER_CALL))
                ]
                with contextlib.suppress(Unavailable):  # operations asks again at the source's next retrieval
                    await self._operations.direct(batch)
                await asyncio.sleep(0)

    async def _review(self) -> None:
        while True:
            self._sooner.clear()
            self._waking_at = self._policy.review_at
            wait_s = max(_SHORTEST_WAIT_S, self._waking_at - self._clock())
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(wait_s if wait_s < math.inf else None):
                    await self._sooner.wait()
            if self._policy.review_at <= (now := self._clock()):
                self._post(await self._policy.review(now))
