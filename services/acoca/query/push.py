"""Support for push queries: their delivery terms, and when to evaluate them next. No I/O."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING

import msgspec

from acoca.cdql import parse_push
from acoca.config import Limits, Sla
from acoca.domain.errors import QueryError
from acoca.domain.freshness import worth_asking_at
from acoca.interfaces.query import Answer, PushEvaluation, PushTerms, QueryRequest, SourceVersion
from acoca.query.load_result import LoadResult

if TYPE_CHECKING:
    from acoca.query.pushed.step import PushedStep


def not_a_pull() -> QueryError:
    return QueryError(
        "This is a push query. Send it to POST /v1/subscriptions, or ask once with 'pull (…) define …'.",
        line=1,
        column=1,
    )


def not_a_push() -> QueryError:
    return QueryError(
        "This is a pull query. Send it to POST /v1/query, or subscribe with "
        "'push (…) when CONDITION define …'.",
        line=1,
        column=1,
    )


def push_terms_of(request: QueryRequest, limits: Limits) -> PushTerms:
    push = parse_push(request.text, limits, msgspec.json.decode(request.params_json or b"{}"))
    return PushTerms(push.every_s, push.until_at(request.arrived_at), push.callback_url)


def push_evaluation_of(
    answer: Answer,
    triggered: bool,
    results: Iterable[LoadResult],
    sla: Sla,
    arrived_at: float,
    pushed: Iterable[PushedStep] = (),
) -> PushEvaluation:
    versions = {}
    due_at, has_every_source, fresh_until, is_cut_short = math.inf, True, math.inf, False
    for result in results:
        snapshot = result.snapshot
        versions[result.read.source] = snapshot.sent_at if snapshot else 0.0
        due_at = min(due_at, _due_at(result, answer, sla, arrived_at))
        fresh_until = min(fresh_until, _fresh_until(result, answer, sla, arrived_at))
        has_every_source &= bool(snapshot or result.is_rejected)
        is_cut_short |= bool(snapshot and snapshot.is_partial)
    inputs = [SourceVersion(*pair) for pair in versions.items()]
    for step in pushed:
        inputs += step.versions
        due_at = min(due_at, arrived_at if step.faults else step.due_at)
        fresh_until = min(fresh_until, step.due_at)
        has_every_source &= not step.faults
    return PushEvaluation(answer, triggered, inputs, due_at, has_every_source, fresh_until, is_cut_short)


def _fresh_until(result: LoadResult, answer: Answer, sla: Sla, arrived_at: float) -> float:
    snapshot, lifetime_s = result.snapshot, result.read.lifetime_s
    if snapshot is None or lifetime_s == math.inf:
        return math.inf
    # Which of its rows were used is not known here, but none of them is older than the answer.
    observed_at = arrived_at - answer.age_s if snapshot.row_times else snapshot.observed_at
    return observed_at + sla.age_limit_s(lifetime_s)


def _due_at(result: LoadResult, answer: Answer, sla: Sla, arrived_at: float) -> float:
    snapshot, read = result.snapshot, result.read
    if snapshot is None:
        return arrived_at
    if read.lifetime_s == math.inf:
        return math.inf
    limit_s = sla.age_limit_s(read.lifetime_s)
    observed_at = snapshot.observed_at
    if (
        snapshot.row_times and answer.age_s < limit_s
    ):  # the oldest row that was used expires before the newest
        observed_at = min(observed_at, arrived_at - answer.age_s)
    return worth_asking_at(
        observed_at,
        snapshot.sent_at,
        limit_s=limit_s,
        lifetime_s=read.lifetime_s,
        sampling_s=read.provider.sampling_s,
    )
