"""The fair scheduler: shares the processor among the consumers whose queries take more than one turn."""

from __future__ import annotations

import asyncio
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from math import inf
from typing import Any, TypeVar, TypeVarTuple

from acoca.domain.asker import ASKER_HAS_GONE, AskerGone
from acoca.domain.clock import Clock
from acoca.domain.errors import TooManyRequests
from acoca.domain.turns import PAUSED, TURN_S, Computation

_INTERLEAVED = 4
"""Of one consumer's long computations. Taking turns among more would only make all of them late."""

_FREE_S = TURN_S / 4
"""Work that ends within this time costs about as much as its request did, and is not counted as a turn."""

_Result = TypeVar("_Result")
_Arguments = TypeVarTuple("_Arguments")


@dataclass(slots=True)
class _Job:
    """`work` is None once it has begun."""

    work: Callable[[], Any] | None
    computation: Computation | None
    outcome: asyncio.Future[Any]
    has_gone: Callable[[], bool]


@dataclass(slots=True)
class _Share:
    """One consumer's jobs, and the processor time that it has had."""

    used_s: float
    new: deque[_Job] = field(default_factory=deque)
    begun: deque[_Job] = field(default_factory=deque)


class FairScheduler:
    """Gives one turn in each pass of the event loop, to the consumer that has had the least time.

    Work begins at once, unless its consumer has some waiting or has just had a turn. On virtual time no
    turn ever ends, so a simulation does not depend on the machine's speed.
    """

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._shares: dict[str, _Share] = {}
        self._idle: Computation | None = None

    async def run(self, consumer: str, work: Callable[[], _Result], most_waiting: float = inf) -> _Result:
        """`work` may call `give_way`. It stops there if this is cancelled, or if the asker has gone."""
        result: _Result
        if share := self._shares.get(consumer):
            if (waiting := len(share.new) + len(share.begun)) >= most_waiting:
                detail = f"{waiting} queries of this consumer are already waiting for the processor."
                raise TooManyRequests(detail, retry_after_s=1)
            result = await self._wait(consumer, work, None)
            return result
        computation, self._idle = self._idle or Computation(self._clock), None
        if (result := computation.take_turn(work)) is PAUSED:
            result = await self._wait(consumer, None, computation)
        else:
            self._idle = computation
            if self._clock() - computation.began_at > _FREE_S:
                self._share_of(consumer)  # so that the rest of its work in this pass waits for a turn
        return result

    def _share_of(self, consumer: str) -> _Share:
        if not self._shares:
            asyncio.get_running_loop().call_soon(self._give_turn)
        if (share := self._shares.get(consumer)) is None:
            least_s = min((other.used_s for other in self._shares.values()), default=0.0)
            share = self._shares[consumer] = _Share(least_s)
        return share

    def _wait(
        self, consumer: str, work: Callable[[], Any] | None, computation: Computation | None
    ) -> asyncio.Future[Any]:
        share = self._share_of(consumer)
        job = _Job(work, computation, asyncio.get_running_loop().create_future(), ASKER_HAS_GONE.get())
        (share.new if work else share.begun).append(job)
        return job.outcome

    def _give_turn(self) -> None:
        consumer = min(self._shares, key=lambda name: self._shares[name].used_s)
        share, began_at = self._shares[consumer], self._clock()
        # New work is mostly short, so a turn takes all that fits. It cannot starve what has begun.
        while share.new:
            if self._advance(job := share.new.popleft()):
                share.begun.append(job)
                break
            if not 0 <= self._clock() - began_at < TURN_S:
                break
        if share.begun and self._advance(job := share.begun.popleft()):
            share.begun.insert(_INTERLEAVED - 1, job)
        share.used_s += max(0.0, self._clock() - began_at)
        if not (share.new or share.begun):
            del self._shares[consumer]
        if self._shares:
            asyncio.get_running_loop().call_soon(self._give_turn)

    def _advance(self, job: _Job) -> bool:
        """Gives it a turn. True if it needs another."""
        if job.outcome.done() or (job.computation and job.has_gone()):
            if job.computation:
                with suppress(Exception):  # nobody waits for it, and the others' turns must go on
                    job.computation.throw()
            if not job.outcome.done():
                job.outcome.set_exception(AskerGone("The connection was closed before the answer was ready."))
            return False
        if job.computation is None:
            job.computation, self._idle = self._idle or Computation(self._clock), None
        work, job.work = job.work, None
        try:
            result = job.computation.take_turn(work)
        except StopIteration as error:  # which a future refuses to hold
            job.outcome.set_exception(RuntimeError(f"The work raised {error!r}."))
            return False
        except Exception as error:
            job.outcome.set_exception(error)
            return False
        if result is PAUSED:
            return True
        self._idle = job.computation
        job.outcome.set_result(result)
        return False


class SerialWork:
    """The computations of one query. They share its evaluation, so one ends before the next begins."""

    def __init__(self, scheduler: FairScheduler, consumer: str) -> None:
        self._scheduler = scheduler
        self._consumer = consumer
        self._lock = asyncio.Lock()

    async def run(self, function: Callable[[*_Arguments], _Result], *arguments: *_Arguments) -> _Result:
        async with self._lock:
            return await self._scheduler.run(self._consumer, lambda: function(*arguments))
