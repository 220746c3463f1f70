"""Limit reports: passes what is left of providers' limits from the resolver to the agent."""

from __future__ import annotations

import asyncio
import contextlib

from acoca.config import Config, LiveConfig
from acoca.domain.errors import AcocaError
from acoca.interfaces.agent import CachingAgent
from acoca.interfaces.resolver import Resolver

_REPORTS_PER_PERIOD = 200
_MIN_INTERVAL_S = 0.05
_MAX_INTERVAL_S = 5.0


class LimitReporter:
    """Reports at the start and after each `wake`, so an idle platform reads nothing."""

    def __init__(self, config: LiveConfig, resolver: Resolver, agent: CachingAgent) -> None:
        self._resolver = resolver
        self._agent = agent
        self._is_due = asyncio.Event()
        config.follow(self._adopt)

    def _adopt(self, config: Config) -> None:
        limits = (limit for each in config.upstreams.values() for limit in (each.rate_limit, each.budget))
        self._shortest_period_s = min((limit.period_s for limit in limits if limit), default=None)
        self.wake()

    def wake(self) -> None:
        if self._shortest_period_s:
            self._is_due.set()

    async def run(self) -> None:
        while True:
            await self._is_due.wait()
            self._is_due.clear()
            with contextlib.suppress(AcocaError):
                await self._agent.note_limits(await self._resolver.limits())
            interval_s = (self._shortest_period_s or 0.0) / _REPORTS_PER_PERIOD
            await asyncio.sleep(min(max(interval_s, _MIN_INTERVAL_S), _MAX_INTERVAL_S))
