"""What the sources of a query would cost without a cache. No I/O."""

from __future__ import annotations

from collections.abc import Iterable

from acoca.config.batches import BatchRule
from acoca.domain.context import Source
from acoca.domain.money import Micros
from acoca.query.source_reads import SourceRead


def uncached_cost_micros(reads: Iterable[SourceRead]) -> Micros:
    """Each source is paid for once, and a batch is one call."""
    costs_micros: dict[Source, Micros] = {}
    batched: dict[tuple[BatchRule, Micros], list[Source]] = {}
    for read in reads:
        if read.batching:
            batched.setdefault((read.batching, read.cost_micros), []).append(read.source)
        else:
            costs_micros[read.source] = read.cost_micros
    return sum(costs_micros.values()) + sum(
        cost_micros * len(rule.pack(sources)) for (rule, cost_micros), sources in batched.items()
    )
