"""What the limiters of providers and of consumers have in common: permits, kept in a shared document."""

from __future__ import annotations

import asyncio
import logging
import secrets
from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import dataclass
from typing import Generic, TypeVar

import msgspec

from acoca.domain.clock import Clock
from acoca.domain.errors import Unavailable
from acoca.domain.money import Micros
from acoca.interfaces.records import Documents
from acoca.resolver.limits.announced import Heard
from acoca.resolver.limits.permit import RETRY_S, TRANSIT_S, Permit, PermitDenied
from acoca.resolver.limits.usage import FORMAT, Hold, Limit, Usage, decode_usage

STORE_TIMEOUT_S = 2.0
CLOCK_MARGIN_S = 0.02
"""For the clocks of other resolvers, and of the provider."""

Asked = TypeVar("Asked")

log = logging.getLogger(__name__)


@dataclass(slots=True)
class Waiter(Generic[Asked]):
    asked: Asked
    since: float
    permit: asyncio.Future[Permit]


class SharedLimiter(ABC, Generic[Asked]):
    """Grants permits against a `Usage` that replicas share through the records, by compare-and-swap.

    One write serves all who wait at the time. While the records are unavailable it fails closed.
    """

    def __init__(self, kind: str, name: str, owner: str, documents: Documents, clock: Clock) -> None:
        self._kind = kind
        self._name = name
        self._owner = owner
        self._documents = documents
        self._clock = clock
        self._holder = secrets.token_hex(8)  # not seeded: replicas share their seed
        self._seen = Usage(FORMAT)
        self._waiters: list[Waiter[Asked]] = []
        self._permits: set[Permit] = set()
        self._unsettled: Hold | None = None
        self._unsent = 0
        self._heard: list[Heard] = []
        self._is_dirty = False
        self._wakeup = asyncio.Event()
        self._serving: asyncio.Task[None] | None = None
        self._store_is_down = False

    @property
    @abstractmethod
    def _limits(self) -> list[Limit]: ...

    @property
    def _revision(self) -> str:
        """The one for which announced limits hold."""
        return ""

    @abstractmethod
    def _decide(self, usage: Usage) -> tuple[list[tuple[Waiter[Asked], Hold]], float]:
        """Grants, refuses or leaves each waiter. Returns the holds, and how long until another's turn."""

    async def _wait_for_permit(self, asked: Asked) -> Permit:
        waiter = Waiter(asked, self._clock(), asyncio.get_running_loop().create_future())
        self._waiters.append(waiter)
        self._wake()
        try:
            return await waiter.permit
        except asyncio.CancelledError:
            if not waiter.permit.cancelled() and not waiter.permit.exception():
                waiter.permit.result().close()
            raise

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
            log.warning("calls are refused while the limits of %s cannot be kept: %r", self._owner, error)
        self._store_is_down = True
        keys = " and ".join(limit.key for limit in self._limits)
        for waiter in self._waiters:
            if not waiter.permit.done():
                reason = f"its {keys} cannot be checked, since the records are unavailable"
                waiter.permit.set_exception(PermitDenied(reason, RETRY_S))
        self._waiters.clear()

    async def _read(self) -> tuple[str | None, Usage]:
        heard = list(self._heard)  # it may be written, and forgotten here, during the read
        document = await self._documents.get(self._kind, self._name)
        usage = decode_usage(document.body) if document else Usage(FORMAT)
        usage.expire(self._limits, self._clock())
        usage.announced.expire(self._revision, self._clock())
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
                usage.settle(settled, self._limits)
            self._hold(usage, [permit.hold for permit in self._permits])
            granted, pause_s = self._decide(usage)
            if granted or is_dirty:
                body = msgspec.json.encode(usage)
                if await self._documents.swap(self._kind, self._name, version, body) is None:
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


def _merged(holds: list[Hold | None]) -> Hold | None:
    if not (present := [hold for hold in holds if hold]):
        return None
    cost_micros: Micros = sum(hold.cost_micros for hold in present)
    return Hold(max(hold.until for hold in present), sum(hold.requests for hold in present), cost_micros)
