"""A distributed rate limiter: it grants a permit for each request within `rate_limit` and `budget`."""

from __future__ import annotations

import asyncio
import logging
import math
import secrets
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

import msgspec

from acoca.config import Provider
from acoca.domain.clock import Clock
from acoca.domain.errors import Unavailable
from acoca.domain.money import Micros
from acoca.interfaces.records import Documents
from acoca.interfaces.resolver import LimitUsage
from acoca.resolver.limits.announced import Heard, heard_in
from acoca.resolver.limits.permit import RETRY_S, TRANSIT_S, Permit, PermitDenied
from acoca.resolver.limits.usage import FORMAT, TIMEOUT_S, Hold, Limit, Usage, decode_usage, limits_of

KIND = "spending"
STORE_TIMEOUT_S = 2.0
CLOCK_MARGIN_S = 0.02
"""For the clocks of other resolvers, and of the provider."""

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

log = logging.getLogger(__name__)


@dataclass(slots=True)
class _Waiter:
    purpose: Purpose
    since: float
    permit: asyncio.Future[Permit]


class Limiter:
    """One provider's rate limiter. Replicas share its `Usage` through the records, by compare-and-swap.

    One write serves all who wait at the time. While the records are unavailable it fails closed.

    `requests_per_retrieval` is what the last whole retrieval took. None begins without room for as many, or
    a limit that frees up bit by bit would go on first pages alone.
    """

    def __init__(self, name: str, provider: Provider, documents: Documents, clock: Clock) -> None:
        self.provider = provider
        self.requests_per_retrieval = 1
        self._name = name
        self._documents = documents
        self._clock = clock
        self._holder = secrets.token_hex(8)  # not seeded: replicas share their seed
        self._seen = Usage(FORMAT)
        self._waiters: list[_Waiter] = []
        self._permits: set[Permit] = set()
        self._unsettled: Hold | None = None
        self._unsent = 0
        self._heard: list[Heard] = []
        self._is_dirty = False
        self._wakeup = asyncio.Event()
        self._serving: asyncio.Task[None] | None = None
        self._store_is_down = False

    async def permit(self, purpose: Purpose) -> Permit:
        """The request is on record when this returns. Raises `PermitDenied`."""
        waiter = _Waiter(purpose, self._clock(), asyncio.get_running_loop().create_future())
        self._waiters.append(waiter)
        self._wake()
        try:
            return await waiter.permit
        except asyncio.CancelledError:
            if not waiter.permit.cancelled() and not waiter.permit.exception():
                waiter.permit.result().close()
            raise

    def note_reply(self, headers: Mapping[str, str], permit: Permit, sent_at: float) -> None:
        if heard := heard_in(headers, self.provider, permit.number, sent_at, self._clock()):
            self._heard.append(heard)
            self._is_dirty = True
            self._wake()

    def expected_wait_s(self) -> float:
        """For a query that came now, going by the last look at the records."""
        now, place = self._clock(), len(self._waiters) + 1
        waits_s = [self._seen.wait_s(limit, place, now) for limit in limits_of(self.provider)]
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
        usage, requests = await self._read_promptly(), max(1, self.requests_per_retrieval)
        return [
            usage.report(self._name, limit, requests, self._clock()) for limit in limits_of(self.provider)
        ]

    async def _read_promptly(self) -> Usage:
        try:
            async with asyncio.timeout(STORE_TIMEOUT_S):
                return (await self._read())[1]
        except TimeoutError:
            raise Unavailable("the records did not answer in time") from None

    async def close(self) -> None:
        """Settle what is held, so that the next start need not assume the worst."""
        for waiter in self._waiters:
            waiter.permit.cancel()
        if self._permits:
            await asyncio.sleep(TRANSIT_S)
        if self._serving:
            self._wakeup.set()
            await asyncio.wait([self._serving])

    def _release(self, permit: Permit, was_sent: bool) -> None:
        if permit not in self._permits:
            return
        self._permits.remove(permit)
        if was_sent:
            sent = Hold(self._clock() + CLOCK_MARGIN_S, 1, permit.hold.cost_micros)
            self._unsettled = _merged([sent, self._unsettled])
        else:
            self._unsent += 1
        self._is_dirty = True
        self._wake()

    def _wake(self) -> None:
        self._wakeup.set()
        if self._serving is None or self._serving.done():
            self._serving = asyncio.create_task(self._serve())

    async def _serve(self) -> None:
        while self._waiters or self._wakeup.is_set():
            self._wakeup.clear()
            try:
                async with asyncio.timeout(STORE_TIMEOUT_S):
                    while (pause_s := await self._grant_permits()) is None:
                        pass
            except Exception as error:  # whatever is wrong with the records, nothing may be sent
                self._fail_closed(error)
                continue
            self._store_is_down = False
            self._waiters = [waiter for waiter in self._waiters if not waiter.permit.done()]
            if self._waiters and not self._wakeup.is_set():
                with suppress(TimeoutError):
                    async with asyncio.timeout(pause_s + CLOCK_MARGIN_S / 10):
                        await self._wakeup.wait()

    def _fail_closed(self, error: Exception) -> None:
        if not self._store_is_down:
            log.warning("provider %s is not called while its limits cannot be kept: %r", self._name, error)
        self._store_is_down = True
        keys = " and ".join(limit.key for limit in limits_of(self.provider))
        for waiter in self._waiters:
            if not waiter.permit.done():
                reason = f"its {keys} cannot be checked, since the records are unavailable"
                waiter.permit.set_exception(PermitDenied(reason, RETRY_S))
        self._waiters.clear()

    async def _read(self) -> tuple[str | None, Usage]:
        heard = list(self._heard)  # it may be written, and forgotten here, during the read
        document = await self._documents.get(KIND, self._name)
        usage = decode_usage(document.body) if document else Usage(FORMAT)
        usage.expire(limits_of(self.provider), self._clock())
        usage.announced.expire(self.provider.revision, self._clock())
        for each in heard + [each for each in self._heard if each not in heard]:
            usage.announced.note(each)
        return document.version if document else None, usage

    async def _grant_permits(self) -> float | None:
        """Returns how long until someone's turn could come, or None if another resolver wrote first."""
        version, usage = await self._read()
        settled, is_dirty = self._unsettled, self._is_dirty
        self._unsettled, self._is_dirty = None, False
        unsent, heard = self._unsent, len(self._heard)
        is_stored = False
        try:
            usage.announced.refund(unsent)
            if settled:
                usage.settle(settled, limits_of(self.provider))
            self._hold(usage, [permit.hold for permit in self._permits])
            granted, pause_s = self._decide(usage)
            if granted or is_dirty:
                body = msgspec.json.encode(usage)
                if await self._documents.swap(KIND, self._name, version, body) is None:
                    return None
            is_stored = True
        finally:
            if not is_stored:  # if the write did succeed, these count twice, which is safe
                self._unsettled, self._is_dirty = _merged([settled, self._unsettled]), True
        self._seen = usage
        self._unsent -= unsent
        del self._heard[:heard]
        for number, (waiter, hold) in enumerate(granted, usage.announced.granted - len(granted) + 1):
            permit = Permit(hold, number, self._clock, self._release)
            self._permits.add(permit)
            if waiter.permit.done():
                permit.close()
            else:
                waiter.permit.set_result(permit)
        return pause_s

    def _hold(self, usage: Usage, holds: list[Hold | None]) -> None:
        usage.holds.pop(self._holder, None)
        if whole := _merged(holds):
            usage.holds[self._holder] = whole

    def _decide(self, usage: Usage) -> tuple[list[tuple[_Waiter, Hold]], float]:
        """Holds a request for each waiter whose turn it is, and refuses those whose turn is too far off."""
        now, limits = self._clock(), limits_of(self.provider)
        hold = Hold(now + STORE_TIMEOUT_S + self.provider.timeout_s + TRANSIT_S, 1, self.provider.cost_micros)
        granted: list[tuple[_Waiter, Hold]] = []
        waits_s: list[float] = []
        for waiter in sorted(self._waiters, key=lambda waiter: _PRECEDENCE.index(waiter.purpose)):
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
                if waiter.purpose == "even":
                    usage.pace_evenly(limit, self.requests_per_retrieval, now)
                elif waiter.purpose == "refresh" and not self.provider.pace:
                    usage.pace(limit, self.requests_per_retrieval, now)
        return granted, min(waits_s, default=0.0)

    def _announced_wait_s(self, waiter: _Waiter, usage: Usage, now: float) -> float:
        wait_s = usage.announced.wait_s(1, now)
        if wait_s and now + wait_s > waiter.since + WAIT_LIMITS_S[waiter.purpose]:
            raise announced_refusal(wait_s)
        whole_wait_s = usage.announced.wait_s(self.requests_per_retrieval, now)
        if waiter.purpose != "continuation" and whole_wait_s > WAIT_LIMITS_S["continuation"]:
            raise announced_refusal(whole_wait_s)
        return wait_s

    def _wait_s(self, waiter: _Waiter, before: int, usage: Usage, limit: Limit, now: float) -> float:
        """`before` are waiting already. Raises `PermitDenied` if the wait would be too long."""
        whole = self.requests_per_retrieval
        if waiter.purpose == "even" and (wait_s := usage.even_wait_s(limit, now)):
            raise PermitDenied(paced_reason(limit.key), wait_s)
        # Under `pace`, the agent has weighed a refresh against the queries, so it leaves them no headroom.
        if waiter.purpose == "refresh" and not self.provider.pace:
            if before or not usage.has_headroom(limit, whole, now):
                raise PermitDenied(f"its {limit.key} has no headroom for a refresh", RETRY_S)
            return 0.0
        wait_s = usage.wait_s(limit, before + 1, now)
        if wait_s and now + wait_s > waiter.since + WAIT_LIMITS_S[waiter.purpose]:
            raise _exhausted(limit, wait_s)
        if waiter.purpose != "continuation" and whole > 1:
            whole = min(whole, limit.rate.amount // limit.price)
            if (whole_wait_s := usage.wait_s(limit, before + whole, now)) > WAIT_LIMITS_S["continuation"]:
                raise _exhausted(limit, whole_wait_s)
        return wait_s


def paced_reason(keys: str) -> str:
    return f"its {keys} is being paced, and has no call to spare for this"


def announced_refusal(wait_s: float) -> PermitDenied:
    return PermitDenied(f"it says that its rate limit is used up for another {math.ceil(wait_s)} s", wait_s)


def _exhausted(limit: Limit, wait_s: float) -> PermitDenied:
    if wait_s == math.inf:
        return PermitDenied(f"its {limit.key} is less than the cost of one request", limit.rate.period_s)
    return PermitDenied(f"its {limit.key} is used up for another {math.ceil(wait_s)} s", wait_s)


def _merged(holds: list[Hold | None]) -> Hold | None:
    if not (present := [hold for hold in holds if hold]):
        return None
    cost_micros: Micros = sum(hold.cost_micros for hold in present)
    return Hold(max(hold.until for hold in present), sum(hold.requests for hold in present), cost_micros)
