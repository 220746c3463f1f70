"""The bulkhead around one provider: a fair queue, a circuit breaker and a negative cache."""

from __future__ import annotations

import asyncio
import logging
import random
import traceback
from collections.abc import Awaitable, Callable

from acoca.domain.clock import Clock
from acoca.domain.context import Snapshot, Source
from acoca.domain.errors import ProvidersFailed, ProvidersTimedOut, Unavailable
from acoca.interfaces.resolver import Failure
from acoca.resolver.circuit_breaker import Attempt, CircuitBreaker
from acoca.resolver.fair_slots import FairSlots
from acoca.resolver.lifetimes import Lifetimes
from acoca.resolver.limits.permit import Permit, PermitDenied
from acoca.resolver.ranking import LatencyEstimate
from acoca.resolver.rejections import Rejections, ValueRejected
from acoca.resolver.stats import ProviderStats

MAX_QUEUED_S = 30.0

Outcome = Snapshot | Failure | Unavailable
Retrieve = Callable[[Permit | None], Awaitable[Snapshot]]

_OVERLOADED = "too many retrievals are waiting for it"

log = logging.getLogger(__name__)


class BatchRejected(Exception):
    """A call failed, perhaps for only some of its values. That says nothing of the provider's health."""


class ProviderRunner:
    """Runs the retrievals from one revision of a provider, and keeps its breaker, statistics and lifetimes.

    It holds no configuration, so a new cost, timeout or limit applies without replacing it.
    """

    def __init__(self, clock: Clock, rng: random.Random) -> None:
        self.breaker = CircuitBreaker(rng)
        self.rejections = Rejections()
        self.latency = LatencyEstimate()
        self.stats = ProviderStats()
        self.lifetimes = Lifetimes()
        self._clock = clock
        self._slots = FairSlots()

    def refusal(self, source: Source, consumer: str = "", *, may_queue: bool) -> Failure | None:
        """Why no retrieval may start now."""
        now = self._clock()
        if rejection := self.rejections.remembered(source, now):
            return rejection
        if not self._slots.has_room(consumer, may_queue=may_queue):
            return Failure(source, _OVERLOADED)
        return (
            None
            if may_queue and self.breaker.recent_probe(source, now, consumer)
            else self.breaker.refusal(source, now, consumer)
        )

    def enter(self, consumer: str) -> None:
        """Take a place at once, for a `run` that is about to be scheduled."""
        self._slots.enter(consumer)

    async def run(
        self,
        source: Source,
        consumer: str,
        acquire_permit: Callable[[], Awaitable[Permit | None]],
        retrieve: Retrieve,
    ) -> Outcome:
        """`acquire_permit` gives the permit for the first request, or None if it needs none."""
        permit = None
        try:
            async with asyncio.timeout(MAX_QUEUED_S):
                if probe := self.breaker.recent_probe(source, self._clock(), consumer):
                    await probe.ended.wait()
                await self._slots.acquire(consumer)
            try:
                # Asked again after each wait, since the provider may have gone down meanwhile.
                if refusal := self.breaker.refusal(source, self._clock(), consumer):
                    return refusal
                if (permit := await acquire_permit()) and (
                    refusal := self.breaker.refusal(source, self._clock(), consumer)
                ):
                    return refusal
                return await self._attempt(source, consumer, permit, retrieve)
            finally:
                self._slots.release(consumer)
        except TimeoutError:
            return Failure(source, _OVERLOADED, timed_out=True)
        except PermitDenied as denied:
            return denied.as_failure(source)
        finally:
            self._slots.leave(consumer)
            if permit:
                permit.close()

    async def _attempt(
        self, source: Source, consumer: str, permit: Permit | None, retrieve: Retrieve
    ) -> Outcome:
        attempt = self.breaker.begin(source, self._clock(), consumer)
        try:
            snapshot = await retrieve(permit)
        except (PermitDenied, BatchRejected):
            raise
        except Unavailable as error:
            return error
        except ValueRejected as error:
            mistake = self.rejections.judge(source, error.detail, attempt.began_at, self._clock())
            return mistake or self._fail(attempt, error)
        except ProvidersFailed as error:
            return self._fail(attempt, error)
        except Exception as error:
            # Its text may hold a URL, so only its kind and place are logged.
            place = "".join(traceback.format_tb(error.__traceback__))
            log.error("%s while retrieving from %s\n%s", type(error).__name__, source.provider, place)
            return self._fail(attempt, ProvidersFailed("its reply could not be handled"))
        finally:
            attempt.end()
        latency_s = snapshot.received_at - snapshot.sent_at
        log.debug("retrieved %d entities from %s in %.6f s", len(snapshot.ids), source.provider, latency_s)
        if self.stats.is_failing:
            log.info("provider %s is up again", source.provider)
        self.latency.add(latency_s, snapshot.received_at)
        self.breaker.succeeded(attempt)
        self.rejections.note_accepted([source])
        self.stats.succeeded(latency_s, snapshot.received_at)
        return snapshot

    def _fail(self, attempt: Attempt, error: ProvidersFailed) -> Failure:
        now = self._clock()
        failure = Failure(attempt.source, error.detail, isinstance(error, ProvidersTimedOut))
        if failure.timed_out:
            self.latency.add(now - attempt.began_at, now)
        self.breaker.failed(attempt, failure, now, error.retry_after_s)
        if self.stats.is_failing:
            log.debug("provider %s failed again: %s", attempt.source.provider, failure.reason)
        else:
            log.warning("provider %s is down: %s", attempt.source.provider, failure.reason)
        self.stats.failed(failure.reason, now)
        return failure
