"""What `ddpg-refresh` measures of sources, providers and the cache, and the observations made of that."""

from __future__ import annotations

import math
import random
from collections import OrderedDict, deque
from dataclasses import dataclass, field

from acoca.agent.acoca_paper.profiler import Average
from acoca.agent.ddpg_refresh.demand import ReadHistory
from acoca.agent.ddpg_refresh.learner import Action, Observation, SlaTerm
from acoca.agent.ddpg_refresh.trial import ActionTrial
from acoca.config import Config, LiveConfig, Sla
from acoca.domain.bounded import BoundedMap
from acoca.domain.context import Source
from acoca.domain.freshness import is_from_the_future
from acoca.domain.money import MICROS_PER_UNIT
from acoca.interfaces.agent import AdmissionRequest, Demand, Read

_SOURCES_BEYOND_CAPACITY = 10_000
_MAX_PROVIDERS = 10_000
_LATENCIES_KEPT = 32
_SHORTEST_LATENCY_S = 1e-4
_LEAST_SLOW_RATIO = 0.2  # divided by the number of latencies, since a few say little of their spread
_FREE_CALL_SHARE = 0.02  # of a stake, so that a free call is not made for nothing
_FULL_SHARE = 0.9
_PRESSURE_WINDOWS = 10


@dataclass(slots=True, eq=False)
class SourceProfile:
    """`lag_s` is how old a reading is when asked for, and `repeats` says that the last was nothing new.

    `action` was chosen at `acted_at`, after `acted_reads` reads, under the configuration `acted_under`.
    `leased_until` ends the last order to refresh it.
    """

    source: Source
    history: ReadHistory = field(default_factory=ReadHistory)
    cost: Average = field(default_factory=Average)
    lag_s: Average = field(default_factory=Average)
    size: int = 0
    held: bool = False
    sent_at: float = -math.inf
    observed_at: float = -math.inf
    repeats: bool = False
    observation: Observation | None = None
    action: Action | None = None
    acted_at: float = -math.inf
    acted_reads: int = 0
    acted_under: Config | None = None
    leased_until: float = 0.0
    trial: ActionTrial | None = None


class SourceProfiles:
    """Keeps a profile for as many sources as the cache has entities, and 10,000 more."""

    def __init__(self, config: LiveConfig, rng: random.Random) -> None:
        self._config = config
        self._rng = rng
        self._profiles: OrderedDict[Source, SourceProfile] = OrderedDict()  # least recently seen first
        self._latencies_s: BoundedMap[str, deque[float]] = BoundedMap(_MAX_PROVIDERS)
        self._began_at = math.inf
        self._entities_held = 0
        self._evicted_saving = Average()
        self._evicted_at = -math.inf
        self.get = self._profiles.get

    def add_retrieval(self, retrieval: AdmissionRequest, now: float) -> SourceProfile:
        profile = self._touch(retrieval.source, now)
        latencies_s = self._latencies_s.get(retrieval.source.provider) or deque(maxlen=_LATENCIES_KEPT)
        latencies_s.append(max(_SHORTEST_LATENCY_S, retrieval.received_at - retrieval.sent_at))
        self._latencies_s.put(retrieval.source.provider, latencies_s)
        self._entities_held += profile.held * (retrieval.size - profile.size)
        profile.size = retrieval.size
        profile.cost.add(retrieval.cost_micros / MICROS_PER_UNIT)
        if retrieval.sent_at > profile.sent_at:
            profile.repeats = retrieval.observed_at == profile.observed_at
            profile.sent_at, profile.observed_at = retrieval.sent_at, retrieval.observed_at
            profile.lag_s.add(max(0.0, retrieval.sent_at - retrieval.observed_at))
        if profile.trial:
            profile.trial.add_retrieval()
        return profile

    def add_read(self, read: Read, queries: Demand, sla: Sla, misses: int, now: float) -> SourceProfile:
        """`misses` counts the sources that these queries missed. Those share the blame for a late answer."""
        profile, delay_s = self._touch(read.source, now), self._config.current.cache.demand_delay_s
        others = misses - (not read.hit)
        blame = 1 / (1 + others * (1 - queries.valid / queries.count))
        term = self._term(profile, sla, read.lifetime_s, blame)
        profile.history.add(queries.count, min(queries.last_at, now), now, delay_s)
        profile.history.add_term(
            (queries.sla, read.lifetime_s), queries.count, blame, term.stake > 0, delay_s
        )
        if profile.trial and (latencies_s := self._latencies_s.get(read.source.provider)):
            profile.trial.add_queries(queries, read.hit, term, self._rng.choice(latencies_s))
        return profile

    def set_held(self, profile: SourceProfile, held: bool) -> None:
        self._entities_held += profile.size * (held - profile.held)
        profile.held = held
        if not held:
            profile.trial, profile.leased_until = None, 0.0

    def add_eviction(self, profile: SourceProfile, now: float) -> None:
        if self._is_full and profile.held:
            self._evicted_saving.add(
                profile.action.saving_per_s / max(1, profile.size) if profile.action else 0
            )
            self._evicted_at = now
        self.set_held(profile, False)

    def observation_of(self, profile: SourceProfile, noise: float, now: float) -> Observation | None:
        """None unless it has been both retrieved and read, under an SLA that still exists."""
        config, history = self._config.current, profile.history
        latencies_s = sorted(self._latencies_s.get(profile.source.provider) or ())
        counted = {key: counts for key, counts in history.terms.items() if key[0] in config.slas}
        if not (latencies_s and counted and profile.cost.samples):
            return None
        total = sum(counts.reads for counts in counted.values())
        terms = [
            self._term(profile, config.slas[sla], lifetime_s, each.blame / each.reads, each.reads / total)
            for (sla, lifetime_s), each in counted.items()
        ]
        known = len(latencies_s)
        latency_s = latencies_s[known // 2]
        slow_s = max(latencies_s[known * 9 // 10], latency_s * (1 + _LEAST_SLOW_RATIO / known))
        cost = profile.cost.mean or _FREE_CALL_SHARE * sum(term.share * term.stake for term in terms)
        # Reads of a single report are all that have come since the start.
        per_s = history.per_s(config.cache.demand_delay_s) or history.reads / (
            max(0.0, now - self._began_at) + config.cache.window_s
        )
        cost, rent_per_s = max(cost, 1 / MICROS_PER_UNIT), profile.size * self._entity_rent_per_s(now)
        return Observation(per_s, max(1, history.gaps), latency_s, slow_s, cost, rent_per_s, terms, noise)

    def _term(
        self, profile: SourceProfile, sla: Sla, lifetime_s: float, blame: float, share: float = 1.0
    ) -> SlaTerm:
        """Against a paid call, an SLA without a price has no stake. A proxy's API may not be free."""
        config, name = self._config.current, profile.source.provider
        provider = config.upstreams.get(name)
        is_free = provider is not None and not provider.cost_micros and not config.is_proxy(name)
        limit_s = sla.age_limit_s(lifetime_s) - profile.lag_s.mean
        counts = (sla.is_priced or is_free) and limit_s >= 0  # no refresh helps if readings come too old
        stake = counts * blame * (sla.price_micros + sla.penalty_micros) / MICROS_PER_UNIT
        return SlaTerm(share, max(0.0, limit_s), sla.deadline_s if sla.on_miss == "wait" else 0.0, stake)

    @property
    def _is_full(self) -> bool:
        return self._entities_held >= _FULL_SHARE * self._config.current.cache.capacity

    def _entity_rent_per_s(self, now: float) -> float:
        """The cache pressure: what an entity's place costs, or in a full cache what those evicted saved."""
        cache = self._config.current.cache
        rent_per_s = cache.scaling.rent.per_s / cache.scaling.unit / MICROS_PER_UNIT if cache.scaling else 0.0
        fading = math.exp(-abs(now - self._evicted_at) / (_PRESSURE_WINDOWS * cache.window_s))
        return max(rent_per_s, self._is_full * fading * self._evicted_saving.mean)

    def _touch(self, source: Source, now: float) -> SourceProfile:
        self._began_at = min(self._began_at, now)
        profile = self._profiles.get(source)
        if profile and is_from_the_future(max(profile.history.last_at, profile.sent_at), now):
            self.set_held(profile, False)  # the clock was set back, so its times mean nothing
            profile = None
        if profile is None:
            profile = self._profiles[source] = SourceProfile(source)
        self._profiles.move_to_end(source)
        for _ in range(2):  # two out for one in follows a lowered capacity without a pause
            if len(self._profiles) > self._config.current.cache.capacity + _SOURCES_BEYOND_CAPACITY:
                self.set_held(self._profiles.popitem(last=False)[1], False)
        return profile
