"""A circuit breaker for each provider, with exponential back-off and jitter.

One call at a time probes an open circuit, when a query or a refresh asks. The wait between probes starts at
0.25 s and grows by half each time, up to 30 s, less a random share of up to half. A success closes it.

The values of a URL template also have three group circuits: for those that last worked, those that last
failed, and those not yet tried. Four failures in a row open a group's circuit until any call succeeds. An
outage thus stops all three, while bad values never block one that is known to work. Each consumer has its own
circuits for untried and failing values, so its bad values never block another's new ones.
"""

from __future__ import annotations

import asyncio
import math
import random
from collections import OrderedDict
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import islice
from typing import Literal

from acoca.domain.context import Source
from acoca.domain.quantities import format_duration
from acoca.interfaces.resolver import Failure

FIRST_WAIT_S = 0.25
WAIT_GROWTH = 1.5
MAX_WAIT_S = 30.0
MAX_RETRY_AFTER_S = 3600.0
MAX_SOURCES = 10_000
MAX_GROUPS = 10_000

_PROBE_JOIN_S = 0.25
_FREE_FAILURES_OF_SOURCE = 1
_FREE_FAILURES_OF_GROUP = 3

LastResult = Literal["untried", "working", "failing"]


@dataclass(slots=True)
class Backoff:
    """One circuit: closed until more than `free_failures` calls in a row fail, and then open.

    Once its wait is over it is half-open, and lets one `probe` through. Each failed probe makes the wait
    longer.
    """

    free_failures: int
    failures: int = 0
    failure: Failure | None = None
    failed_at: float = -math.inf
    wait_s: float = 0.0
    until: float = -math.inf
    probe: Attempt | None = None

    @property
    def tripped(self) -> bool:
        return self.failures > self.free_failures

    def blocks(self, now: float) -> bool:
        return self.tripped and (now < self.until or self.probe is not None)

    def fail(self, failure: Failure, began_at: float, now: float, rng: random.Random) -> None:
        self.failure = failure
        if self.tripped and began_at <= self.failed_at:
            return  # it was in flight when the wait was set, so it adds nothing
        self.failures += 1
        self.failed_at = now
        if self.tripped:
            self.wait_s = min(MAX_WAIT_S, max(FIRST_WAIT_S, self.wait_s * WAIT_GROWTH))
            self.until = now + self.wait_s * rng.uniform(0.5, 1)

    def reset(self) -> None:
        self.failures, self.wait_s, self.probe = 0, 0.0, None


@dataclass(slots=True)
class _SourceState:
    last_result: LastResult = "untried"
    began_at: float = 0.0
    backoff: Backoff = field(default_factory=lambda: Backoff(_FREE_FAILURES_OF_SOURCE))


@dataclass(frozen=True, slots=True)
class Attempt:
    """One call that the breaker let through."""

    source: Source
    began_at: float
    backoffs: tuple[Backoff, ...]
    ended: asyncio.Event = field(default_factory=asyncio.Event)

    def end(self) -> None:
        """Allow the next half-open probe, whatever came of this one."""
        self.ended.set()
        for backoff in self.backoffs:
            if backoff.probe is self:
                backoff.probe = None


class CircuitBreaker:
    """One provider's circuit breaker, for its `MAX_SOURCES` most recently called sources.

    Each source backs off on its own. The sources of a URL template also back off together with those of the
    same last result, until any call succeeds. So an outage soon stops every call but a few probes, while
    values that always fail can only hold back one another.
    """

    def __init__(self, rng: random.Random) -> None:
        self._rng = rng
        self._sources: OrderedDict[Source, _SourceState] = OrderedDict()
        self._groups: dict[tuple[LastResult, str], Backoff] = {}
        self._held_until = -math.inf

    def began_at(self, source: Source) -> float:
        """When the source's latest retrieval began, or 0."""
        return self._sources[source].began_at if source in self._sources else 0.0

    def note_start(self, source: Source, now: float) -> None:
        self._record(source).began_at = now

    def refusal(self, source: Source, now: float, consumer: str) -> Failure | None:
        """Why the source is not to be called now."""
        if now < self._held_until:
            wait = format_duration(math.ceil(self._held_until - now))
            return Failure(
                source,
                f"it asked not to be called for another {wait}",
            )
        for backoff in self._backoffs(source, consumer):
            if backoff.blocks(now) and (last := backoff.failure):
                return Failure(source, f"{last.reason}; backing off", last.timed_out)
        return None

    def held_for_s(self, now: float) -> float:
        """What is left of the wait that the provider itself asked for."""
        return max(0.0, self._held_until - now)

    def recent_probe(self, source: Source, now: float, consumer: str) -> Attempt | None:
        """The probe that alone holds the source back, if it has only just begun.

        It is then likely the same query's. Waiting for it makes the first answer after an outage whole.
        """
        own, *groups = self._backoffs(source, consumer)
        probe = groups[0].probe if groups and now >= self._held_until and not own.blocks(now) else None
        return probe if probe and now - probe.began_at < _PROBE_JOIN_S else None

    def first_wait_left_s(self, source: Source, now: float, consumer: str) -> float:
        """The time to the first probe, if only others' failures hold the source back; else 0."""
        own, *groups = self._backoffs(source, consumer)
        if not groups or own.blocks(now) or now < self._held_until or groups[0].wait_s != FIRST_WAIT_S:
            return 0.0
        return min(max(groups[0].until - now, 0.0), FIRST_WAIT_S)

    def is_open(self, now: float) -> bool:
        """Whether the circuit is open or half-open for the whole provider, not only for some sources."""
        sole = [record.backoff for source, record in islice(self._sources.items(), 1) if not source.bound]
        backoffs = sole or [group for (result, _), group in self._groups.items() if result != "failing"]
        return now < self._held_until or any(backoff.tripped for backoff in backoffs)

    def begin(self, source: Source, now: float, consumer: str) -> Attempt:
        """Call only when there is no `refusal`, and `end` the attempt."""
        self._record(source)
        attempt = Attempt(source, now, self._backoffs(source, consumer))
        for backoff in attempt.backoffs:
            if backoff.tripped:
                backoff.probe = attempt
        return attempt

    def succeeded(self, attempt: Attempt) -> None:
        self.note_working([attempt.source])
        for backoff in self._groups.values():
            backoff.reset()

    def note_working(self, sources: Iterable[Source]) -> None:
        """For the sources that shared a call that succeeded."""
        for source in sources:
            record = self._record(source)
            record.last_result = "working"
            record.backoff.reset()

    def failed(self, attempt: Attempt, failure: Failure, now: float, retry_after_s: float | None) -> None:
        self._record(attempt.source).last_result = "failing"
        for backoff in attempt.backoffs:
            backoff.fail(failure, attempt.began_at, now, self._rng)
        if retry_after_s is not None:
            self._held_until = max(self._held_until, now + min(retry_after_s, MAX_RETRY_AFTER_S))

    def _backoffs(self, source: Source, consumer: str) -> tuple[Backoff, ...]:
        record = self._sources.get(source) or _SourceState()
        if not source.bound:
            return (record.backoff,)
        key = record.last_result, "" if record.last_result == "working" else consumer
        if key not in self._groups:
            if len(self._groups) == MAX_GROUPS:
                del self._groups[next(iter(self._groups))]
            self._groups[key] = Backoff(_FREE_FAILURES_OF_GROUP)
        return record.backoff, self._groups[key]

    def _record(self, source: Source) -> _SourceState:
        if source not in self._sources:
            self._sources[source] = _SourceState()
            if len(self._sources) > MAX_SOURCES:
                self._sources.popitem(last=False)
        self._sources.move_to_end(source)
        return self._sources[source]
