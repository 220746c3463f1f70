"""Query planning: from a query's text to its steps, one for each sub-query. No I/O."""

from __future__ import annotations

from typing import Any

import msgspec

from acoca.cdql import Compiler, Query, QueryPlan
from acoca.config import Config
from acoca.config.catalog import build_catalog
from acoca.domain.bounded import BoundedMap
from acoca.domain.errors import BadRequest
from acoca.query.selection import Step
from acoca.query.source_reads import ProviderIndex

_MAX_SOURCES_PLANNED = 100_000
_SOURCES_PER_STEP = 100  # what a step weighs beyond its fixed sources

_decode_params = msgspec.json.Decoder(dict[str, Any]).decode
_NO_PARAMS: dict[str, Any] = {}


class QueryPlanner:
    """Compiles queries under one configuration, and caches the steps of each plan."""

    def __init__(self, config: Config) -> None:
        catalog = build_catalog(config.providers)
        self._compiler = Compiler(catalog, config.limits, config.situations)
        self._compiler.warm_up()
        self._provider_indexes = {name: ProviderIndex(entity_type) for name, entity_type in catalog.items()}
        self._limits = config.limits
        self._steps: BoundedMap[QueryPlan, tuple[Step, ...]] = BoundedMap(_MAX_SOURCES_PLANNED)

    def plan(self, text: str, params_json: bytes) -> tuple[Query, tuple[Step, ...]]:
        try:
            params = _decode_params(params_json) if params_json else _NO_PARAMS
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
            raise BadRequest(f"params must be a JSON object: {error}") from None
        query = self._compiler.compile(text, params)
        steps = self._steps.get(query.plan)
        if steps is None:
            steps = tuple(
                Step(sub, self._provider_indexes[sub.type.name], self._limits)
                for sub in query.plan.subqueries
            )
            weight = sum(_SOURCES_PER_STEP + len(step.fixed.entities if step.fixed else ()) for step in steps)
            self._steps.put(query.plan, steps, weight)
        return query, steps
