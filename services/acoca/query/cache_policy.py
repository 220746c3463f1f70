"""The caching decisions of one query: which snapshot will do, and what to ask for if none will. No I/O."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from acoca.config import Sla
from acoca.domain.clock import Clock
from acoca.domain.context import Source
from acoca.domain.freshness import LEARNT_LIFETIMES_S, age_s, is_from_the_future
from acoca.interfaces.resolver import CallDecision, Failure, FetchRequest
from acoca.interfaces.storage import CacheLookup
from acoca.query.decoded_snapshot import DecodedSnapshot
from acoca.query.load_result import LoadResult, LoadState
from acoca.query.near_cache import NearCache
from acoca.query.source_reads import Requirement, SourceRead


class CachePolicy:
    """Applies one query's SLA to the snapshots in this process: the near cache's, and those it fetched."""

    def __init__(
        self,
        near: NearCache,
        clock: Clock,
        *,
        sla_name: str,
        sla: Sla,
        arrived_at: float,
        caching: bool,
        consumer: str = "",
    ) -> None:
        self._near = near
        self._clock = clock
        self.sla_name = sla_name
        self.sla = sla
        self.arrived_at = arrived_at
        self.caching = caching
        self.consumer = consumer
        self._fetched: dict[Source, DecodedSnapshot] = {}
        self._rejected_sent_at: dict[Source, float] = {}

    def max_age_s(self, read: SourceRead) -> float:
        return self.sla.age_limit_s(read.lifetime_s)

    def is_fresh(self, read: SourceRead, snapshot: DecodedSnapshot, observed_at: float) -> bool:
        """Whether a reading of `snapshot` that was taken at `observed_at` meets the SLA."""
        age = age_s(observed_at, snapshot.sent_at, snapshot.received_at, self.arrived_at)
        return age <= self.max_age_s(read)

    def cached(self, source: Source) -> DecodedSnapshot | None:
        """The near cache's snapshot, however old. One from the future has no known age, and is dropped."""
        snapshot = self._near.get(source)
        if snapshot and is_from_the_future(snapshot.received_at, self._clock()):
            self._near.forget(source)
            return None
        return snapshot

    def usable(self, requirement: Requirement) -> LoadResult | None:
        """What meets the requirement without a fetch, or None on a miss."""
        results = [result for read in requirement if (result := self._usable(read))]
        return max(results, key=self._preference) if len(results) > 1 else next(iter(results), None)

    def stale_fallback(self, requirement: Requirement) -> tuple[SourceRead, DecodedSnapshot] | None:
        """The newest cached alternative that is no more than the SLA's `max_stale` past its age limit."""
        candidates = [
            (read, snapshot)
            for alternative in requirement
            if (snapshot := self.cached(alternative.source))
            and (read := alternative.with_learnt_lifetime(snapshot)).attributes <= snapshot.attributes
            and self.arrived_at - snapshot.observed_at <= self.max_age_s(read) + self.sla.max_stale_s
        ]
        return max(candidates, key=lambda pair: pair[1].stamp, default=None)

    def cache_lookup(self, read: SourceRead) -> CacheLookup:
        """What to ask cache memory for: anything newer than the near cache's, even if only as a fallback."""
        cached = self.cached(read.source)
        if cached and read.attributes <= cached.attributes:
            sent_after = cached.sent_at
        else:
            longest_s = max(read.lifetime_s, LEARNT_LIFETIMES_S[-1] if read.learns else 0.0)
            sent_after = self.arrived_at - self.sla.age_limit_s(longest_s) - self.sla.max_stale_s
        return CacheLookup(read.source, read.hit.attributes, max(0.0, sent_after))

    def fetch_request(
        self, requirement: Requirement, decisions: Mapping[Source, CallDecision]
    ) -> FetchRequest:
        """What to ask the resolver for: a snapshot within the age limit, and newer than any cached."""
        sent_after = max(0.0, self.arrived_at - min(map(self.max_age_s, requirement)))
        for read in requirement:
            if (cached := self.cached(read.source)) and read.attributes <= cached.attributes:
                sent_after = max(sent_after, cached.sent_at)
        sources = tuple(read.source for read in requirement)
        decided = tuple(decisions[source] for source in sources if source in decisions)
        return FetchRequest(
            sources,
            self.arrived_at,
            sent_after,
            self.arrived_at + self.sla.deadline_s,
            decided,
            self.consumer,
        )

    def accept_fetched(
        self, read: SourceRead, snapshot: DecodedSnapshot, failures: tuple[Failure, ...]
    ) -> LoadResult:
        """Keeps the snapshot for the rest of the query, since the cache may not admit it."""
        self._fetched[snapshot.source] = snapshot
        return self._result(read, snapshot, failures)

    def reject(self, snapshots: Iterable[DecodedSnapshot]) -> set[Source]:
        """From now on only later snapshots are `usable`. Returns the sources for which that is a change."""
        rejected = {
            snapshot.source: snapshot.sent_at for snapshot in snapshots if not self._is_rejected(snapshot)
        }
        self._rejected_sent_at |= rejected
        return set(rejected)

    def _is_rejected(self, snapshot: DecodedSnapshot) -> bool:
        return snapshot.sent_at <= self._rejected_sent_at.get(snapshot.source, -1.0)

    def _usable(self, read: SourceRead) -> LoadResult | None:
        latest = self._fetched.get(read.source) or self.cached(read.source)
        for snapshot in (latest, self._near.out_of_order_reply(read.source)):
            if (
                snapshot
                and not self._is_rejected(snapshot)
                and read.with_learnt_lifetime(snapshot).is_served_by(snapshot, self.arrived_at, self.sla)
            ):
                return self._result(read, snapshot)
        return None

    def _preference(self, result: LoadResult) -> tuple[bool, float]:
        """The cheapest fresh alternative, since the agent refreshes whichever is read; or else the newest."""
        read, snapshot = result.read, result.snapshot
        assert snapshot is not None
        if self.is_fresh(read, snapshot, min(snapshot.row_times, default=snapshot.observed_at)):
            return True, -read.cost_micros
        return False, snapshot.observed_at

    def _result(
        self, read: SourceRead, snapshot: DecodedSnapshot, failures: tuple[Failure, ...] = ()
    ) -> LoadResult:
        was_cached = self.caching and snapshot.received_at < self.arrived_at
        state = LoadState.HIT if was_cached else LoadState.FETCHED
        fallback = self.stale_fallback((read,))
        read = read.with_learnt_lifetime(snapshot)
        # If the source's time has gone backwards, its stale reply gives way to the newer cached reading.
        if (
            fallback
            and fallback[1].observed_at > snapshot.observed_at
            and not self.is_fresh(read, snapshot, snapshot.observed_at)
        ):
            read, snapshot = fallback
        return LoadResult(read, snapshot, state, failures)
