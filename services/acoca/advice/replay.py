"""A model of what a provider's traffic costs under some settings. It uses asyncio only to yield.

Each source is fetched when a read finds it too old or, if that loses less, refreshed ahead. The cache is
taken to have room. The first part of the traffic only warms the model's cache, and is not counted.
"""

from __future__ import annotations

import asyncio
from bisect import bisect_right
from collections.abc import Hashable, Sequence
from math import inf
from operator import attrgetter
from typing import NamedTuple

from acoca.advice.proposal import Variation, quantile
from acoca.advice.traffic import Burst, Traffic
from acoca.config import Config, Provider, Sla
from acoca.config.proxy import ProxyProvider
from acoca.domain.money import Micros
from acoca.policies import AGENTS

WARM_UP_SHARE = 0.25

_BURSTS_A_TURN = 200
_PACING_EFFICIENCY = 0.8
"""A replay knows each source's worth in hindsight. The planner must learn it, and gains about this share."""
_SHORTEST_GAP_S = 0.001


class Outcome(NamedTuple):
    """Retrievals, invalid answers, and the prices and penalties that those lose."""

    retrievals: float
    invalid: float
    forfeit_micros: float

    def towards(self, other: Outcome, share: float) -> Outcome:
        return Outcome(*(own + share * (its - own) for own, its in zip(self, other, strict=True)))


class RetrievalLimit(NamedTuple):
    """The retrievals that a provider's `rate_limit` or `budget` allows. `key` is empty if it has neither."""

    retrievals_per_s: float
    key: str
    period_s: float


class _Terms(NamedTuple):
    """The timing and the stake of reads of one lifetime under one SLA.

    A retrieval serves them for `serves_s` from when it begins. A miss is late by `late_share`, and so is
    one that joins it in its first `late_s`.
    """

    serves_s: float
    refresh_every_s: float
    late_share: float
    late_s: float
    stale_share: float
    stake_micros: Micros


class _SourceOutcome(NamedTuple):
    """One source's outcome, with its reads and what they would all forfeit if it were never called."""

    outcome: Outcome
    reads: int
    stake_micros: float


def stake_micros(sla: Sla) -> Micros:
    """What an invalid answer loses. The ledger's amounts for an SLA without a price are not money."""
    return sla.price_micros + sla.penalty_micros if sla.is_priced else 0


def tightest_limit(traffic: Traffic) -> RetrievalLimit:
    """Of the provider's `rate_limit` and `budget`, the one that allows the fewest retrievals."""
    provider, retrievals = traffic.provider, max(1, traffic.retrievals)
    limits = [RetrievalLimit(inf, "", 0.0)]
    if (rate := provider.rate_limit) and traffic.pages and not provider.batching:
        limits.append(RetrievalLimit(rate.per_s * retrievals / traffic.pages, "rate_limit", rate.period_s))
    if (budget := provider.budget) and traffic.cost_micros:
        limits.append(
            RetrievalLimit(budget.per_s * retrievals / traffic.cost_micros, "budget", budget.period_s)
        )
    return min(limits)


async def replay(traffic: Traffic, config: Config, variation: Variation) -> Outcome:
    """The outcome for all the provider's sources, over one second."""
    model, work = _Model(traffic, config, variation), 0
    merged: dict[Hashable, list[Burst]] = {}
    for count, (source, bursts) in enumerate(traffic.bursts.items(), 1):
        merged.setdefault(variation.key(source) if variation.key else source, []).extend(bursts)
        if count % (_BURSTS_A_TURN // 4) == 0:
            await asyncio.sleep(0)
    by_source = []
    for bursts in merged.values():
        by_source.append(await model.source(sorted(bursts, key=attrgetter("first_at"))))
        if (work := work + len(bursts) + 2) >= _BURSTS_A_TURN:
            work = 0
            await asyncio.sleep(0)
    counted_s = traffic.observed_s * (1 - WARM_UP_SHARE) / traffic.sampling
    allowed = tightest_limit(traffic).retrievals_per_s * counted_s
    total = _within_quota(by_source, allowed, is_paced=False)
    if (variation.pace or traffic.provider.pace) and AGENTS[config.cache.agent].prices_quotas:
        await asyncio.sleep(0)
        total = total.towards(_within_quota(by_source, allowed, is_paced=True), _PACING_EFFICIENCY)
    return Outcome(*(figure / counted_s for figure in total))


def _within_quota(by_source: list[_SourceOutcome], allowed: float, *, is_paced: bool) -> Outcome:
    """The total with `allowed` retrievals: the most valuable if paced, or else a share of each source's."""
    wanted = sum(each.outcome.retrievals for each in by_source)
    share = min(1.0, allowed / wanted) if wanted else 1.0
    if is_paced := is_paced and share < 1:
        by_source.sort(key=_worth_of_a_call, reverse=True)
    retrievals = invalid = forfeit_micros = 0.0
    for outcome, reads, at_stake_micros in by_source:
        if is_paced:
            share = min(1.0, max(0.0, allowed - retrievals) / outcome.retrievals) if outcome.retrievals else 1
        retrievals += share * outcome.retrievals
        invalid += share * outcome.invalid + (1 - share) * reads
        forfeit_micros += share * outcome.forfeit_micros + (1 - share) * at_stake_micros
    return Outcome(retrievals, invalid, forfeit_micros)


def _worth_of_a_call(source: _SourceOutcome) -> tuple[float, float]:
    retrievals, invalid, forfeit_micros = source.outcome
    calls = max(retrievals, 1e-9)
    return (source.stake_micros - forfeit_micros) / calls, (source.reads - invalid) / calls


class _Model:
    def __init__(self, traffic: Traffic, config: Config, variation: Variation) -> None:
        self._traffic = traffic
        self._slas = {**config.slas, **variation.slas}
        self._config = config
        self._variation = variation
        self._refreshes = AGENTS[config.cache.agent].estimates_savings
        self._cost_micros = traffic.cost_micros / max(1, traffic.retrievals)
        self._counted_from = traffic.since + WARM_UP_SHARE * traffic.observed_s
        self._counted_s = (1 - WARM_UP_SHARE) * traffic.observed_s
        self._terms: dict[tuple[str, float], _Terms] = {}

    def _terms_of(self, name: str, lifetime_s: float) -> _Terms:
        if (terms := self._terms.get((name, lifetime_s))) is None:
            sla = self._slas[name]
            limit_s = sla.age_limit_s(max(lifetime_s, self._variation.least_lifetime_s))
            if isinstance(self._traffic.provider, ProxyProvider):
                # `freshness` does not apply to a reply, whose reads have a lifetime that undoes it.
                fresh_s = lifetime_s * (1 - self._config.slas[name].freshness or 1)
                limit_s = min(self._variation.proxy_max_age_s or fresh_s, sla.max_age_s)
            terms = self._terms[name, lifetime_s] = _terms(self._traffic, sla, limit_s)
        return terms

    async def source(self, bursts: Sequence[Burst]) -> _SourceOutcome:
        sent_at = -inf
        retrievals = invalid = forfeit_micros = 0.0
        reads_by_terms: dict[_Terms, int] = {}
        for count, burst in enumerate(bursts, 1):
            terms, reads = self._terms_of(burst.sla, burst.lifetime_s), burst.reads
            calls, late, sent_at = _on_demand(burst, terms, sent_at)
            if burst.last_at >= self._counted_from:
                lost = late + (reads - late) * terms.stale_share
                retrievals += calls
                invalid += lost
                forfeit_micros += lost * terms.stake_micros
                reads_by_terms[terms] = reads_by_terms.get(terms, 0) + reads
            if count % _BURSTS_A_TURN == 0:
                await asyncio.sleep(0)
        best = Outcome(retrievals, invalid, forfeit_micros)
        if self._refreshes and forfeit_micros:
            ahead = (self._refreshed(terms.refresh_every_s, reads_by_terms) for terms in reads_by_terms)
            best = min(best, *ahead, key=lambda one: one.retrievals * self._cost_micros + one.forfeit_micros)
        at_stake_micros = sum(terms.stake_micros * reads for terms, reads in reads_by_terms.items())
        return _SourceOutcome(best, sum(reads_by_terms.values()), at_stake_micros)

    def _refreshed(self, every_s: float, reads_by_terms: dict[_Terms, int]) -> Outcome:
        invalid = forfeit_micros = missed = 0.0
        shortest_s = every_s
        for terms, reads in reads_by_terms.items():
            misses = reads * (1 - terms.refresh_every_s / every_s) if terms.refresh_every_s < every_s else 0.0
            lost = misses * terms.late_share + (reads - misses * terms.late_share) * terms.stale_share
            missed += misses
            shortest_s = min(shortest_s, terms.refresh_every_s)
            invalid += lost
            forfeit_micros += lost * terms.stake_micros
        retrievals = min(self._counted_s / every_s + missed / 2, self._counted_s / shortest_s)
        return Outcome(retrievals, invalid, forfeit_micros)


def _terms(traffic: Traffic, sla: Sla, limit_s: float) -> _Terms:
    latencies_s, ages_s, deadline_s = traffic.latencies_s, traffic.ages_s, sla.deadline_s
    late_s = latencies_s[bisect_right(latencies_s, deadline_s) :]
    usable_s = _usable_s(traffic.provider, limit_s, quantile(ages_s, 0.5))
    return _Terms(
        serves_s=max(usable_s, quantile(latencies_s, 0.5), _SHORTEST_GAP_S),
        refresh_every_s=max(usable_s - max(0.0, quantile(latencies_s, 0.95) - deadline_s), deadline_s),
        late_share=len(late_s) / len(latencies_s),
        late_s=sum(each - deadline_s for each in late_s) / len(latencies_s),
        stale_share=1 - bisect_right(ages_s, limit_s) / len(ages_s),
        stake_micros=stake_micros(sla),
    )


def _usable_s(provider: Provider, limit_s: float, age_s: float) -> float:
    """From one call to the next, for readings of this age. It follows `worth_asking_at`."""
    if not age_s:
        return limit_s
    left_s = max(limit_s, provider.sampling_s) - age_s
    return left_s if left_s > 0 else max(1.0, min(-left_s / 4, limit_s))


def _on_demand(burst: Burst, terms: _Terms, sent_at: float) -> tuple[int, float, float]:
    """A burst's calls, its late answers, and when the last call began. Its reads count as evenly spaced."""
    first_at, last_at, reads = burst.first_at, burst.last_at, burst.reads
    gap_s = (last_at - first_at) / (reads - 1) if reads > 1 else 0.0
    late = terms.late_share if 0 <= first_at - sent_at < terms.late_s else 0.0
    due_at = sent_at + terms.serves_s if sent_at > -inf else -inf
    if last_at <= due_at:
        return 0, late, sent_at
    sent_at = first_at if first_at > due_at else min(last_at, due_at + gap_s / 2)
    every_s = terms.serves_s + gap_s / 2
    more = min(reads - 1, int((last_at - sent_at) / every_s))
    joined = min(terms.late_s, last_at - sent_at) / gap_s if gap_s else terms.late_share * (reads - 1)
    late = min(reads, (1 + more) * (terms.late_share + joined))
    return 1 + more, late, sent_at + more * every_s if more else sent_at
