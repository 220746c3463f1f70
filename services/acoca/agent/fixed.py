"""The baseline agents, which give every source the same decision."""

from __future__ import annotations

from acoca.agent.policy import Policy
from acoca.domain.context import Source
from acoca.interfaces.agent import AdmissionRequest, CacheDecision, Rationale
from acoca.policies import AGENTS


class FixedPolicy(Policy):
    """Caches every retrieval or none, as the traits of the agent `name` say."""

    def __init__(self, name: str) -> None:
        spec = AGENTS[name]
        self._caches = spec.caches
        if not spec.caches:
            self._reason = f"{name} caches nothing, and calls the provider for every query."
        elif spec.evicts:
            self._reason = f"{name} keeps every retrieval while there is room, and never refreshes ahead."
        else:
            self._reason = f"{name} keeps every retrieval, never evicts, and never refreshes ahead."

    async def admit(self, request: AdmissionRequest, now: float) -> CacheDecision:
        return CacheDecision(request.source, cache=self._caches)

    def explain(self, source: Source, now: float) -> Rationale:
        return Rationale(source, self._reason)
