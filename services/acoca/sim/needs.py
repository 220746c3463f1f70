"""The sources that a query reads, worked out by the query service's own planner without running it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from acoca.domain.context import Source
from acoca.domain.errors import BadRequest, ConfigError
from acoca.query.planning import QueryPlanner
from acoca.sim.load import WorkloadQuery
from acoca.sim.loop import EPOCH
from acoca.sim.scenario import Scenario


class SourcesRead(NamedTuple):
    """`certain` are the sources that no policy can avoid, each with the lifetime that governs it.

    `possible` adds alternatives, and the sources that another source's values might rule out.
    """

    certain: Mapping[Source, float]
    possible: frozenset[Source]


def sources_read_by(scenario: Scenario, asks: Iterable[WorkloadQuery]) -> dict[WorkloadQuery, SourcesRead]:
    """Raises `ConfigError` for a query that the platform would refuse."""
    planner = QueryPlanner(scenario.config)
    needs = {}
    for ask in dict.fromkeys(asks):
        try:
            needs[ask] = _needs(planner, ask)
        except BadRequest as error:
            place = f":{error.line}:{error.column}" if error.line else ""
            raise ConfigError(f"{ask.name}{place}: {error.detail}") from None
    return needs


def _needs(planner: QueryPlanner, ask: WorkloadQuery) -> SourcesRead:
    query, steps = planner.plan(ask.text, ask.params_json)
    evaluation = query.start(EPOCH)
    certain: dict[Source, float] = {}
    possible: set[Source] = set()
    for step in steps:
        if step.waits:
            for name, provider in step.provider_index.type.providers.items():
                if provider.url:
                    possible.add(Source(name, provider.revision))
            continue
        may_be_spared = step.provider_index.stable_attributes & step.sub.screened
        for requirement in step.select(evaluation, lambda _: None).requirements:
            possible.update(supply.source for supply in requirement)
            if len(requirement) == 1 and not may_be_spared and not step.alternatives:
                source, lifetime_s = requirement[0].source, requirement[0].lifetime_s
                certain[source] = min(lifetime_s, certain.get(source, math.inf))
    return SourcesRead(certain, frozenset(possible))


def sizes_read(scenario: Scenario, needs: Iterable[SourcesRead]) -> list[int]:
    """The entities in each source that these queries may read."""
    sources = {source for need in needs for source in need.possible}
    return [scenario.feeds[source.provider].entities for source in sources]
