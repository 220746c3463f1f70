"""The check, before any call is paid for, that a consumer's budget covers a query's misses."""

from __future__ import annotations

import asyncio
from collections.abc import Sequence
from operator import attrgetter

from acoca.domain.errors import TooManyRequests
from acoca.domain.money import Micros
from acoca.query.call_cost import call_cost
from acoca.query.resolver_client import CoalescingResolver
from acoca.query.source_reads import Requirement
from acoca.singleflight import SingleFlight


def least_cost_micros(misses: Sequence[Requirement]) -> Micros:
    return call_cost((None, min(miss, key=attrgetter("cost_micros"))) for miss in misses).first_pages_micros


class BudgetCheck:
    """One query's check. The misses of steps that ask at the same time are judged together."""

    def __init__(self, resolver: CoalescingResolver, consumer: str) -> None:
        self._resolver = resolver
        self._consumer = consumer
        self._misses: list[Requirement] = []
        self._checking: SingleFlight[None, TooManyRequests | None] = SingleFlight()

    async def refusal(self, misses: Sequence[Requirement]) -> TooManyRequests | None:
        if not self._resolver.has_budget(self._consumer) or not least_cost_micros(misses):
            return None
        self._misses += misses
        return await self._checking.do(None, self._check)

    async def _check(self) -> TooManyRequests | None:
        checked = 0
        try:
            while checked < len(self._misses):
                await asyncio.sleep(0)  # the query's other steps add theirs
                checked = len(self._misses)
                if refusal := await self._resolver.check_budget(
                    self._consumer, least_cost_micros(self._misses)
                ):
                    return refusal
            return None
        finally:
            self._misses = []
