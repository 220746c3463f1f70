"""The interface of an experiment of `acoca allocate`, and its outcome."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol


@dataclass(frozen=True)
class ExperimentOutcome:
    summary: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    as_json: Mapping[str, Mapping[str, Any]]
    """By allocator; each has an "allocation"."""
    report: Callable[[], str]
    """Draws the page. It may run further experiments that only the figures need."""


class AllocationExperiment(Protocol):
    """A module, listed in `acoca.cli.allocate.SCENARIOS`."""

    ALLOCATORS: Sequence[str]

    def count_steps(self, allocators: Sequence[str]) -> int:
        """How often `compare` calls `advance`."""

    def compare(
        self, allocators: Sequence[str], seed: int, advance: Callable[[], None]
    ) -> ExperimentOutcome: ...
