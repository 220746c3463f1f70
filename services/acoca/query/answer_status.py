"""What an answer may claim about the values that it rests on. No I/O."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence

from acoca.cdql import Evaluation, Row, SubQuery
from acoca.domain.context import Source
from acoca.domain.errors import AcocaError, ProvidersFailed, ProvidersTimedOut, Unavailable
from acoca.domain.freshness import age_s, freshness_of, max_age_s
from acoca.interfaces.agent import Read
from acoca.interfaces.query import Answer, AnswerWarning, CacheOutcome, Status
from acoca.query.decoded_snapshot import DecodedSnapshot
from acoca.query.loader import LoadResult
from acoca.query.merge import NewestWins

_MAX_ENTITIES_LISTED = 100
_MAX_WARNINGS = 50
_OLD_AT_SOURCE = "the source's own reading is older than the SLA allows"
_NOT_WAITED_FOR = "a cached value older than the SLA allows stood in while a new one is retrieved"


class FreshnessCheck:
    """Feed it each sub-query's outcomes.

    `overdue` collects cached parts that a new call could improve on, and `old` the entities whose
    readings are too old although their source answered.
    """

    def __init__(self, arrived_at: float, freshness: float) -> None:
        self._arrived_at = arrived_at
        self._wanted = freshness
        self._age_s = 0.0
        self._freshness = 1.0
        self._stale = False
        self._warnings: dict[tuple[str, str], dict[str, None]] = {}
        self._by_type: dict[str, list[LoadResult]] = {}
        self.overdue: list[DecodedSnapshot] = []
        self.old: dict[Source, set[str]] = {}

    def add(self, sub: SubQuery, outcomes: Sequence[LoadResult], evaluation: Evaluation) -> None:
        used: list[tuple[frozenset[str], Sequence[Row]]] | None = None
        contest = NewestWins([(outcome.supply, outcome.part) for outcome in outcomes if outcome.part])
        for outcome in outcomes:
            self._by_type.setdefault(sub.type.name, []).append(outcome)
            for failure in outcome.failures:
                self._warn(failure.source.provider, failure.reason)
            if (part := outcome.part) is None:
                continue
            for notice in part.notices:
                self._warn(notice.provider, notice.reason)
            if self._depends_on_rows(sub, outcome, part):
                used = evaluation.used(sub) if used is None else used
                judged = self._judge_rows(outcome, part, used, contest)
                # Of an old stand-in, rows that a new reading would have kept may be missing.
                is_doubtful = outcome.stands_in and self._is_too_old(outcome, part)
                provider = outcome.supply.provider
                is_sole = provider.entity or (provider.id is None and part.ids)
                if not is_doubtful and (judged or sub.uses_age or is_sole):
                    continue
            # With no row to go by, the answer still rests on which entities the source had.
            if not self._accepts(part, part.observed_at, outcome.supply.lifetime_s):
                self._flag(outcome, part.ids)

    def _depends_on_rows(self, sub: SubQuery, outcome: LoadResult, part: DecodedSnapshot) -> bool:
        supply = outcome.supply
        if not supply.attributes or supply.lifetime_s == math.inf:
            return False
        return self._is_too_old(outcome, part) or sub.uses_age or bool(part.row_times)

    def _is_too_old(self, outcome: LoadResult, part: DecodedSnapshot) -> bool:
        return self._age_of(part, part.observed_at) > max_age_s(outcome.supply.lifetime_s, self._wanted)

    def _judge_rows(
        self,
        outcome: LoadResult,
        part: DecodedSnapshot,
        used: list[tuple[frozenset[str], Sequence[Row]]],
        contest: NewestWins,
    ) -> bool:
        """False if none of the part's changing values was used, or gave way to another part's newer one."""
        supply, judged = outcome.supply, False
        if contest.is_contested(supply, part):
            judged = any(
                attributes & supply.attributes and any(part.time_of(row["id"]) is not None for row in rows)
                for attributes, rows in used
            )
            used = contest.share_of(supply, part, used)
        for attributes, rows in used:
            lifetimes_s = (part.lifetime_s(supply.provider, name) for name in attributes & supply.attributes)
            lifetime_s = min(lifetimes_s, default=math.inf)
            if lifetime_s == math.inf:
                continue
            times = {row["id"]: at for row in rows if (at := part.time_of(row["id"])) is not None}
            if not times:
                continue
            judged = True
            if self._accepts(part, min(times.values()), lifetime_s):
                continue
            limit_s = max_age_s(lifetime_s, self._wanted)
            old = {entity: at for entity, at in times.items() if self._age_of(part, at) > limit_s}
            self._flag(outcome, old)
            newest = max(old.values())  # the likeliest to have moved on
            if not outcome.stands_in and supply.is_due(
                part, newest, lifetime_s, self._arrived_at, self._wanted
            ):
                self.overdue.append(part)
        return judged

    def _age_of(self, part: DecodedSnapshot, observed_at: float) -> float:
        return age_s(observed_at, part.sent_at, part.received_at, self._arrived_at)

    def _accepts(self, part: DecodedSnapshot, observed_at: float, lifetime_s: float) -> bool:
        """Count a reading towards the answer's age and freshness, and say whether it meets the SLA."""
        if lifetime_s == math.inf:
            return True
        age = self._age_of(part, observed_at)
        self._age_s = max(self._age_s, age)
        self._freshness = min(self._freshness, freshness_of(age, lifetime_s))
        return age <= max_age_s(lifetime_s, self._wanted)

    def _flag(self, outcome: LoadResult, entities: Collection[str]) -> None:
        self._stale = True
        source = outcome.supply.source
        if not outcome.stands_in:
            self.old.setdefault(source, set()).update(entities)
        reason = _NOT_WAITED_FOR if outcome.stands_in else _OLD_AT_SOURCE
        reason = next((failure.reason for failure in outcome.failures if failure.source == source), reason)
        listed = self._warn(source.provider, reason)
        for entity in entities:
            if len(listed) == _MAX_ENTITIES_LISTED:
                break
            listed[entity] = None

    def _warn(self, provider: str, reason: str) -> dict[str, None]:
        return self._warnings.setdefault((provider, reason), {})

    @property
    def _outcomes(self) -> list[LoadResult]:
        return [outcome for outcomes in self._by_type.values() for outcome in outcomes]

    @property
    def reads(self) -> tuple[Read, ...]:
        return tuple(dict.fromkeys(o.supply.hit if o.hit else o.supply.miss for o in self._outcomes))

    @property
    def error(self) -> AcocaError | None:
        """Why there can be no answer: of some type, nothing came."""
        for type_name, outcomes in self._by_type.items():
            if any(outcome.part for outcome in outcomes):
                continue
            if outage := next((outcome.outage for outcome in outcomes if outcome.outage), None):
                return type(outage)(outage.detail, retry_after_s=outage.retry_after_s)
            failures = [failure for outcome in outcomes for failure in outcome.failures]
            reasons = list(dict.fromkeys(f"{f.source.provider}: {f.reason}" for f in failures))[
                :_MAX_WARNINGS
            ]
            detail = f"No provider of {type_name} answered, and nothing stood in ({'; '.join(reasons)})."
            # A limit is not the consumer's fault, so this is no 429, which would go unbilled.
            if waits_s := [f.retry_after_s for f in failures if f.retry_after_s is not None]:
                return Unavailable(detail, retry_after_s=min(waits_s))
            return (ProvidersTimedOut if all(f.timed_out for f in failures) else ProvidersFailed)(detail)
        return None

    def answer(self, results_json: bytes) -> Answer:
        outcomes = self._outcomes
        status: Status = "stale" if self._stale else "fresh"
        if not all(outcome.part for outcome in outcomes):
            status = "partial"
        hits = sum(outcome.hit for outcome in outcomes)
        cache: CacheOutcome = "hit" if hits == len(outcomes) else "partial" if hits else "miss"
        warnings = [
            AnswerWarning(provider, reason, tuple(listed))
            for (provider, reason), listed in self._warnings.items()
        ]
        costs_micros = {outcome.supply.source: outcome.supply.provider.cost_micros for outcome in outcomes}
        return Answer(
            results_json,
            status,
            cache,
            self._age_s,
            self._freshness,
            tuple(warnings[:_MAX_WARNINGS]),
            sum(costs_micros.values()),
        )
