"""A billed answer and its JSON, which is the same in a query's response and in a notification."""

from __future__ import annotations

from datetime import UTC, datetime
from typing import Annotated

import msgspec
from msgspec import Meta, Raw, Struct

from acoca.interfaces.query import Answer, AnswerWarning, CacheOutcome, Status

_MILLION = 1e6  # round(x, 6) goes by way of decimal digits, and takes five times as long
_encode = msgspec.json.Encoder().encode


class BilledAnswer(Struct, frozen=True):
    """An answer, and how it was judged against its SLA."""

    answer: Answer
    valid: bool
    elapsed_s: float
    at: float


class AnswerMeta(Struct):
    status: Annotated[Status, Meta(description="Whether every value used meets the SLA.")]
    cache: CacheOutcome
    age: Annotated[float, Meta(description="Seconds; the worst among the values used.")]
    freshness: Annotated[float, Meta(description="1 - age / lifetime; the worst among the values used.")]
    valid: Annotated[bool, Meta(description="Fresh and within the deadline, so billed at the price.")]
    sla: str
    elapsed: Annotated[float, Meta(description="Seconds from the query's arrival to its answer.")]
    warnings: tuple[AnswerWarning, ...]
    at: Annotated[datetime, Meta(description="When it was made. `age` and `status` are as of then.")]


class QueryReply(Struct):
    results: Annotated[
        Raw,
        Meta(
            description="Rows under each pulled alias, and a value under each pulled function's name.",
            extra_json_schema={"type": "object"},
        ),
    ]
    meta: AnswerMeta


def encode_answer(billed: BilledAnswer, sla_name: str) -> bytes:
    answer = billed.answer
    meta = AnswerMeta(
        answer.status,
        answer.cache,
        round(answer.age_s * _MILLION) / _MILLION,
        round(answer.freshness * _MILLION) / _MILLION,
        billed.valid,
        sla_name,
        round(billed.elapsed_s * _MILLION) / _MILLION,
        answer.warnings,
        datetime.fromtimestamp(billed.at, UTC),
    )
    return _encode(QueryReply(Raw(answer.results_json), meta))


def with_time(body: bytes, at: float) -> bytes:
    """A stored answer, with `meta.at` added if it is from a version whose `meta` ended with `warnings`."""
    if not body.endswith(b"]}}"):
        return body
    return b'%b,"at":%b}}' % (body[:-2], _encode(datetime.fromtimestamp(at, UTC)))
