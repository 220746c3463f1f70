"""Features and forecasts: an item's expected rates and returns, worked out from its profile.

A state has 15 features. AR, the access rate, is the share of queries that read the source, and HR, the hit
rate, is the share of those that hit. Each is observed 1, 5 and 10 windows ago, and predicted as far ahead.
The other three are the mean cached lifetime, latency and cost. With fewer than ten recent accesses while
cached, E[HR] = n / (n + 1), where n is the accesses expected within the age limit less the latency. "5 ago"
is the fifth window before the one in progress.

The paper leaves these open:

- Rates are extrapolated by a least-squares line, clipped to 0 to 1. A slope within two standard errors of 0
  counts as 0. HR is fitted only to accesses made while cached.
- A spike is a window with at least 3 accesses, twice the mean of the ten before, and three Poisson
  deviations above it. It cuts a delay short once a window.
- At a first retrieval we assume one access, under any SLA, of the provider's longest-lived transient
  attribute.
- The mean cached lifetime is the mean stay with its extensions, or the present stay if longer. It starts at
  5 windows, and is at most 100.
- Features are scaled to -1 to 1, through x / (x + h). For AR, x is accesses a window and h is 1. For the
  cached lifetime h is ten windows, for latency the deadline, and for cost the money scale.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

from acoca.agent.acoca_paper.estimates import HORIZONS, LONG, MID, extrapolate, late_share, unseen_hit_rate
from acoca.agent.acoca_paper.profiler import Counts, Profile, Profiler
from acoca.config import Config, Sla
from acoca.domain.money import MICROS_PER_UNIT

_ACCESSES_TO_TRUST = 10
_LONGEST_STAY_WINDOWS = 10 * LONG
_NO_COUNTS = Counts()


@dataclass(frozen=True, slots=True)
class Forecast:
    """An item's recent and expected rates and returns.

    Each tuple has a figure for short, mid and long: that many windows ago, or ahead if expected.

    Money is an estimate, in whole units. `price`, `penalty` and `deadline_s` are means over the SLAs that
    read the item, and `late_loss` is what they lose to lateness on a mean miss.
    """

    window_s: float
    queries_per_s: float
    access_rates: tuple[float, ...]
    expected_access_rates: tuple[float, ...]
    hit_rates: tuple[float, ...]
    expected_hit_rates: tuple[float, ...]
    cached_lifetime_s: float
    latency_s: float
    cost: float
    price: float
    penalty: float
    deadline_s: float
    late_loss: float
    blame: float
    rent_per_s: float

    @property
    def accesses_per_s(self) -> float:
        return self.queries_per_s * self.expected_access_rates[0]

    @property
    def miss_loss(self) -> float:
        """A retrieval, and this item's part of a late answer."""
        return self.cost + self.blame * self.late_loss

    @property
    def savings_per_s(self) -> tuple[float, ...]:
        """The return with the item cached less that without, before rent."""
        return tuple(
            self.queries_per_s * access_rate * hit_rate * self.miss_loss
            for access_rate, hit_rate in zip(self.expected_access_rates, self.expected_hit_rates, strict=True)
        )

    @property
    def cached_return(self) -> float:
        """E[Ret] of one access, were the item cached."""
        return self.price - (1 - self.expected_hit_rates[0]) * (self.cost + self.late_loss)

    @property
    def miss_return(self) -> float:
        """E[Ret] of one access that misses."""
        return self.price - self.cost - self.late_loss

    @property
    def money_scale(self) -> float:
        """The amount that counts as 1 to a network. The paper's constants suit prices of about 1."""
        return (self.price + self.penalty + self.cost) / 3 or 1.0

    def state(self) -> tuple[float, ...]:
        """The 15 features of the paper's Table 3, in its order, each from -1 to 1 and free of units."""
        queries = self.queries_per_s * self.window_s
        shares = (
            *(_squash(rate * queries, 1.0) for rate in reversed(self.access_rates)),
            *(_squash(rate * queries, 1.0) for rate in reversed(self.expected_access_rates)),
            *reversed(self.hit_rates),
            *reversed(self.expected_hit_rates),
            _squash(self.cached_lifetime_s, LONG * self.window_s),
            _squash(self.latency_s, self.deadline_s),
            _squash(self.cost, self.money_scale),
        )
        return tuple(2 * share - 1 for share in shares)


class _Term(NamedTuple):
    sla: Sla
    lifetime_s: float
    share: float


def forecast_of(
    profile: Profile, profiler: Profiler, config: Config, now: float, *, retrieved: bool = False
) -> Forecast:
    """`retrieved` vouches for one access, since a retrieval is reported before the query that caused it."""
    window, queries = profiler.window(now), profiler.queries(now)
    counts = {window - index: profile.windows.get(index, _NO_COUNTS) for index in queries}
    accesses = {ago: (each.accesses, queries[window - ago]) for ago, each in counts.items()}
    if retrieved and not any(k for k, _ in accesses.values()):
        accesses[0] = 1, queries.get(window, 0) + 1
    queries_per_s = sum(n for _, n in accesses.values()) / profiler.span_s(now)
    expected = extrapolate([(ago, k, n) for ago, (k, n) in accesses.items()] or [(0, 0, 1)])
    terms, latency = _terms(profile, config), profile.latency_s

    cached = [(ago, each.hits_while_cached, each.while_cached) for ago, each in counts.items()]
    if sum(n for _, _, n in cached) >= _ACCESSES_TO_TRUST:
        expected_hit_rates = extrapolate(cached)
    else:
        expected_hit_rates = tuple(
            sum(
                share * unseen_hit_rate(rate * queries_per_s, sla.age_limit_s(lifetime_s), latency.mean)
                for sla, lifetime_s, share in terms
            )
            for rate in expected
        )
    late_loss_micros = sum(
        share
        * (sla.price_micros + sla.penalty_micros)
        * late_share(latency.mean, latency.variance, sla.deadline_s)
        for sla, _, share in terms
    )
    past = [counts.get(ago, _NO_COUNTS) for ago in HORIZONS]
    return Forecast(
        window_s=profiler.window_s,
        queries_per_s=queries_per_s,
        access_rates=tuple(k / n for k, n in (accesses.get(ago, (0, 1)) for ago in HORIZONS)),
        expected_access_rates=expected,
        hit_rates=tuple(each.hits / max(1, each.accesses) for each in past),
        expected_hit_rates=expected_hit_rates,
        cached_lifetime_s=_cached_lifetime_s(profile, profiler.window_s, now),
        latency_s=latency.mean,
        cost=profile.cost_micros.mean / MICROS_PER_UNIT,
        price=sum(share * sla.price_micros for sla, _, share in terms) / MICROS_PER_UNIT,
        penalty=sum(share * sla.penalty_micros for sla, _, share in terms) / MICROS_PER_UNIT,
        deadline_s=sum(share * sla.deadline_s for sla, _, share in terms),
        late_loss=late_loss_micros / MICROS_PER_UNIT,
        blame=profile.blame.mean or 1.0,
        rent_per_s=profile.size * _entity_rent_per_s(config),
    )


def _terms(profile: Profile, config: Config) -> list[_Term]:
    """Until a query is reported, every SLA is as likely, and the longest-lived attribute is assumed."""
    weights = {term: weight for term, weight in profile.terms.items() if term[0] in config.slas}
    if not weights:
        provider = config.upstreams.get(profile.source.provider)
        lifetimes_s = [provider.lifetime_s(name) for name in provider.attributes] if provider else []
        lifetime_s = max((s for s in lifetimes_s if s < math.inf), default=math.inf)
        weights = {(name, lifetime_s): 1.0 for name in config.slas}
    total = sum(weights.values())
    return [_Term(config.slas[name], lifetime_s, w / total) for (name, lifetime_s), w in weights.items()]


def _cached_lifetime_s(profile: Profile, window_s: float, now: float) -> float:
    """The mean stay in the cache, extensions included, or the present stay if that is longer."""
    mean_s = profile.stay_s.mean if profile.stay_s.samples else MID * window_s
    present_s = 0.0 if profile.cached_since is None else now - profile.cached_since
    return min(max(mean_s, present_s), _LONGEST_STAY_WINDOWS * window_s)


def _entity_rent_per_s(config: Config) -> float:
    if (scaling := config.cache.scaling) is None:
        return 0.0
    return scaling.rent.per_s / scaling.unit / MICROS_PER_UNIT


def _squash(value: float, half: float) -> float:
    return value / (value + half)
