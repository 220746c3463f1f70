"""What a query would take without a cache: its calls, their cost, and the wait for them. No I/O."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from acoca.config.batches import BatchRule
from acoca.domain.context import Source
from acoca.domain.money import Micros
from acoca.query.decoded_snapshot import DecodedSnapshot
from acoca.query.load_result import LoadResult, LoadState
from acoca.query.selection import Step
from acoca.query.source_reads import SourceRead


class CallCost(NamedTuple):
    """A query's calls and their cost. `first_pages_micros` counts one request for each retrieval."""

    first_pages_micros: Micros
    calls: int
    cost_micros: Micros


def call_cost(reads: Iterable[tuple[DecodedSnapshot | None, SourceRead]]) -> CallCost:
    """What these reads would cost. Each source is paid for once, and a batch is one retrieval."""
    alone: dict[Source, tuple[Micros, int]] = {}
    batched: dict[tuple[BatchRule, Micros], list[Source]] = {}
    for snapshot, read in reads:
        if read.batching:
            batched.setdefault((read.batching, read.cost_micros), []).append(read.source)
        else:
            alone[read.source] = read.cost_micros, snapshot.pages if snapshot else 1
    retrievals = list(alone.values())
    for (rule, cost_micros), sources in batched.items():
        retrievals += [(cost_micros, 1)] * len(rule.pack(sources))
    first_pages_micros = calls = all_pages_micros = 0
    for cost_micros, pages in retrievals:
        first_pages_micros += cost_micros
        calls += pages
        all_pages_micros += cost_micros * pages
    return CallCost(first_pages_micros, calls, all_pages_micros)


def baseline_wait_s(steps: Sequence[Step], loaded_by_step: Sequence[Sequence[LoadResult]]) -> float:
    """The wait, had each source taken as long as its snapshot did. 0 if one failed, as it would anyway."""
    wait_s = 0.0
    for step, loaded in zip(steps, loaded_by_step, strict=True):
        began_s = wait_s if step.waits else 0.0
        for result in loaded:
            if result.snapshot is None or result.state is LoadState.STALE_IF_ERROR:
                return 0.0
            wait_s = max(wait_s, began_s + result.snapshot.latency_s)
    return wait_s
