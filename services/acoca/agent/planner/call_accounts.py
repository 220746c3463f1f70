"""How a source's queries and calls are counted in an allowance: its own, or that of its batch. No I/O."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

from acoca.agent.planner.allowance import Allowance
from acoca.agent.planner.batches import BatchGroup
from acoca.agent.planner.source_state import SourceState
from acoca.interfaces.agent import Demand


class CallAccount(Protocol):
    """One source's access to the allowance from which it is refreshed ahead."""

    def add_queries(self, queries: Demand, cover_s: float) -> None:
        """Credits the calls that they would have made, if a retrieval serves them for `cover_s`."""

    def add_begun(self, refreshes: int) -> None:
        """Charges ordered refreshes as they begin, in case they should fail."""

    def add_retrieval(self, *, was_ordered: bool) -> None:
        """Counts a retrieval that has succeeded. One that `was_ordered` has been through `add_begun`."""

    def can_refresh(self) -> bool: ...


@dataclass(slots=True)
class OwnAccount:
    """Implements `CallAccount` for a source that takes a call to itself. `pool` is its provider's."""

    allowance: Allowance
    pool: Allowance

    def add_queries(self, queries: Demand, cover_s: float) -> None:
        self.allowance.add_queries(queries.count, queries.first_at, queries.last_at, cover_s, self.pool)

    def add_begun(self, refreshes: int) -> None:
        for _ in range(refreshes):
            self.allowance.add_call()

    def add_retrieval(self, *, was_ordered: bool) -> None:
        if not was_ordered:
            self.allowance.add_call()

    def can_refresh(self) -> bool:
        return self.allowance.can_refresh(self.pool)


@dataclass(slots=True)
class BatchAccount:
    """Implements `CallAccount` for a source that shares its calls."""

    batch: BatchGroup
    state: SourceState

    def add_queries(self, queries: Demand, cover_s: float) -> None:
        self.batch.add_queries(self.state, queries, cover_s)

    def add_begun(self, refreshes: int) -> None:
        self.batch.charge(refreshes / self.batch.rule.size)

    def add_retrieval(self, *, was_ordered: bool) -> None:
        if was_ordered:  # The batch has been charged the whole call by now, so the share is given back.
            self.batch.charge(-1 / self.batch.rule.size)

    def can_refresh(self) -> bool:
        return self.batch.can_refresh
