"""The base class of the paper's agents: when an item is evaluated, and how long a decision stands."""

from __future__ import annotations

import heapq
import itertools
import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from acoca.agent.acoca_paper.estimates import LONG
from acoca.agent.acoca_paper.features import Forecast, forecast_of
from acoca.agent.acoca_paper.profiler import Profile, Profiler
from acoca.agent.policy import Policy
from acoca.config import LiveConfig
from acoca.domain.context import Source
from acoca.domain.quantities import format_duration
from acoca.interfaces.agent import AdmissionRequest, CacheDecision, Demand, Rationale

_MAX_PER_REVIEW = 128
_MAX_DECISIONS_BEYOND_PROFILES = 1_000


class Choice(NamedTuple):
    """`windows` is the cached lifetime, or else the delay time. `why` completes "because".

    `action` is the network's, from -1 to 1, if the choice is one to learn from.
    """

    cache: bool
    windows: float
    why: str
    action: float | None = None


@dataclass(slots=True)
class PendingDecision:
    """A decision whose reward is not yet known.

    `forecast` is as it was at `made_at`. The accesses since then, and their return, await a reward.
    """

    profile: Profile
    choice: Choice
    forecast: Forecast
    made_at: float
    until: float
    in_spike: bool
    settled: bool = False
    accesses: int = 0
    total_return: float = 0.0


class SelectivePolicy(Policy):
    """Evaluates an item when it is retrieved with no decision standing, and when its cached lifetime ends."""

    def __init__(self, config: LiveConfig) -> None:
        self._config = config
        self._profiler = Profiler(config)
        self._decisions: dict[Source, PendingDecision] = {}
        self._expiries: list[
            tuple[float, int, PendingDecision]
        ] = []  # a heap; replaced decisions linger in it
        self._serials = itertools.count()

    @abstractmethod
    async def _choose(self, forecasts: Sequence[Forecast]) -> list[Choice]: ...

    def _settle(self, decision: PendingDecision, now: float) -> None:
        """The decision's consequences are in. This may be called again for the same one."""

    async def observe(self, demand: Sequence[Demand], now: float) -> list[CacheDecision]:
        for queries in demand:
            self._profiler.record(queries, now)
        return []

    async def admit(self, request: AdmissionRequest, now: float) -> CacheDecision:
        profile = self._profiler.touch(request.source, now)
        profile.retrieved(request)
        decision = self._decisions.get(request.source)
        if decision and self._stands(decision, profile, now):
            if not decision.choice.cache:
                return CacheDecision(request.source, cache=False)
            return _cache_decision(decision, self._forecast(profile, now, retrieved=True))
        forecast = self._forecast(profile, now, retrieved=True)
        [choice] = await self._choose([forecast])
        # Another retrieval, or a review, may have decided while this one waited.
        if (latest := self._decisions.get(request.source)) is None or latest is decision:
            latest = self._decide(profile, choice, forecast, now)
        return _cache_decision(latest, forecast)

    async def evicted(self, sources: Sequence[Source], now: float) -> None:
        for source in sources:
            if (decision := self._decisions.get(source)) and decision.choice.cache:
                self._end(decision, now)

    @property
    def review_at(self) -> float:
        return self._expiries[0][0] if self._expiries else math.inf

    async def review(self, now: float) -> list[CacheDecision]:
        cache_decisions, expired = [], []
        for _ in range(_MAX_PER_REVIEW):
            if self.review_at > now:
                break
            decision = heapq.heappop(self._expiries)[2]
            if not self._is_latest(decision):
                continue
            self._settle(decision, now)
            if decision.until > now:
                self._plan(decision.until, decision)
            elif decision.choice.cache and decision.profile.accesses(self._profiler.window(now)):
                expired.append(decision)
            else:
                self._end(decision, now)
                if decision.choice.cache:  # idle, so it is not worth an evaluation
                    cache_decisions.append(CacheDecision(decision.profile.source, cache=False))
        forecasts = [self._forecast(decision.profile, now) for decision in expired]
        choices = await self._choose(forecasts) if expired else []
        for decision, choice, forecast in zip(expired, choices, forecasts, strict=True):
            if self._is_latest(decision):
                cache_decisions.append(
                    _cache_decision(self._decide(decision.profile, choice, forecast, now), forecast)
                )
        return cache_decisions

    def explain(self, source: Source, now: float) -> Rationale:
        profile, decision = self._profiler.get(source), self._decisions.get(source)
        if profile is None or not profile.latency_s.samples:
            return Rationale(source, "It has not been retrieved lately, and will be evaluated when it is.")
        forecast = self._forecast(profile, now)
        rate, saving_per_s = forecast.accesses_per_s, forecast.savings_per_s[0]
        uncached_per_s = rate * forecast.miss_loss
        cached_per_s = max(0.0, uncached_per_s - saving_per_s)
        cached = decision is not None and decision.choice.cache
        lead_in, verb = ("While it is", "should") if cached else ("If it were", "would")
        worth = (
            f"{lead_in} cached, {forecast.expected_hit_rates[0]:.0%} of its {rate:.3g} reads a second"
            f" {verb} hit, saving {saving_per_s:.3g} a second."
        )
        return Rationale(
            source,
            f"{_standing(decision, now)} {worth}",
            queries_per_s=rate,
            latency_s=forecast.latency_s,
            retrieving_per_s=rate * forecast.cost * (1 - cached * forecast.expected_hit_rates[0]),
            loss_per_s=cached_per_s if cached else uncached_per_s,
            on_demand_loss_per_s=cached_per_s,
            uncached_loss_per_s=uncached_per_s,
        )

    def _forecast(self, profile: Profile, now: float, *, retrieved: bool = False) -> Forecast:
        return forecast_of(profile, self._profiler, self._config.current, now, retrieved=retrieved)

    def _is_latest(self, decision: PendingDecision) -> bool:
        return self._decisions.get(decision.profile.source) is decision

    def _stands(self, decision: PendingDecision, profile: Profile, now: float) -> bool:
        window = self._profiler.window(now)
        windows_since = window - self._profiler.window(decision.made_at)
        clock_was_set_back = windows_since < -1
        if now >= decision.until or clock_was_set_back or decision.profile is not profile:
            return False
        # A spike cuts a delay short, once a window.
        return (
            decision.choice.cache or (decision.in_spike and not windows_since) or not profile.is_spike(window)
        )

    def _decide(self, profile: Profile, choice: Choice, forecast: Forecast, now: float) -> PendingDecision:
        if earlier := self._decisions.pop(profile.source, None):
            self._settle(earlier, now)
        profile.set_cached(choice.cache, now)
        until = now + max(1, math.ceil(choice.windows)) * forecast.window_s
        in_spike = profile.is_spike(self._profiler.window(now))
        decision = self._decisions[profile.source] = PendingDecision(
            profile, choice, forecast, now, until, in_spike
        )
        self._plan(min(until, now + LONG * forecast.window_s), decision)
        if len(self._decisions) > len(self._profiler) + _MAX_DECISIONS_BEYOND_PROFILES:
            # Their items are forgotten. One that is cached stays until it is evicted or retrieved again.
            self._decisions = {s: d for s, d in self._decisions.items() if self._profiler.get(s) is d.profile}
        return decision

    def _end(self, decision: PendingDecision, now: float) -> None:
        decision.profile.set_cached(False, now)
        self._settle(decision, now)
        del self._decisions[decision.profile.source]

    def _plan(self, at: float, decision: PendingDecision) -> None:
        if len(self._expiries) > 2 * len(self._decisions) + _MAX_PER_REVIEW:
            self._expiries = sorted(entry for entry in self._expiries if self._is_latest(entry[2]))
        heapq.heappush(self._expiries, (at, next(self._serials), decision))


def _cache_decision(decision: PendingDecision, forecast: Forecast) -> CacheDecision:
    if not decision.choice.cache:
        return CacheDecision(decision.profile.source, cache=False)
    return CacheDecision(
        decision.profile.source, cache=True, keep_until=decision.until, saving_per_s=forecast.savings_per_s[0]
    )


def _standing(decision: PendingDecision | None, now: float) -> str:
    if decision is None:
        return "It is not cached, and will be evaluated at its next retrieval."
    left = format_duration(max(0.0, decision.until - now))
    if decision.choice.cache:
        return f"It is cached for {left} more, because {decision.choice.why}."
    return f"It is left out for {left} more, or until a spike, because {decision.choice.why}."
