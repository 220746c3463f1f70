"""The last stage of a query: works out an answer's status, age, freshness and warnings. No I/O."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING

from acoca.cdql import Evaluation, Row, SubQuery
from acoca.config import Sla
from acoca.domain.context import Source
from acoca.domain.errors import AcocaError, BadRequest, ProvidersFailed, ProvidersTimedOut, Unavailable
from acoca.domain.freshness import age_s, freshness_of
from acoca.interfaces.agent import Read
from acoca.interfaces.query import Answer, AnswerWarning, CacheOutcome, Status
from acoca.interfaces.resolver import Failure
from acoca.query.call_cost import call_cost
from acoca.query.decoded_snapshot import DecodedSnapshot
from acoca.query.id_collisions import id_collisions
from acoca.query.load_result import LoadResult
from acoca.query.merge import NewestWins, Used

if TYPE_CHECKING:
    from acoca.query.pushed.step import PushedStep

_MAX_ENTITIES_LISTED = 100
_MAX_WARNINGS = 50
_MAX_VALUES_NAMED = 10
_MAX_VALUE_CHARS = 100
_STALE_AT_SOURCE = "the source's own reading is older than the SLA allows"
_NOT_SENT_LATELY = "the last reading that it sent is older than the SLA allows"
_STALE_WHILE_REVALIDATE = "a cached value older than the SLA allows is used while a new one is retrieved"


class FreshnessCheck:
    """Judges the values that an answer used against the SLA. `add` each sub-query's results to it.

    `overdue` collects the cached snapshots that a new fetch could improve on, and `stale_at_source` the
    entities whose readings are too old although their source answered.
    """

    def __init__(self, arrived_at: float, sla: Sla) -> None:
        self._arrived_at = arrived_at
        self._sla = sla
        self._age_s = 0.0
        self._freshness = 1.0
        self._stale = False
        self._lacks_entities = False
        self._warnings: dict[tuple[str, str], dict[str, None]] = {}
        self._by_type: dict[str, list[LoadResult]] = {}
        self._pushed_types: tuple[str, ...] = ()
        self.overdue: list[DecodedSnapshot] = []
        self.stale_at_source: dict[Source, set[str]] = {}

    def add(
        self,
        sub: SubQuery,
        results: Sequence[LoadResult],
        evaluation: Evaluation,
        pushed: PushedStep | None = None,
    ) -> None:
        used: list[tuple[frozenset[str], Sequence[Row]]] | None = None
        layers = [(result.read, result.snapshot) for result in results if result.snapshot]
        precedence = pushed.precedence(layers) if pushed else NewestWins(layers)
        if pushed:
            self._judge_pushed(sub, pushed, used := evaluation.used(sub))
        for collision in id_collisions(layers):
            self._lacks_entities |= collision.loses_values
            self._warn(collision.provider, collision.reason, collision.ids)
        for result in results:
            self._by_type.setdefault(sub.type.name, []).append(result)
            for failure in result.failures:
                if failure.rejected:
                    reason = f"it rejected the value ({failure.reason})"
                    self._warn(failure.source.provider, reason, [failure.source.bound_id])
                else:
                    self._warn(failure.source.provider, failure.reason)
            if (snapshot := result.snapshot) is None:
                continue
            self._lacks_entities |= snapshot.is_partial
            for warning in snapshot.warnings:
                self._warn(warning.provider, warning.reason)
            if self._depends_on_rows(sub, result, snapshot):
                used = evaluation.used(sub) if used is None else used
                judged = self._judge_rows(result, snapshot, used, precedence)
                # From a stale fallback, rows that a new reading would have kept may be missing.
                may_lack_rows = result.is_stale_fallback and self._is_too_old(result, snapshot)
                provider = result.read.provider
                is_sole = provider.entity or (provider.id is None and snapshot.ids)
                if not may_lack_rows and (judged or sub.uses_age or is_sole):
                    continue
            # With no row to go by, the answer still rests on which entities the source had.
            if not self._accepts(snapshot, snapshot.observed_at, result.read.lifetime_s):
                self._flag(result, snapshot.ids)

    def _judge_pushed(self, sub: SubQuery, pushed: PushedStep, used: Used) -> None:
        if pushed.has_entities:
            self._pushed_types += (sub.type.name,)
        for fault in pushed.faults:
            self._lacks_entities = True
            self._warn(fault.provider, fault.reason)
        for ages in pushed.ages(used):
            age = max(0.0, self._arrived_at - ages.oldest_at)
            self._age_s = max(self._age_s, age)
            self._freshness = min(self._freshness, freshness_of(age, ages.lifetime_s))
            if ages.too_old:
                self._stale = True
                self._warn(ages.provider, _NOT_SENT_LATELY, ages.too_old)

    def _depends_on_rows(self, sub: SubQuery, result: LoadResult, snapshot: DecodedSnapshot) -> bool:
        read = result.read
        if not read.attributes or read.lifetime_s == math.inf:
            return False
        return self._is_too_old(result, snapshot) or sub.uses_age or bool(snapshot.row_times)

    def _is_too_old(self, result: LoadResult, snapshot: DecodedSnapshot) -> bool:
        return self._age_of(snapshot, snapshot.observed_at) > self._sla.age_limit_s(result.read.lifetime_s)

    def _judge_rows(
        self,
        result: LoadResult,
        snapshot: DecodedSnapshot,
        used: list[tuple[frozenset[str], Sequence[Row]]],
        precedence: NewestWins,
    ) -> bool:
        """False if none of the snapshot's changing values was used, or lost to another's newer one."""
        read, judged = result.read, False
        if precedence.overlaps(read, snapshot):
            judged = any(
                attributes & read.attributes and any(snapshot.time_of(row["id"]) is not None for row in rows)
                for attributes, rows in used
            )
            used = precedence.share_of(read, snapshot, used)
        for attributes, rows in used:
            lifetimes_s = (snapshot.lifetime_s(read.provider, name) for name in attributes & read.attributes)
            lifetime_s = min(lifetimes_s, default=math.inf)
            if lifetime_s == math.inf:
                continue
            if (oldest := snapshot.oldest_time(rows)) is None:
                continue
            judged = True
            if self._accepts(snapshot, oldest, lifetime_s):
                continue
            times = {row["id"]: at for row in rows if (at := snapshot.time_of(row["id"])) is not None}
            limit_s = self._sla.age_limit_s(lifetime_s)
            old = {entity: at for entity, at in times.items() if self._age_of(snapshot, at) > limit_s}
            self._flag(result, old)
            newest = max(old.values())  # the likeliest to have moved on
            if not result.is_stale_fallback and read.is_due(
                snapshot, newest, lifetime_s, self._arrived_at, self._sla
            ):
                self.overdue.append(snapshot)
        return judged

    def _age_of(self, snapshot: DecodedSnapshot, observed_at: float) -> float:
        return age_s(observed_at, snapshot.sent_at, snapshot.received_at, self._arrived_at)

    def _accepts(self, snapshot: DecodedSnapshot, observed_at: float, lifetime_s: float) -> bool:
        """Count a reading towards the answer's age and freshness, and say whether it meets the SLA."""
        if lifetime_s == math.inf:
            return True
        age = self._age_of(snapshot, observed_at)
        self._age_s = max(self._age_s, age)
        self._freshness = min(self._freshness, freshness_of(age, lifetime_s))
        return age <= self._sla.age_limit_s(lifetime_s)

    def _flag(self, result: LoadResult, entities: Collection[str]) -> None:
        self._stale = True
        source = result.read.source
        if not result.is_stale_fallback:
            self.stale_at_source.setdefault(source, set()).update(entities)
        reason = _STALE_WHILE_REVALIDATE if result.is_stale_fallback else _STALE_AT_SOURCE
        reason = next((failure.reason for failure in result.failures if failure.source == source), reason)
        self._warn(source.provider, reason, entities)

    def _warn(self, provider: str, reason: str, entities: Collection[str] = ()) -> None:
        listed = self._warnings.setdefault((provider, reason), {})
        for entity in entities:
            if len(listed) == _MAX_ENTITIES_LISTED:
                break
            listed[entity] = None

    @property
    def _results(self) -> list[LoadResult]:
        return [result for results in self._by_type.values() for result in results]

    @property
    def reads(self) -> tuple[Read, ...]:
        return tuple(dict.fromkeys(o.read.hit if o.hit else o.read.miss for o in self._results))

    @property
    def error(self) -> AcocaError | None:
        """Why there can be no answer: every source of some entity type failed, or pacing left one out."""
        for type_name, results in self._by_type.items():
            if type_name in self._pushed_types or any(result.snapshot for result in results):
                # Pacing is the platform's choice, and must not pass for a provider's missing entity.
                results = [result for result in results if result.is_paced_out]
                if not results:
                    continue
            if outage := next((result.outage for result in results if result.outage), None):
                return type(outage)(outage.detail, retry_after_s=outage.retry_after_s)
            failures = [failure for result in results for failure in result.failures]
            if results and all(result.is_rejected for result in results):
                return _rejection(type_name, failures)
            reasons = list(dict.fromkeys(f"{f.source.provider}: {f.reason}" for f in failures))[
                :_MAX_WARNINGS
            ]
            detail = (
                f"No provider of {type_name} answered, and there was no cached value to fall back on "
                f"({'; '.join(reasons)})."
            )
            # A limit is not the consumer's fault, so this is no 429, which would go unbilled.
            if waits_s := [f.retry_after_s for f in failures if f.retry_after_s is not None]:
                return Unavailable(detail, retry_after_s=min(waits_s))
            return (ProvidersTimedOut if all(f.timed_out for f in failures) else ProvidersFailed)(detail)
        return None

    def answer(self, results_json: bytes, baseline_s: float) -> Answer:
        results = self._results
        status: Status = "stale" if self._stale else "partial" if self._lacks_entities else "fresh"
        # A rejected value names no entity, like one that gets a 404, so nothing is missing.
        if not all(result.snapshot or result.is_rejected for result in results):
            status = "partial"
        is_stale_by_choice = (
            status == "stale"
            and not self.stale_at_source
            and any(result.is_stale_fallback for result in results)
        )
        hits = sum(result.hit for result in results)
        cache: CacheOutcome = "hit" if hits == len(results) else "partial" if hits else "miss"
        warnings = [
            AnswerWarning(provider, reason, tuple(listed))
            for (provider, reason), listed in self._warnings.items()
        ]
        return Answer(
            results_json,
            status,
            cache,
            self._age_s,
            self._freshness,
            tuple(warnings[:_MAX_WARNINGS]),
            *call_cost((result.snapshot, result.read) for result in results),
            baseline_s if status == "fresh" or is_stale_by_choice else 0.0,
        )


def _rejection(type_name: str, failures: Sequence[Failure]) -> BadRequest:
    named = [
        f"{f.source.provider}: {f.reason} for {', '.join(repr(v[:_MAX_VALUE_CHARS]) for v in f.source.bound)}"
        for f in failures[:_MAX_VALUES_NAMED]
    ]
    if more := len(failures) - len(named):
        named.append(f"and {more} more")
    return BadRequest(f"The providers of {type_name} rejected every value asked for ({'; '.join(named)}).")
