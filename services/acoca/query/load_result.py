"""The result of looking up or fetching one requirement."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum, auto

from acoca.domain.errors import Unavailable
from acoca.interfaces.resolver import Failure
from acoca.query.decoded_snapshot import DecodedSnapshot
from acoca.query.source_reads import SourceRead


class LoadState(Enum):
    """Where a snapshot came from. Whether its readings are fresh is judged later, after evaluation."""

    HIT = auto()
    """It was cached before the query arrived."""
    FETCHED = auto()
    """It came from the provider, for this query or for one that ran at the same time."""
    STALE_WHILE_REVALIDATE = auto()
    """Under `on_miss: stale`: an expired snapshot is used while a new one is fetched in the background."""
    STALE_IF_ERROR = auto()
    """The fetch failed, and an expired snapshot is used instead."""
    FAILED = auto()
    """The fetch failed, and there is no snapshot to fall back on."""


@dataclass(frozen=True, slots=True)
class LoadResult:
    """The alternative that met a requirement, and its snapshot, which is None only if it `FAILED`.

    The snapshot has the values that the read asked for, where its source has rounded ones.
    """

    read: SourceRead
    snapshot: DecodedSnapshot | None
    state: LoadState
    failures: tuple[Failure, ...] = ()
    outage: Unavailable | None = None

    def __post_init__(self) -> None:
        if self.read.asked and self.snapshot:
            object.__setattr__(self, "snapshot", self.read.as_asked(self.snapshot))

    @property
    def hit(self) -> bool:
        return self.state is LoadState.HIT

    @property
    def is_stale_fallback(self) -> bool:
        return self.state in (LoadState.STALE_WHILE_REVALIDATE, LoadState.STALE_IF_ERROR)

    @property
    def is_rejected(self) -> bool:
        """Whether there is nothing only because every provider asked rejected the bound values."""
        return self.snapshot is None and bool(self.failures) and all(each.rejected for each in self.failures)

    @property
    def is_paced_out(self) -> bool:
        """Whether there is nothing only because a paced provider had no call to spare."""
        is_limited = any(each.retry_after_s is not None for each in self.failures)
        return self.snapshot is None and self.read.provider.pace and is_limited
