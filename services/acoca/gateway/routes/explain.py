"""`POST /v1/explain`: a query's plan, providers and likely cost, without running it."""

from __future__ import annotations

import math
from collections.abc import Iterable

from fastapi import APIRouter, Request
from pydantic import BaseModel, Field

from acoca.config import Config, Sla
from acoca.domain.context import Source
from acoca.domain.errors import Unavailable
from acoca.domain.money import to_decimal
from acoca.gateway.dependencies import Gateway
from acoca.gateway.openapi import KEYED
from acoca.gateway.problems import documented
from acoca.gateway.query_endpoint import read_query_request
from acoca.gateway.routes.query import QUERY_REQUEST
from acoca.gateway.schemas.rationale import Why, rationale_view
from acoca.interfaces.agent import Rationale
from acoca.interfaces.query import CacheOutcome, PlannedRead, PlannedStep

_ERRORS = {
    400: "The request or its query is wrong.",
    401: "No key, or a wrong one.",
    403: "The SLA is not this consumer's, or a request without a key is not local.",
    413: "The query or the body is too large.",
    429: "The consumer's rate_limit is reached.",
    503: "The query service is unavailable.",
}


class SourcePlan(BaseModel):
    provider: str
    bound: dict[str, str] = Field(description="The values for the placeholders in its URL.")
    alternatives: list[str] = Field(description="Providers that could be called instead.")
    attributes: list[str]
    age: float | None = Field(description="Of the cached value, in seconds. Null if none is cached.")
    max_age: float | None = Field(description="The most that the SLA accepts. Null for static values.")
    call: bool = Field(description="Whether it would be called.")
    cost: float = Field(description="Of one request, which the sources of a batch share.")
    why: Why | None = Field(description="The agent's reasons. Only an admin sees them.")


class AliasPlan(BaseModel):
    alias: str
    type: str
    waits_for: list[str] = Field(description="Aliases whose results decide which providers it calls.")
    settled: bool = Field(description="False if those results are not cached, so `sources` may differ.")
    sources: list[SourcePlan]


class Explanation(BaseModel):
    sla: str
    cache: CacheOutcome
    calls: int
    cost: float = Field(description="Of those calls, at one request each.")
    latency: float | None = Field(description="The likely wait in seconds. Null if it has not been measured.")
    on_time: bool | None = Field(description="Whether that wait meets the deadline.")
    plan: list[AliasPlan]


def router(gateway: Gateway) -> APIRouter:
    routes = APIRouter(tags=["queries"])

    @routes.post(
        "/v1/explain",
        summary="Explain a CDQL query",
        responses=documented(_ERRORS),
        openapi_extra={**KEYED, **QUERY_REQUEST},
    )
    async def explain(request: Request) -> Explanation:
        """No provider is called and nothing is billed."""
        caller, sla, query_request = await read_query_request(gateway, request.scope, request.receive)
        steps = await gateway.queries.execution.explain(query_request)
        try:
            rationales = await gateway.agent.explain([read.source for step in steps for read in step.reads])
        except Unavailable:
            rationales = []
        reasons = {rationale.source: rationale for rationale in rationales}
        config = gateway.config.current
        return _explanation(query_request.sla, sla, steps, reasons, config, shows_why=caller.admin != "no")

    return routes


def _explanation(
    sla_name: str,
    sla: Sla,
    steps: list[PlannedStep],
    reasons: dict[Source, Rationale],
    config: Config,
    *,
    shows_why: bool,
) -> Explanation:
    reads = {read.source for step in steps for read in step.reads}
    called = {read.source: read.cost_micros for step in steps for read in step.reads if read.calls}
    calls = _first_of_each_call(called, config)
    latency_s = _latency_s(steps, reasons)
    return Explanation(
        sla=sla_name,
        cache="hit" if not called else "partial" if len(called) < len(reads) else "miss",
        calls=len(calls),
        cost=float(to_decimal(sum(called[source] for source in calls))),
        latency=latency_s,
        on_time=None if latency_s is None else latency_s <= sla.deadline_s,
        plan=[
            AliasPlan(
                alias=step.alias,
                type=step.type,
                waits_for=list(step.waits_for),
                settled=step.settled,
                sources=[
                    _source(read, config, reasons.get(read.source) if shows_why else None)
                    for read in step.reads
                ],
            )
            for step in steps
        ],
    )


def _first_of_each_call(sources: Iterable[Source], config: Config) -> list[Source]:
    by_provider: dict[str, list[Source]] = {}
    for source in sources:
        by_provider.setdefault(source.provider, []).append(source)
    firsts = []
    for name, own in by_provider.items():
        provider = config.providers.get(name)
        rule = provider.batching if provider and provider.revision == own[0].revision else None
        firsts += [call[0] for call in rule.pack(own)] if rule else own
    return firsts


def _latency_s(steps: list[PlannedStep], reasons: dict[Source, Rationale]) -> float | None:
    """The longest chain of calls, each taking its provider's typical time."""
    done_s: dict[str, float] = {}
    for step in steps:
        waits_s = [0.0]
        for read in step.reads:
            if read.calls:
                rationale = reasons.get(read.source)
                if rationale is None or rationale.latency_s is None:
                    return None
                waits_s.append(rationale.latency_s)
        done_s[step.alias] = max(waits_s) + max((done_s[alias] for alias in step.waits_for), default=0.0)
    return round(max(done_s.values(), default=0.0), 6)


def _source(read: PlannedRead, config: Config, rationale: Rationale | None) -> SourcePlan:
    provider = config.providers.get(read.source.provider)
    return SourcePlan(
        provider=read.source.provider,
        bound=dict(zip(provider.placeholders if provider else (), read.source.bound, strict=False)),
        alternatives=list(read.alternatives),
        attributes=list(read.attributes),
        age=None if read.age_s is None else round(read.age_s, 6),
        max_age=round(read.max_age_s, 6) if read.max_age_s < math.inf else None,
        call=read.calls,
        cost=float(to_decimal(read.cost_micros)),
        why=rationale_view(rationale) if rationale else None,
    )
