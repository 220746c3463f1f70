"""A distributed rate limiter: it grants a permit for each request within `rate_limit` and `budget`."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping
from operator import itemgetter
from typing import Literal, NamedTuple

from acoca.config import Provider
from acoca.domain.clock import Clock
from acoca.domain.quantities import format_duration
from acoca.interfaces.records import Documents
from acoca.interfaces.resolver import LimitUsage
from acoca.resolver.limits.announced import heard_in
from acoca.resolver.limits.permit import RETRY_S, TRANSIT_S, Permit, PermitDenied
from acoca.resolver.limits.shared_limiter import STORE_TIMEOUT_S, SharedLimiter, Waiter
from acoca.resolver.limits.usage import TIMEOUT_S, Hold, Limit, Usage, limits_of

KIND = "spending"
Purpose = Literal["continuation", "query", "allowed", "even", "refresh"]
"""A paced provider's misses never queue. They were `allowed` by the agent, or else are spread `even`ly."""

# In order of precedence. Giving up at a later page would waste what the earlier ones cost.
WAIT_LIMITS_S: dict[Purpose, float] = {
    "continuation": 30.0,
    "query": TIMEOUT_S,
    "allowed": 0.0,
    "even": 0.0,
    "refresh": 0.0,
}
_PRECEDENCE = tuple(WAIT_LIMITS_S)
_MAX_REMEMBERED_CONSUMERS = 1_024


class _Asked(NamedTuple):
    purpose: Purpose
    consumer: str


class Limiter(SharedLimiter[_Asked]):
    """One provider's rate limiter. Consumers who wait for it take turns.

    `requests_per_retrieval` is what the last whole retrieval took. None begins without room for as many, or
    a limit that frees up bit by bit would go on first pages alone.
    """

    def __init__(self, name: str, provider: Provider, documents: Documents, clock: Clock) -> None:
        super().__init__(KIND, name, f"provider {name}", documents, clock)
        self.provider = provider
        self.requests_per_retrieval = 1
        self._served: dict[str, None] = {}  # consumers, the longest ago first

    @property
    def _limits(self) -> list[Limit]:
        return limits_of(self.provider)

    @property
    def _revision(self) -> str:
        return self.provider.revision

    async def permit(self, purpose: Purpose, consumer: str = "") -> Permit:
        """The request is on record when this returns. Raises `PermitDenied`."""
        return await self._wait_for_permit(_Asked(purpose, consumer))

    def note_reply(self, headers: Mapping[str, str], permit: Permit, sent_at: float) -> None:
        if heard := heard_in(headers, self.provider, permit.number, sent_at, self._clock()):
            self._heard.append(heard)
            self._is_dirty = True
            self._wake()

    def expected_wait_s(self, consumer: str) -> float:
        """For a query that came now, going by the last look at the records."""
        waiting = Counter(waiter.asked.consumer for waiter in self._waiters)
        rounds = waiting[consumer] + 1
        now, place = self._clock(), sum(min(count, rounds) for count in waiting.values()) + 1
        waits_s = [self._seen.wait_s(limit, place, now) for limit in self._limits]
        return max([self._seen.announced.wait_s(place, now), *waits_s])

    async def left(self) -> dict[str, int]:
        """By limit. What the provider announces counts as `rate_limit`. Raises `Unavailable`."""
        usage = await self._read_promptly()
        left = {limit.key: usage.left(limit, self._clock()) for limit in limits_of(self.provider)}
        if (announced := usage.announced.left(self._clock())) is not None:
            left["rate_limit"] = min(announced, left.get("rate_limit", announced))
        return left

    async def report(self) -> list[LimitUsage]:
        """Raises `Unavailable` while the records are unavailable."""
        usage, requests = await self._read_promptly(), self.requests_per_retrieval
        return [
            usage.report(self._name, limit, requests, self._clock()) for limit in limits_of(self.provider)
        ]

    def _decide(self, usage: Usage) -> tuple[list[tuple[Waiter[_Asked], Hold]], float]:
        """Holds a request for each waiter whose turn it is, and refuses those whose turn is too far off."""
        now, limits = self._clock(), limits_of(self.provider)
        hold = Hold(now + STORE_TIMEOUT_S + self.provider.timeout_s + TRANSIT_S, 1, self.provider.cost_micros)
        granted: list[tuple[Waiter[_Asked], Hold]] = []
        waits_s: list[float] = []
        for waiter in self._in_turn():
            try:
                own_s = [self._wait_s(waiter, len(waits_s), usage, limit, now) for limit in limits]
                wait_s = max([self._announced_wait_s(waiter, usage, now), *own_s])
            except PermitDenied as refusal:
                waiter.permit.set_exception(refusal)
                continue
            if wait_s:
                waits_s.append(wait_s)
                continue
            granted.append((waiter, hold))
            self._note_served(waiter.asked.consumer)
            usage.announced.granted += 1
            self._hold(usage, [usage.holds.get(self._holder), hold])
            for limit in limits:
                if waiter.asked.purpose == "even":
                    usage.pace_evenly(limit, self.requests_per_retrieval, now)
                elif waiter.asked.purpose == "refresh" and not self.provider.pace:
                    usage.pace(limit, self.requests_per_retrieval, now)
        return granted, min(waits_s, default=0.0)

    def _in_turn(self) -> list[Waiter[_Asked]]:
        """By precedence, and then one of each consumer in a round, from the one served the longest ago."""
        recency = {consumer: place for place, consumer in enumerate(self._served)}
        rounds: Counter[_Asked] = Counter()

        def turn(waiter: Waiter[_Asked]) -> tuple[int, int, int]:
            purpose, consumer = asked = waiter.asked
            rounds[asked] += 1
            return _PRECEDENCE.index(purpose), rounds[asked], recency.get(consumer, -1)

        turns = [(turn(waiter), waiter) for waiter in self._waiters if not waiter.permit.done()]
        return [waiter for _, waiter in sorted(turns, key=itemgetter(0))]

    def _note_served(self, consumer: str) -> None:
        self._served.pop(consumer, None)
        self._served[consumer] = None
        if len(self._served) > _MAX_REMEMBERED_CONSUMERS:
            del self._served[next(iter(self._served))]

    def _announced_wait_s(self, waiter: Waiter[_Asked], usage: Usage, now: float) -> float:
        wait_s = usage.announced.wait_s(1, now)
        if wait_s and now + wait_s > waiter.since + WAIT_LIMITS_S[waiter.asked.purpose]:
            raise announced_refusal(wait_s)
        whole_wait_s = usage.announced.wait_s(self.requests_per_retrieval, now)
        if waiter.asked.purpose != "continuation" and whole_wait_s > WAIT_LIMITS_S["continuation"]:
            raise announced_refusal(whole_wait_s)
        return wait_s

    def _wait_s(self, waiter: Waiter[_Asked], before: int, usage: Usage, limit: Limit, now: float) -> float:
        """`before` are waiting already. Raises `PermitDenied` if the wait would be too long."""
        whole = self.requests_per_retrieval
        if waiter.asked.purpose == "even" and (wait_s := usage.even_wait_s(limit, now)):
            raise PermitDenied(paced_reason(limit.key), wait_s)
        # Under `pace`, the agent has weighed a refresh against the queries, so it leaves them no headroom.
        if waiter.asked.purpose == "refresh" and not self.provider.pace:
            if before or not usage.has_headroom(limit, whole, now):
                raise PermitDenied(f"its {limit.key} has no headroom for a refresh", RETRY_S)
            return 0.0
        wait_s = usage.wait_s(limit, before + 1, now)
        if wait_s and now + wait_s > waiter.since + WAIT_LIMITS_S[waiter.asked.purpose]:
            raise _exhausted(limit, wait_s)
        if waiter.asked.purpose != "continuation" and whole > 1:
            whole = min(whole, limit.rate.amount // limit.price)
            if (whole_wait_s := usage.wait_s(limit, before + whole, now)) > WAIT_LIMITS_S["continuation"]:
                raise _exhausted(limit, whole_wait_s)
        return wait_s


def paced_reason(keys: str) -> str:
    return f"its {keys} is being paced, and has no call to spare for this"


def announced_refusal(wait_s: float) -> PermitDenied:
    wait = format_duration(math.ceil(wait_s))
    return PermitDenied(f"it says that its rate limit is used up for another {wait}", wait_s)


def _exhausted(limit: Limit, wait_s: float) -> PermitDenied:
    if wait_s == math.inf:
        return PermitDenied(f"its {limit.key} is less than the cost of one request", limit.rate.period_s)
    return PermitDenied(
        f"its {limit.key} is used up for another {format_duration(math.ceil(wait_s))}", wait_s
    )
