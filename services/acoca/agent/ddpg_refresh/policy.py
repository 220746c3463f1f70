"""The policy `ddpg-refresh`: when the networks are asked, and the rules that overrule them.

The networks are asked in the background, after a source is read. A retrieval is answered at once, from the
source's last action. Whatever that is, `_obstacle` and the lease on each order keep the bill safe.
"""

from __future__ import annotations

import asyncio
import itertools
import logging
import math
import random
from collections import deque
from collections.abc import Sequence
from concurrent.futures import Executor

from acoca.agent.ddpg_refresh.learner import Action, Observation, OnlineLearner, TrialResult
from acoca.agent.ddpg_refresh.profiles import SourceProfile, SourceProfiles
from acoca.agent.ddpg_refresh.trial import ActionTrial
from acoca.agent.policy import Policy
from acoca.config import LiveConfig
from acoca.domain.context import Source
from acoca.domain.quantities import format_duration
from acoca.interfaces.agent import AdmissionRequest, CacheDecision, Demand, Rationale
from acoca.interfaces.resolver import LimitUsage

log = logging.getLogger(__name__)

_MAX_WAITING = 10_000
_MAX_PER_REVIEW = 128
_MAX_RESULTS_WAITING = 256
_READS_PER_TURN = 200
_NOTABLE_RATIO = 1.5
_GAPS_TO_TRY = 8
_ACTION_NOISE = 0.02
_LEAST_SHARE_LEFT = 0.5
_OVERDUE_PERIODS = 3
_READS_A_SAVING_LASTS = 30
_WINDOWS_A_SAVING_LASTS = 4


class DdpgRefresh(Policy):
    """`learner` is used only on `thread`. `learnt` is set when it has been given trials."""

    def __init__(
        self, config: LiveConfig, learner: OnlineLearner, thread: Executor, rng: random.Random
    ) -> None:
        self.learnt = asyncio.Event()
        self._config = config
        self._learner = learner
        self._thread = thread
        self._rng = rng
        self._profiles = SourceProfiles(config, rng)
        # Sources read only once wait apart, so that a flood of them cannot delay the others.
        self._waiting: tuple[dict[SourceProfile, None], ...] = {}, {}
        self._results: deque[TrialResult] = deque(maxlen=_MAX_RESULTS_WAITING)
        self._scarce_providers: set[str] = set()

    async def observe(self, demand: Sequence[Demand], now: float) -> list[CacheDecision]:
        read: dict[SourceProfile, None] = {}
        turns = itertools.count(1)
        for queries in demand:
            if sla := self._config.current.slas.get(queries.sla):
                misses = sum(not each.hit for each in queries.reads)
                for each in queries.reads:
                    read[self._profiles.add_read(each, queries, sla, misses, now)] = None
                    if next(turns) % _READS_PER_TURN == 0:
                        await asyncio.sleep(0)
        renewed = []
        for profile in read:
            if self._is_outdated(profile, now):
                self._enqueue(profile)
            if self._needs_longer_lease(profile):
                renewed.append(self._decide(profile))
            if next(turns) % _READS_PER_TURN == 0:
                await asyncio.sleep(0)
        return renewed

    async def admit(self, request: AdmissionRequest, now: float) -> CacheDecision:
        profile = self._profiles.add_retrieval(request, now)
        if profile.history.reads and profile.acted_under is not self._config.current:
            self._enqueue(profile)
        self._profiles.set_held(profile, request.held or not _is_left_out(profile))
        return self._decide(profile) if profile.held else CacheDecision(request.source, cache=False)

    async def evicted(self, sources: Sequence[Source], now: float) -> None:
        for source in sources:
            if profile := self._profiles.get(source):
                self._profiles.add_eviction(profile, now)

    def note_limits(self, usages: Sequence[LimitUsage], now: float) -> None:
        self._scarce_providers = {
            each.provider for each in usages if each.left < _LEAST_SHARE_LEFT * each.calls
        }

    @property
    def review_at(self) -> float:
        return 0.0 if any(self._waiting) else math.inf

    async def review(self, now: float) -> list[CacheDecision]:
        config, asked = self._config.current, self._take_waiting(now)
        results, loop = list(self._results), asyncio.get_running_loop()
        self._results.clear()
        try:
            if results:
                await loop.run_in_executor(self._thread, self._learner.learn, results)
                self.learnt.set()
            observations = list(asked.values())
            actions = (
                await loop.run_in_executor(self._thread, self._learner.act, observations) if asked else []
            )
        except Exception:
            log.exception("the caching agent's network failed")
            for profile in asked:
                profile.action = profile.trial = None
        else:
            for (profile, observation), action in zip(asked.items(), actions, strict=True):
                profile.observation, profile.action, profile.acted_under = observation, action, config
                self._follow_trial(profile, observation, action, now)
        return [self._decide(profile) for profile in asked if profile.held]

    def explain(self, source: Source, now: float) -> Rationale:
        profile = self._profiles.get(source)
        if not (profile and (action := profile.action) and (seen := profile.observation)):
            return Rationale(source, "It has not been read lately. It is cached while there is room.")
        if not profile.held and _is_left_out(profile):
            rent = seen.rent_per_s * 3600
            reason = (
                f"Left out: the network expects it to save less than its place, worth {rent:.3g} an hour."
            )
        elif not profile.held:
            reason = "Not cached. It will be at its next retrieval, unless all that is cached saves more."
        elif obstacle := self._obstacle(profile):
            reason = f"Not refreshed ahead, because {obstacle}."
        elif self._lease_end(profile) < now:
            reason = "Not refreshed ahead, because its queries have stopped."
        elif now - profile.sent_at > _OVERDUE_PERIODS * (self._period_s(profile) + seen.slow_s):
            reason = (
                "Its refreshes are overdue: the provider is failing, or a limit or a budget forbids them."
            )
        else:
            reason = (
                f"Refreshed every {format_duration(self._period_s(profile))}. The network expects that to"
                f" save {action.refresh_saving_per_s * 3600:,.2f} an hour over retrieving only on a miss."
            )
        return Rationale(source, reason, queries_per_s=seen.reads_per_s, latency_s=seen.latency_s)

    def _is_outdated(self, profile: SourceProfile, now: float) -> bool:
        config, history, seen = self._config.current, profile.history, profile.observation
        return (
            seen is None
            or profile.acted_under is not config
            or now - profile.acted_at >= config.cache.window_s
            or history.reads > _NOTABLE_RATIO * profile.acted_reads
            or history.per_s(config.cache.demand_delay_s) > _NOTABLE_RATIO * seen.reads_per_s
        )

    def _enqueue(self, profile: SourceProfile) -> None:
        """One that finds no place is tried again at its next read."""
        waiting = self._waiting[not profile.history.gaps]
        if len(waiting) < _MAX_WAITING:
            waiting[profile] = None

    def _take_waiting(self, now: float) -> dict[SourceProfile, Observation]:
        asked = {}
        for profile in list(itertools.islice(itertools.chain(*self._waiting), _MAX_PER_REVIEW)):
            for waiting in self._waiting:
                waiting.pop(profile, None)
            if self._profiles.get(profile.source) is not profile:
                continue
            if profile.trial and now >= profile.trial.ends_at:
                self._results.append(profile.trial.result(now))
                profile.trial = None
            noise = profile.trial.noise if profile.trial else self._draw_noise(profile)
            if observation := self._profiles.observation_of(profile, noise, now):
                asked[profile] = observation
                profile.acted_at, profile.acted_reads = now, profile.history.reads
        return asked

    def _draw_noise(self, profile: SourceProfile) -> float:
        """The critic can tell which way a period should move only if it sees the periods near it."""
        return self._rng.gauss(0, _ACTION_NOISE) if self._may_try(profile) else 0.0

    def _may_try(self, profile: SourceProfile) -> bool:
        is_online = self._config.current.cache.learning.online
        return is_online and profile.held and profile.history.gaps >= _GAPS_TO_TRY

    def _follow_trial(self, profile: SourceProfile, seen: Observation, action: Action, now: float) -> None:
        """An action that is overruled teaches nothing, and nor does one with nothing at stake."""
        if not (self._may_try(profile) and action.stake and self._period_s(profile) == action.period_s):
            profile.trial = None
        elif profile.trial is None:
            profile.trial = ActionTrial(seen, action, profile.sent_at, now)

    def _obstacle(self, profile: SourceProfile) -> str | None:
        """Why the source is not refreshed, if it is not."""
        if profile.action is None or profile.acted_under is not self._config.current:
            return "the network has yet to be asked"
        if not profile.history.gaps:
            return "one query is no evidence of demand"
        if not profile.action.stake:
            return "no price or penalty depends on it"
        if profile.action.period_s == math.inf:
            return "the network expects that to cost more than it saves"
        if profile.repeats:
            return "its last retrieval brought no new reading"
        if profile.source.provider in self._scarce_providers:
            return "the last half of its provider's limit is kept for queries"
        return None

    def _period_s(self, profile: SourceProfile) -> float:
        provider = self._config.current.upstreams.get(profile.source.provider)
        if provider is None or profile.action is None or self._obstacle(profile):
            return math.inf
        # Where readings bear their own time, a call before the next is due would bring nothing fresher.
        return max(profile.action.period_s, provider.sampling_s if profile.lag_s.mean else 0.0)

    def _lease_end(self, profile: SourceProfile) -> float:
        """It allows for the time that a query takes to be answered and reported."""
        slow_s = profile.observation.slow_s if profile.observation else 0.0
        return profile.history.priced_until + slow_s + 2 * self._config.current.cache.demand_delay_s

    def _needs_longer_lease(self, profile: SourceProfile) -> bool:
        """Whether the order in force would lapse before a refresh that is wanted now."""
        period_s, end = self._period_s(profile), self._lease_end(profile)
        return profile.held and end > max(profile.leased_until, profile.sent_at + period_s / 2)

    def _decide(self, profile: SourceProfile) -> CacheDecision:
        if profile.action is None or profile.observation is None:
            return CacheDecision(profile.source, cache=True)
        lasts_s = _READS_A_SAVING_LASTS / profile.observation.reads_per_s
        lasts_s += _WINDOWS_A_SAVING_LASTS * self._config.current.cache.window_s
        keep_until, period_s = profile.history.last_at + lasts_s, self._period_s(profile)
        if period_s == math.inf:
            period_s = profile.leased_until = 0.0
        else:
            profile.leased_until = max(0.0, self._lease_end(profile))
        return CacheDecision(
            profile.source, True, keep_until, period_s, profile.leased_until, profile.action.saving_per_s
        )


def _is_left_out(profile: SourceProfile) -> bool:
    """A place that costs nothing is always taken, if only to bridge an outage."""
    action, seen = profile.action, profile.observation
    return bool(action and seen and seen.rent_per_s and not action.cache)
