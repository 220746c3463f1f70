"""Consumers' budgets: who pays for a request, and the permits for their shares."""

from __future__ import annotations

import asyncio
from dataclasses import dataclass

from acoca.config import Config, LiveConfig, Provider
from acoca.domain.clock import Clock
from acoca.domain.money import Micros
from acoca.interfaces.records import Documents, Shares
from acoca.resolver.limits.consumer_limiter import ConsumerLimiter
from acoca.resolver.limits.permit import BudgetDenied, Permit
from acoca.resolver.limits.shares import Causes, Splitter, carrying


@dataclass(frozen=True, slots=True)
class Reservation:
    """The shares of one request, with a permit for each that has a budget. Its holder closes them."""

    shares: Shares = ()
    permits: tuple[Permit, ...] = ()


class Budgets:
    """The limiters of the consumers that have a `budget`. Any other costs no read or write of the records."""

    def __init__(self, config: LiveConfig, documents: Documents, clock: Clock) -> None:
        self._documents = documents
        self._clock = clock
        self._limiters: dict[str, ConsumerLimiter] = {}
        self._splitter = Splitter()
        config.follow(self._reconfigure)

    def apply_to(self, causes: Causes, cost_micros: Micros) -> bool:
        return cost_micros > 0 and any(cause.consumer in self._limiters for cause in causes)

    async def admit(self, causes: Causes, cost_micros: Micros) -> Causes:
        """Those who could pay, each of them even alone. Raises `BudgetDenied` if that leaves nobody."""
        if not self.apply_to(causes, cost_micros):
            return causes
        refusals: dict[str, BudgetDenied] = {}

        async def check(consumer: str) -> None:
            try:
                if limiter := self._limiters.get(consumer):
                    await limiter.check(cost_micros)
            except BudgetDenied as refusal:
                refusals[consumer] = refusal

        await asyncio.gather(*(check(cause.consumer) for cause in causes))
        return _without(causes, refusals) if refusals else causes

    async def reserve(self, causes: Causes, provider: Provider) -> Reservation:
        """For one request. Others carry the share of one that cannot pay. Raises `BudgetDenied`."""
        while True:
            shares = self._splitter.split(provider.cost_micros, causes)
            if not self.apply_to(causes, provider.cost_micros):
                return Reservation(shares)
            permits, refusals = await self._permits_for(shares, provider.timeout_s)
            if not refusals:
                return Reservation(shares, tuple(permits))
            for permit in permits:
                permit.close()
            causes = _without(causes, refusals)

    async def close(self) -> None:
        await asyncio.gather(*(limiter.close() for limiter in self._limiters.values()))

    async def _permits_for(
        self, shares: Shares, timeout_s: float
    ) -> tuple[list[Permit], dict[str, BudgetDenied]]:
        permits: list[Permit] = []
        refusals: dict[str, BudgetDenied] = {}

        async def ask(consumer: str, share_micros: Micros) -> None:
            try:
                if share_micros and (limiter := self._limiters.get(consumer)):
                    permits.append(await limiter.permit(share_micros, timeout_s))
            except BudgetDenied as refusal:
                refusals[consumer] = refusal

        try:
            await asyncio.gather(*(ask(*share) for share in shares))
        except asyncio.CancelledError:
            for permit in permits:
                permit.close()
            raise
        return permits, refusals

    def _reconfigure(self, config: Config) -> None:
        """Usage goes by the consumer's name alone, and so outlives a change."""
        budgets = {name: each.budget for name, each in config.consumers.items() if each.budget}
        self._limiters = {
            name: self._limiters.get(name) or ConsumerLimiter(name, budget, self._documents, self._clock)
            for name, budget in budgets.items()
        }
        for name, limiter in self._limiters.items():
            limiter.budget = budgets[name]


def _without(causes: Causes, refusals: dict[str, BudgetDenied]) -> Causes:
    if rest := carrying(causes, refusals):
        return rest
    if len(refusals) == 1:
        raise next(iter(refusals.values()))
    # Several may hear of this, and one consumer's figures are not for another.
    raise BudgetDenied(
        "this consumer's budget has no room for the call",
        min(refusal.retry_after_s for refusal in refusals.values()),
        is_spent=all(refusal.is_spent for refusal in refusals.values()),
    )
