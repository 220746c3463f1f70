"""The baselines, which decide nothing."""

from __future__ import annotations

from acoca.agent.policy import Policy
from acoca.domain.context import Source
from acoca.interfaces.agent import AdmissionRequest, CacheDecision, Rationale

REASONS = {
    "cache-all": "cache-all keeps every retrieval while there is room, and never refreshes ahead.",
    "database": "database keeps every retrieval, never evicts, and never refreshes ahead.",
    "redirector": "redirector caches nothing, and calls the provider for every query.",
}


class FixedPolicy(Policy):
    def __init__(self, name: str) -> None:
        self._name = name

    async def admit(self, offer: AdmissionRequest, now: float) -> CacheDecision:
        return CacheDecision(offer.source, cache=self._name != "redirector")

    def explain(self, source: Source, now: float) -> Rationale:
        return Rationale(source, REASONS[self._name])
