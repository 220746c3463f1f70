"""The interface of the query service, as the gateway and subscriptions use it."""

from __future__ import annotations

from typing import Literal, Protocol

from msgspec import Struct

from acoca.domain.context import Source
from acoca.domain.money import Micros
from acoca.interfaces.proxy import Invalidation, ProxyAnswer, ProxyRequest

Status = Literal["fresh", "stale", "partial"]
CacheOutcome = Literal["hit", "partial", "miss"]


class QueryRequest(Struct, frozen=True):
    """A query that the gateway has admitted.

    `params_json` is a JSON object, or empty. `sla` is one that the gateway has already allowed.
    """

    text: str
    params_json: bytes
    sla: str
    arrived_at: float
    request_id: str = ""
    site: str = ""
    every_s: float = 0.0
    """The period on which a subscription asks this, if it has one."""
    consumer: str = ""
    """Who asks, or whose subscription it is."""


class AnswerWarning(Struct, frozen=True, omit_defaults=True):
    """One of an answer's warnings."""

    provider: str
    reason: str
    entities: tuple[str, ...] = ()


class Answer(Struct, frozen=True):
    """A query's results, with their status and age.

    `uncached_cost_micros` is what the sources that it read would have cost, had each been called once.

    The baseline is the same query without a cache: its calls, every page included, their cost, and how long
    a fresh answer would have taken. `baseline_s` is 0 if that answer would not have been fresh either.
    """

    results_json: bytes
    status: Status
    cache: CacheOutcome
    age_s: float
    freshness: float
    warnings: tuple[AnswerWarning, ...] = ()
    uncached_cost_micros: Micros = 0
    baseline_calls: int = 0
    baseline_cost_micros: Micros = 0
    baseline_s: float = 0.0


class PlannedRead(Struct, frozen=True):
    """A source that a query would read, or the cheapest of several that are alternatives.

    `age_s` is None if it is not cached. `cost_micros` is one request's, and is paid only if `calls`.
    """

    source: Source
    alternatives: tuple[str, ...]
    attributes: tuple[str, ...]
    max_age_s: float
    age_s: float | None
    calls: bool
    cost_micros: Micros


class PlannedStep(Struct, frozen=True):
    """One sub-query in an EXPLAIN.

    Unless `settled`, the reads depend on values that are not cached, and may turn out otherwise.
    """

    alias: str
    type: str
    waits_for: tuple[str, ...]
    settled: bool
    reads: list[PlannedRead]


class PushTerms(Struct, frozen=True):
    """A push query's `every`, `until` and callback."""

    every_s: float | None
    until_at: float | None
    callback_url: str | None


class SourceVersion(Struct, frozen=True):
    """A source, and when one of its snapshots was asked for: 0 if there was none."""

    source: Source
    sent_at: float


class PushEvaluation(Struct, frozen=True):
    """One evaluation of a push query. `triggered` is whether its `when` holds.

    From `due_at`, which may be infinite, some value is too old for the SLA and worth asking for again.
    `has_every_source` is whether all of them answered, though the answer may still be partial.
    Every value surely meets the SLA until `fresh_until`, which may be infinite too.
    `is_cut_short` is whether a source gave only part of its list, which the status `stale` does not show.
    """

    answer: Answer
    triggered: bool
    inputs: list[SourceVersion]
    due_at: float
    has_every_source: bool = False
    fresh_until: float = 0.0
    is_cut_short: bool = False


class Refreshes(Struct, frozen=True):
    """The snapshots cached after a cursor. `complete` is false if some were missed.

    `degraded` is as in `Changes`.
    """

    cursor: str
    complete: bool
    inputs: list[SourceVersion]
    degraded: bool = False


class QueryExecution(Protocol):
    async def execute(self, question: QueryRequest) -> Answer:
        """Raises `QueryError`, `ProvidersFailed` or `Unavailable`."""

    async def proxy(self, question: QueryRequest, request: ProxyRequest) -> ProxyAnswer:
        """As `execute`, for a request to a proxy. `question` has no text: it says who asks, and when."""

    async def invalidate(self, write: Invalidation) -> None:
        """From now on, no replica serves an earlier reply for these URLs."""

    async def explain(self, question: QueryRequest) -> list[PlannedStep]:
        """What answering it now would take. No provider is called, and it does not count as demand."""

    async def push_terms(self, question: QueryRequest) -> PushTerms:
        """Checks a push query as `explain` would. Its `until` counts from the request's arrival."""

    async def sample(self, question: QueryRequest) -> PushEvaluation:
        """As `execute`, for a push query."""

    async def refreshes(self, cursor: str, wait_s: float) -> Refreshes:
        """Snapshots cached after `cursor`, as `CacheMemory.changes`. The next `sample` here reads them."""
