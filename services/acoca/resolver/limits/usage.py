"""The rate limiter's stored state: a sliding-window log for `rate_limit` and for `budget`. No I/O.

A request is first *held*: it counts as being sent at every moment until its holder *settles* it, at a time
by which it must have arrived. From then it counts for one period. A holder that dies settles nothing, so
its holds are taken as sent at the last moment at which they could have been.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import msgspec
from msgspec import Struct, field

from acoca.config import Provider
from acoca.domain.errors import Unavailable
from acoca.domain.money import Micros
from acoca.domain.quantities import Rate
from acoca.interfaces.resolver import LimitUsage, Release
from acoca.resolver.limits.announced import AnnouncedLimits

FORMAT = 1
TIMEOUT_S = 2.0
"""How long a query waits for its turn."""

_STEPS_PER_PERIOD = 200  # times are rounded up to a step, which bounds a log's length
_AHEAD_SHARE = 0.75
_AHEAD_BURST_SHARE = 0.02
_EVEN = "even "
_EVEN_BURST_SHARE = 0.05
_SHORTEST_BURST_S = 1.0


class Limit(NamedTuple):
    """A rate limit or a budget.

    `key` is the provider's key that sets it. Each request takes `price` of the rate's amount.
    """

    key: str
    rate: Rate
    price: int


def limits_of(provider: Provider) -> list[Limit]:
    prices = ("rate_limit", provider.rate_limit, 1), ("budget", provider.budget, provider.cost_micros)
    return [Limit(key, rate, price) for key, rate, price in prices if rate and price]


class Hold(Struct, frozen=True):
    """A reservation for requests that may arrive at any time up to `until`."""

    until: float
    requests: int
    cost_micros: Micros

    def share_of(self, key: str) -> int:
        return self.cost_micros if key == "budget" else self.requests


class _Versioned(Struct):
    format: int


class Usage(_Versioned):
    """What all resolvers have used of one provider's limits.

    `logs` and `ahead_at` are by limit, and `holds` by resolver. A log is (time, amount), oldest first.
    A resolver that does not know `announced` drops it, and the provider's next reply brings it back.
    """

    logs: dict[str, list[tuple[float, int]]] = field(default_factory=dict)
    holds: dict[str, Hold] = field(default_factory=dict)
    ahead_at: dict[str, float] = field(default_factory=dict)
    announced: AnnouncedLimits = field(default_factory=AnnouncedLimits)

    def settle(self, hold: Hold, limits: list[Limit]) -> None:
        for key, rate, _ in limits:
            step_s = rate.period_s / _STEPS_PER_PERIOD
            at = math.ceil(hold.until / step_s) * step_s
            log = dict(self.logs.get(key, ()))
            log[at] = log.get(at, 0) + hold.share_of(key)
            self.logs[key] = sorted(log.items())

    def expire(self, limits: list[Limit], now: float) -> None:
        for holder in [holder for holder, hold in self.holds.items() if hold.until < now]:
            self.settle(self.holds.pop(holder), limits)
        for key, rate, _ in limits:
            self.logs[key] = [entry for entry in self.logs.get(key, ()) if entry[0] + rate.period_s > now]

    def left(self, limit: Limit, now: float) -> int:
        return max(0, limit.rate.amount - sum(amount for _, amount in self._counted(limit, now)))

    def wait_s(self, limit: Limit, requests: int, now: float) -> float:
        """Until the last of so many requests could be sent, if each went as soon as it could."""
        amount, period_s = limit.rate
        if limit.price > amount:
            return math.inf
        periods, before = divmod(requests - 1, amount // limit.price)
        counted = list(self._counted(limit, now))
        excess = sum(spent for _, spent in counted) + (before + 1) * limit.price - amount
        free_at = now
        for at, spent in counted:
            if excess <= 0:
                break
            excess -= spent
            free_at = max(free_at, at + period_s)
        return free_at - now + periods * period_s

    def has_headroom(self, limit: Limit, requests: int, now: float) -> bool:
        """Whether refresh-ahead is within its pace, and would leave queries their headroom."""
        amount, period_s = limit.rate
        burst_s = max(period_s * _AHEAD_BURST_SHARE, min(period_s, _SHORTEST_BURST_S))
        if self.ahead_at.get(limit.key, now) > now + burst_s:
            return False
        if not self.announced.has_headroom(requests, 1 - _AHEAD_SHARE):
            return False
        left = self.left(limit, now)
        if left == amount and period_s < TIMEOUT_S:
            return limit.price <= amount  # even at 1/s: a query that finds no room can wait for it
        return left - requests * limit.price >= amount * (1 - _AHEAD_SHARE)

    def pace(self, limit: Limit, requests: int, now: float) -> None:
        """Count a refresh towards the pace: the generic cell rate algorithm."""
        spacing_s = requests * limit.price / (_AHEAD_SHARE * limit.rate.per_s)
        self.ahead_at[limit.key] = max(now, self.ahead_at.get(limit.key, now)) + spacing_s

    def even_wait_s(self, limit: Limit, now: float) -> float:
        """Until a paced call on which the agent has no opinion may go, if such calls are spread evenly."""
        return max(
            0.0, self.ahead_at.get(_EVEN + limit.key, now) - _EVEN_BURST_SHARE * limit.rate.period_s - now
        )

    def pace_evenly(self, limit: Limit, requests: int, now: float) -> None:
        # The burst comes out of the rate, so that the two together stay within the limit.
        spacing_s = requests * limit.price / ((1 - _EVEN_BURST_SHARE) * limit.rate.per_s)
        self.ahead_at[_EVEN + limit.key] = max(now, self.ahead_at.get(_EVEN + limit.key, now)) + spacing_s

    def report(self, provider: str, limit: Limit, requests: int, now: float) -> LimitUsage:
        """In retrievals of so many `requests` each, and never more than the provider has announced."""
        amount, period_s = limit.rate
        # A retrieval that takes more than the whole limit waits for room between its pages.
        requests = max(1, min(requests, amount // limit.price))
        price = requests * limit.price
        returns = [(at + period_s, spent) for at, spent in self._counted(limit, now)]
        resets = [(each.until, 0) for each in self.announced.limits.values()]
        free = amount - sum(spent for _, spent in returns)

        def retrievals(free: int, at: float) -> int:
            own, announced = max(0, free) // price, self.announced.left(at)
            return own if announced is None else min(own, announced // requests)

        left = available = retrievals(free, now)
        releases = []
        for at, spent in sorted(returns + resets):
            free += spent
            if calls := retrievals(free, at) - available:
                releases.append(Release(at, calls))
                available += calls
        return LimitUsage(provider, limit.key, amount // price, period_s, left, tuple(releases))

    def _counted(self, limit: Limit, now: float) -> Iterator[tuple[float, int]]:
        yield from (entry for entry in self.logs.get(limit.key, ()) if entry[0] + limit.rate.period_s > now)
        yield now, sum(hold.share_of(limit.key) for hold in self.holds.values())


def decode_usage(body: bytes) -> Usage:
    """Raises `Unavailable` for what this version cannot read: starting afresh could overspend."""
    try:
        if msgspec.json.decode(body, type=_Versioned).format == FORMAT:
            return msgspec.json.decode(body, type=Usage)
    except msgspec.DecodeError:
        raise Unavailable("the record of what was spent is damaged") from None
    raise Unavailable("the record of what was spent was written by a newer version")
