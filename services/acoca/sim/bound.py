"""A return that no policy can exceed on given arrivals.

1. Take a query that arrives at t, with deadline D and age limit A for one of its sources, whose latency
   lies from l to h. The answer is valid only if some retrieval of that source began between t - max(A, h)
   and t + D - l. An earlier one is too old and no longer in transit, and a later one is late. This holds
   for refreshing ahead and for overlapping retrievals too.
2. An invalid answer loses its stake: the price plus the penalty. Split each stake among the query's sources
   in any way. A policy then loses at least the sum, over sources, of retrieval costs and of the shares
   whose interval holds no retrieval.
3. For one source, the least such sum is a weighted interval-stabbing problem, which a dynamic programme
   solves exactly. Sixteen subgradient steps improve the split, and the best is kept.
4. A source that a query might not need gets no share: one with an alternative, or one that other values
   could rule out. Capacity, rent and quotas are ignored. All of this can only raise the bound.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from acoca.domain.context import Source
from acoca.domain.money import Micros
from acoca.sim.load import Arrival
from acoca.sim.needs import sources_read_by
from acoca.sim.scenario import Scenario
from acoca.sim.stabbing import Interval, cheapest_stabbing

_ROUNDS = 16
_FIRST_STEP = 1.0
_SLACK_S = 0.01  # for the turns of the loop between a reply and its snapshot, and for rounding


class FreshnessInterval(NamedTuple):
    """A query loses its stake unless a retrieval of each source begins within that source's interval."""

    stake_micros: Micros
    intervals: Mapping[Source, Interval]


class Bound(NamedTuple):
    return_micros: Micros
    loss_micros: Micros


def clairvoyant_bound(scenario: Scenario, arrivals: Sequence[Arrival]) -> Bound:
    config = scenario.config
    needs = sources_read_by(scenario, (arrival.ask for arrival in arrivals))
    claims = []
    for at_s, ask, sla_name in arrivals:
        sla, intervals = config.slas[sla_name], {}
        for source, lifetime_s in needs[ask].certain.items():
            quickest_s, slowest_s = scenario.feeds[source.provider].latency_s
            # A value still in transit when the query arrives is fresh enough, whatever its age.
            oldest_s = max(sla.age_limit_s(lifetime_s), slowest_s)
            intervals[source] = at_s - oldest_s - _SLACK_S, at_s + sla.deadline_s - quickest_s + _SLACK_S
        claims.append(FreshnessInterval(sla.price_micros + sla.penalty_micros, intervals))
    loss_micros = least_loss_micros(claims, {name: p.cost_micros for name, p in config.providers.items()})
    prices_micros = sum(config.slas[arrival.sla].price_micros for arrival in arrivals)
    return Bound(prices_micros - loss_micros, loss_micros)


@dataclass(slots=True)
class _Share:
    """One source's part in one claim."""

    interval: Interval
    weight: float = 1.0
    stake_micros: Micros = 0
    missed: bool = False


def least_loss_micros(claims: Sequence[FreshnessInterval], costs_micros: Mapping[str, Micros]) -> Micros:
    """At most the loss of the best schedule of retrievals, and equal to it if no claim has two sources.

    Any split of each stake among its sources gives such a figure. Each round moves stake towards the
    sources that chose to forfeit it, which is a subgradient step on the Lagrangian dual.
    """
    by_source: defaultdict[Source, list[_Share]] = defaultdict(list)
    splits: list[tuple[Micros, list[_Share]]] = []
    coupled: set[Source] = set()
    for stake_micros, intervals in claims:
        shares = [_Share(interval, stake_micros=stake_micros) for interval in intervals.values()]
        for source, share in zip(intervals, shares, strict=True):
            by_source[source].append(share)
        if len(shares) > 1:
            splits.append((stake_micros, shares))
            coupled.update(intervals)
    apart_micros = sum(_solve(by_source[s], costs_micros[s.provider]) for s in by_source.keys() - coupled)
    best_micros = 0
    for round_ in range(_ROUNDS):
        growth = math.exp(_FIRST_STEP / math.sqrt(1 + round_))
        for stake_micros, shares in splits:
            _split(stake_micros, shares, growth)
        best_micros = max(best_micros, sum(_solve(by_source[s], costs_micros[s.provider]) for s in coupled))
    return apart_micros + best_micros


def _split(stake_micros: Micros, shares: list[_Share], growth: float) -> None:
    for share in shares:
        share.weight *= growth if share.missed else 1.0
    total, left_micros = sum(share.weight for share in shares), stake_micros
    for share in shares:
        share.stake_micros = min(left_micros, round(stake_micros * share.weight / total))
        left_micros -= share.stake_micros


def _solve(shares: list[_Share], cost_micros: Micros) -> Micros:
    intervals = [share.interval for share in shares]
    loss_micros, points = cheapest_stabbing(intervals, [share.stake_micros for share in shares], cost_micros)
    for share in shares:
        left, right = share.interval
        place = bisect_left(points, left)
        share.missed = place == len(points) or points[place] > right
    return loss_micros
