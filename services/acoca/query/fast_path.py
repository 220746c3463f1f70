"""The fast path for a plain cache hit: every source is in the near cache, and fresh as a whole. No I/O."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from math import inf

from acoca.cdql import Query
from acoca.config import Sla
from acoca.domain.context import Source
from acoca.interfaces.agent import Read
from acoca.interfaces.query import Answer, AnswerWarning, QueryRequest
from acoca.query.call_cost import call_cost
from acoca.query.decoded_snapshot import DecodedSnapshot
from acoca.query.demand import DemandLog
from acoca.query.encoding import encode_results
from acoca.query.id_collisions import id_collisions
from acoca.query.selection import Step
from acoca.query.source_reads import SourceRead
from acoca.query.tables import TableInputs, Tables


def plain_hit(
    request: QueryRequest,
    sla: Sla,
    query: Query,
    steps: Sequence[Step],
    get_cached: Callable[[Source], DecodedSnapshot | None],
    tables: Tables,
    demand: DemandLog,
) -> Answer | None:
    """The answer that the pipeline would give. None if it takes a wait, or a look at any row's time."""
    arrived_at = request.arrived_at
    evaluation = query.start(arrived_at)
    age_s, freshness = 0.0, 1.0
    hits: list[Read] = []
    warnings: tuple[AnswerWarning, ...] = ()
    counted: dict[DecodedSnapshot, SourceRead] = {}
    first_pages_micros = calls = cost_micros = 0
    baseline_s, batching = 0.0, None
    for step in steps:
        selection = step.fixed or step.select(evaluation, get_cached)
        reads, snapshots = [], []
        began_s = baseline_s if step.waits else 0.0
        requirements = selection.requirements
        if step.alternatives:
            requirements = step.plan_fetch(selection, evaluation, get_cached, arrived_at).requirements
        for requirement in requirements:
            read = requirement[0]
            snapshot = get_cached(read.source)
            if (
                snapshot is None
                or snapshot.is_partial
                or snapshot.received_at >= arrived_at
                or not read.attributes <= snapshot.attributes
            ):
                return None
            if read.learns:
                read = read.with_learnt_lifetime(snapshot)
            if (lifetime_s := read.lifetime_s) != inf:
                age = arrived_at - snapshot.observed_at
                if snapshot.row_times or age > sla.age_limit_s(lifetime_s):
                    return None
                if age > age_s:
                    age_s = age
                if (left := 1.0 - age / lifetime_s) < freshness:
                    freshness = left
            reads.append(read)
            snapshots.append(read.as_asked(snapshot) if read.asked else snapshot)
            hits.append(read.hit)
            warnings += snapshot.warnings
            if snapshot not in counted:
                counted[snapshot] = read
                batching = batching or read.batching
                first_pages_micros += read.cost_micros
                calls += snapshot.pages
                cost_micros += read.cost_micros * snapshot.pages
            ended_s = began_s + snapshot.latency_s
            baseline_s = ended_s if ended_s > baseline_s else baseline_s
        merges_rows = len(reads) > 1 and id_collisions(zip(reads, snapshots, strict=True))
        table = tables.ready(TableInputs(step.provider_index, reads, snapshots, selection.entities))
        if table is None or merges_rows or step.sub.uses_age or step.pushed:
            return None
        evaluation.select(step.sub, table)
    first_pages_micros, calls, cost_micros = (
        call_cost(counted.items()) if batching else (first_pages_micros, calls, cost_micros)
    )
    results_json = encode_results(evaluation.results(for_json=True))
    demand.record(tuple(hits), request, True)
    warnings = warnings and tuple(dict.fromkeys(warnings))
    return Answer(
        results_json,
        "fresh",
        "hit",
        age_s,
        freshness,
        warnings,
        first_pages_micros,
        calls,
        cost_micros,
        baseline_s,
    )
