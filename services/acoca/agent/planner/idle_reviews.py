"""A timer heap for planning again the sources that nobody is asking for."""

from __future__ import annotations

import heapq
import math
from collections.abc import Mapping

from acoca.agent.planner.source_state import SourceState
from acoca.domain.context import Source

_SLACK_ENTRIES = 1_000


class IdleReviews:
    """Every query puts its source's review off. That moves nothing in the heap until the old time comes."""

    def __init__(self, states: Mapping[Source, SourceState]) -> None:
        self._states = states
        self._heap: list[tuple[float, Source]] = []  # by name, so that it keeps no forgotten source alive

    @property
    def next_at(self) -> float:
        return self._heap[0][0] if self._heap else math.inf

    def set(self, state: SourceState, at: float) -> None:
        state.review_at = at
        if at < state.queued_for:
            state.queued_for = at
            heapq.heappush(self._heap, (at, state.source))
            if len(self._heap) > 2 * len(self._states) + _SLACK_ENTRIES:
                self._heap = [entry for entry in self._heap if self._awaiting(*entry)]
                heapq.heapify(self._heap)

    def due(self, now: float) -> list[SourceState]:
        due = []
        while self._heap and self._heap[0][0] <= now:
            if state := self._awaiting(*heapq.heappop(self._heap)):
                state.queued_for = math.inf
                if state.review_at <= now:
                    due.append(state)
                else:
                    self.set(state, state.review_at)
        return due

    def _awaiting(self, at: float, source: Source) -> SourceState | None:
        state = self._states.get(source)
        return state if state and state.queued_for == at else None
