"""A distributed rate limiter: it grants a permit for each request within `rate_limit` and `budget`."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Literal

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


class Limiter(SharedLimiter[Purpose]):
    """One provider's rate limiter.

    `requests_per_retrieval` is what the last whole retrieval took. None begins without room for as many, or
    a limit that frees up bit by bit would go on first pages alone.
    """

    def __init__(self, name: str, provider: Provider, documents: Documents, clock: Clock) -> None:
        super().__init__(KIND, name, f"provider {name}", documents, clock)
        self.provider = provider
        self.requests_per_retrieval = 1

    @property
    def _limits(self) -> list[Limit]:
        return limits_of(self.provider)

    @property
    def _revision(self) -> str:
        return self.provider.revision

    async def permit(self, purpose: Purpose) -> Permit:
        """The request is on record when this returns. Raises `PermitDenied`."""
        return await self._wait_for_permit(purpose)

    def note_reply(self, headers: Mapping[str, str], permit: Permit, sent_at: float) -> None:
        if heard := heard_in(headers, self.provider, permit.number, sent_at, self._clock()):
            self._heard.append(heard)
            self._is_dirty = True
            self._wake()

    def expected_wait_s(self) -> float:
        """For a query that came now, going by the last look at the records."""
        now, place = self._clock(), len(self._waiters) + 1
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

    def _decide(self, usage: Usage) -> tuple[list[tuple[Waiter[Purpose], Hold]], float]:
        """Holds a request for each waiter whose turn it is, and refuses those whose turn is too far off."""
        now, limits = self._clock(), limits_of(self.provider)
        hold = Hold(now + STORE_TIMEOUT_S + self.provider.timeout_s + TRANSIT_S, 1, self.provider.cost_micros)
        granted: list[tuple[Waiter[Purpose], Hold]] = []
        waits_s: list[float] = []
        for waiter in sorted(self._waiters, key=lambda waiter: _PRECEDENCE.index(waiter.asked)):
            if waiter.permit.done():
                continue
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
            usage.announced.granted += 1
            self._hold(usage, [usage.holds.get(self._holder), hold])
            for limit in limits:
                if waiter.asked == "even":
                    usage.pace_evenly(limit, self.requests_per_retrieval, now)
                elif waiter.asked == "refresh" and not self.provider.pace:
                    usage.pace(limit, self.requests_per_retrieval, now)
        return granted, min(waits_s, default=0.0)

    def _announced_wait_s(self, waiter: Waiter[Purpose], usage: Usage, now: float) -> float:
        wait_s = usage.announced.wait_s(1, now)
        if wait_s and now + wait_s > waiter.since + WAIT_LIMITS_S[waiter.asked]:
            raise announced_refusal(wait_s)
        whole_wait_s = usage.announced.wait_s(self.requests_per_retrieval, now)
        if waiter.asked != "continuation" and whole_wait_s > WAIT_LIMITS_S["continuation"]:
            raise announced_refusal(whole_wait_s)
        return wait_s

    def _wait_s(self, waiter: Waiter[Purpose], before: int, usage: Usage, limit: Limit, now: float) -> float:
        """`before` are waiting already. Raises `PermitDenied` if the wait would be too long."""
        whole = self.requests_per_retrieval
        if waiter.asked == "even" and (wait_s := usage.even_wait_s(limit, now)):
            raise PermitDenied(paced_reason(limit.key), wait_s)
        # Under `pace`, the agent has weighed a refresh against the queries, so it leaves them no headroom.
        if waiter.asked == "refresh" and not self.provider.pace:
            if before or not usage.has_headroom(limit, whole, now):
                raise PermitDenied(f"its {limit.key} has no headroom for a refresh", RETRY_S)
            return 0.0
        wait_s = usage.wait_s(limit, before + 1, now)
        if wait_s and now + wait_s > waiter.since + WAIT_LIMITS_S[waiter.asked]:
            raise _exhausted(limit, wait_s)
        if waiter.asked != "continuation" and whole > 1:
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
