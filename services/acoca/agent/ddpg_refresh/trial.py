"""A trial: what one action loses over a time, beside what two baselines would on the same queries."""

from __future__ import annotations

import math
from dataclasses import dataclass

from acoca.agent.ddpg_refresh.learner import Action, Observation, SlaTerm, TrialResult
from acoca.interfaces.agent import Demand

_LIFETIMES, _READS = 4, 6  # a trial lasts for the sum of these
_MAX_INSTANTS = 4


@dataclass(slots=True)
class _Baseline:
    """Retrieves on a miss. `began_at` is for its latest retrieval, and `earlier_at` for the one before."""

    caches: bool
    began_at: float
    done_at: float = -math.inf
    earlier_at: float = -math.inf
    lost: float = 0.0

    def add(self, at: float, count: float, term: SlaTerm, latency_s: float, cost: float) -> None:
        in_flight = at < self.done_at
        if self.caches and at - (self.earlier_at if in_flight else self.began_at) <= term.age_limit_s:
            return
        if not in_flight:
            self.earlier_at, self.began_at, self.done_at = self.began_at, at, at + latency_s
            self.lost += cost
        self.lost += count * term.stake * (self.done_at - at > term.deadline_s)


class ActionTrial:
    """`sent_at` is when the cached value was asked for."""

    def __init__(self, observation: Observation, action: Action, sent_at: float, now: float) -> None:
        self.noise = observation.noise
        lifetime_s = min(action.residual_s + observation.latency_s, 1e3 / observation.reads_per_s)
        self.ends_at = now + _LIFETIMES * lifetime_s + _READS / observation.reads_per_s
        self._action, self._cost, self._rent_per_s = action, observation.cost, observation.rent_per_s
        self._began_at = now
        self._lost = 0.0
        self._baselines = _Baseline(False, sent_at), _Baseline(True, sent_at)

    def add_retrieval(self) -> None:
        self._lost += self._cost

    def add_queries(self, queries: Demand, hit: bool, term: SlaTerm, latency_s: float) -> None:
        """Those of one report are taken to have come evenly."""
        self._lost += 0 if hit else (queries.count - queries.valid) * term.stake
        instants = min(queries.count, _MAX_INSTANTS)
        for index in range(instants):
            at = queries.first_at + (queries.last_at - queries.first_at) * index / max(1, instants - 1)
            for baseline in self._baselines:
                baseline.add(at, queries.count / instants, term, latency_s, self._cost)

    def result(self, now: float) -> TrialResult:
        uncached, on_demand = ((each.lost - self._lost) / (now - self._began_at) for each in self._baselines)
        return TrialResult(self._action, (uncached - self._rent_per_s, on_demand))
