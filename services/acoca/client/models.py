"""The client's response models. Fields that a later platform adds are ignored."""

from __future__ import annotations

import json
from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal
from typing import Any

import msgspec

UNREADABLE = (ValueError, LookupError, TypeError, RecursionError, msgspec.ValidationError)
"""What the readers raise for a body of another shape."""


@dataclass(frozen=True, slots=True)
class AnswerWarning:
    provider: str
    reason: str
    entities: tuple[str, ...] = ()


@dataclass(frozen=True, slots=True)
class Meta:
    """`status` is fresh, stale or partial, and `cache` hit, partial or miss. Durations are in seconds.

    `at` is when the answer was made, or None from a platform that does not say.
    """

    status: str
    cache: str
    age: float
    freshness: float
    valid: bool
    sla: str
    elapsed: float
    warnings: tuple[AnswerWarning, ...]
    at: datetime | None = None


@dataclass(frozen=True, slots=True)
class Answer:
    """`results` has the rows of each pulled alias and the value of each function. `raw` is the whole JSON."""

    results: dict[str, Any]
    meta: Meta
    raw: dict[str, Any] = field(repr=False)


@dataclass(frozen=True, slots=True)
class Event:
    """A notification. `id` counts from 1 within its subscription."""

    subscription: str
    id: int
    answer: Answer


@dataclass(frozen=True, slots=True)
class Receipt:
    """What became of the readings in a message. Those `ignored` were duplicates, or older than the held."""

    accepted: int
    ignored: int
    rejected: int
    warnings: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class _Sums:
    queries: int
    valid: int
    earnings: Decimal
    penalties: Decimal
    retrievals: int
    retrieval_cost: Decimal
    cache_cost: Decimal
    return_: Decimal


@dataclass(frozen=True, slots=True)
class LedgerRow(_Sums):
    """A key is None if it was not asked for, or if the row's charges have none."""

    start: datetime | None = None
    consumer: str | None = None
    provider: str | None = None
    sla: str | None = None
    caused_retrievals: int = 0
    caused_cost: Decimal = Decimal(0)


@dataclass(frozen=True, slots=True)
class Ledger(_Sums):
    """Money is exact. There are `rows` only with `by` or `bucket`."""

    rows: tuple[LedgerRow, ...] = ()
    caused_retrievals: int = 0
    caused_cost: Decimal = Decimal(0)


def read_answer(body: bytes) -> Answer:
    document = json.loads(body)
    return Answer({**document["results"]}, msgspec.convert(document["meta"], Meta), document)


def read_ledger(body: bytes) -> Ledger:
    def with_python_name(sums: dict[str, Any]) -> dict[str, Any]:
        return sums | {"return_": sums.get("return")}

    return msgspec.convert(json.loads(body, parse_float=Decimal, object_hook=with_python_name), Ledger)


def read_receipt(body: bytes) -> Receipt:
    return msgspec.json.decode(body, type=Receipt)


def read_subscription(body: bytes) -> tuple[str, str | None]:
    """Its id and its secret."""
    document = json.loads(body)
    return document["id"], document["secret"]
