"""The interface of the resolver, which retrieves from providers."""

from __future__ import annotations

from typing import Literal, Protocol

from msgspec import Struct

from acoca.domain.context import Snapshot, Source
from acoca.domain.money import Micros
from acoca.interfaces.ingest import IngestMessage, IngestReceipt
from acoca.interfaces.proxy import Chunk, Invalidation, ProxyReply, ProxyRequest

ProviderState = Literal["healthy", "failing", "backing-off", "limited"]


class CallDecision(Struct, frozen=True):
    """Whether a miss is worth one of a paced provider's calls. If not, about when to ask again."""

    source: Source
    allowed: bool
    retry_after_s: float = 0.0


class Cause(Struct, frozen=True):
    """A consumer for whose sake a request is made. The cost is split in proportion to `weight`.

    One that `is_waiting` has asked since the last retrieval, so it may carry another's share.
    """

    consumer: str
    weight: float = 1.0
    is_waiting: bool = True


class FetchRequest(Struct, frozen=True):
    """A query's miss. `sources` are alternatives: any one of them will do.

    A retrieval that has already ended serves it if it ended after `arrived_at` or began after
    `sent_after`. `deadline_at` guides the choice among alternatives, and is no time-out.
    """

    sources: tuple[Source, ...]
    arrived_at: float
    sent_after: float
    deadline_at: float
    decisions: tuple[CallDecision, ...] = ()
    """The agent's, for paced sources. One without a decision is paced evenly."""
    consumer: str = ""
    """Who causes the retrieval, if this starts one."""
    free_only: bool = False
    """It may join a retrieval or call a free provider, and no more."""

    def decision_on(self, source: Source) -> CallDecision | None:
        return next((decision for decision in self.decisions if decision.source == source), None)


class Failure(Struct, frozen=True):
    """A source that could not be retrieved.

    `reason` is shown to consumers, so it holds no URL, header or other secret.

    `retry_after_s` is set if the provider is not at fault: its `rate_limit` or `budget` forbade the call.
    """

    source: Source
    reason: str
    timed_out: bool = False
    retry_after_s: float | None = None
    rejected: bool = False
    """The provider rejected the source's bound values, which is the asker's mistake."""
    starter_only: bool = False
    """It concerns the consumer that started the retrieval. Another that had joined may start its own."""
    over_budget: bool = False
    """That consumer's `budget` forbade the call."""


class Resolution(Struct, frozen=True):
    """The result of a `FetchRequest`. With no snapshot, there is a failure for every alternative."""

    snapshot: Snapshot | None
    failures: tuple[Failure, ...] = ()


class Forwarded(Struct, frozen=True):
    """The result of a request to a proxy's API.

    `snapshot` has the reply if it may be stored. `reply` is for this client alone, and is absent if it shared
    another's snapshot or none came. `failure` is set if the API is at fault or was not called. `is_error`
    covers GraphQL's errors too. `api_status` is what the API answered, such as 304, or 0.
    """

    snapshot: Snapshot | None = None
    reply: ProxyReply | None = None
    failure: Failure | None = None
    is_error: bool = False
    is_collapsed: bool = False
    api_status: int = 0
    was_sent: bool = False


class ProviderHealth(Struct, frozen=True):
    """One provider as one resolver has seen it, since it started or the provider's mapping changed.

    `requests` counts HTTP requests and `failures` retrievals. The latencies are the median and the 95th
    percentile of recent retrievals. What is left of a limit holds for all resolvers together, and is
    None without that limit or while the records are unavailable. `lifetimes_s` has the `auto` attributes.
    `unrecorded` counts its readings that were left out of history. `records_failing` says that the
    resolver's writes to history or the other records are failing.

    A pushed provider has `entities`, and counts `messages` and the `readings` that were accepted. Its
    `failures` are the messages that were refused, whole or in part.
    """

    provider: str
    state: ProviderState
    requests: int = 0
    failures: int = 0
    last_failure: str | None = None
    last_failure_at: float | None = None
    last_success_at: float | None = None
    typical_latency_s: float | None = None
    high_latency_s: float | None = None
    requests_left: int | None = None
    budget_left_micros: Micros | None = None
    lifetimes_s: dict[str, float] = {}
    unrecorded: int = 0
    records_failing: bool = False
    messages: int = 0
    readings: int = 0
    entities: int | None = None
    failing_since: float | None = None
    recent_retrievals: int = 0
    recent_failures: int = 0
    """These three are set while its failures go on, and count the last 20 retrievals at most."""


class ProviderCounters(Struct, frozen=True):
    """The counts of `ProviderHealth`, in one resolver. `resolver` is a name that no other process has had."""

    resolver: str
    provider: str
    requests: int
    failures: int
    unrecorded: int
    messages: int = 0
    readings: int = 0


class Release(Struct, frozen=True):
    """Calls that a limit's sliding window gives back `at` that time."""

    at: float
    calls: int


class LimitUsage(Struct, frozen=True):
    """One limit of one provider, as all resolvers share it, counted in whole retrievals.

    `key` is `rate_limit` or `budget`, which allows `calls` in any `period_s`. `releases` are soonest first.
    """

    provider: str
    key: str
    calls: int
    period_s: float
    left: int
    releases: tuple[Release, ...] = ()


class Resolver(Protocol):
    async def resolve(self, need: FetchRequest) -> Resolution:
        """Join the retrievals in flight, or start one. It goes on if the caller hangs up.

        Raises `Unavailable` if the retrieval cannot be billed.
        """

    async def refresh(self, source: Source, unless_sent_after: float, causes: tuple[Cause, ...]) -> float:
        """Start a retrieval, even beside one in flight, and return without waiting for it.

        None is started if one began after `unless_sent_after`, while the provider's circuit is open, or
        if its limits or the budgets of `causes` have no room to spare. Returns when the source's latest
        retrieval began, or 0 if none is known.
        """

    async def forward(self, need: FetchRequest, request: ProxyRequest, held: ProxyReply | None) -> Forwarded:
        """As `resolve`, for a request to a proxy. `held` is the cached reply, which may be revalidated."""

    async def read_stream(self, source: Source, stream: str) -> Chunk:
        """The next part of a reply to `source`. Raises `ProvidersFailed` if the reply is cut off."""

    async def close_stream(self, source: Source, stream: str) -> None:
        """Drop a reply that will not be read to its end."""

    async def invalidate(self, write: Invalidation) -> None:
        """From now on, no request for these URLs joins an earlier retrieval, in any resolver."""

    async def ingest(self, message: IngestMessage) -> IngestReceipt:
        """Returns once the readings that it accepts are durable, and any query will see them.

        After `TooManyRequests` or `Unavailable`, the message should be sent again. Any other error is final,
        and is counted in the provider's health as those are.
        """

    async def check_budget(self, consumer: str, cost_micros: Micros) -> None:
        """Raises `TooManyRequests` if the consumer's budget has less left. Nothing is reserved."""

    async def health(self) -> list[ProviderHealth]:
        """Every provider that has a URL or `ingest`, in the order of the configuration."""

    async def counters(self) -> list[ProviderCounters]:
        """For every provider that has a URL or `ingest`, from each resolver that answers."""

    async def limits(self) -> list[LimitUsage]:
        """Every limit whose usage can be read at the moment."""
