"""Probes for supervisors and load balancers, which need no key, and the providers' health."""

from __future__ import annotations

import asyncio
from typing import Literal

from fastapi import APIRouter, Request
from pydantic import BaseModel, Field

from acoca.domain.errors import Unavailable
from acoca.domain.money import to_decimal
from acoca.gateway.dependencies import Gateway
from acoca.gateway.openapi import KEYED
from acoca.gateway.parameters import read_parameters
from acoca.gateway.periods import format_instant
from acoca.gateway.problems import documented
from acoca.interfaces.resolver import ProviderHealth, ProviderState

_NOT_FATAL = ("cache", "agent", "operations", "records", "resolver")
_PROVIDER_ERRORS = {
    400: "It takes no parameters.",
    401: "No key, or a wrong one.",
    403: "It is not the admin key.",
    503: "The resolver is unavailable.",
}


class Health(BaseModel):
    status: Literal["ok"]


class Ready(Health):
    degraded: list[str] = Field(
        description=f"Which of {', '.join(_NOT_FATAL)} do not answer, or fail to write."
    )


class ProviderReport(BaseModel):
    provider: str
    state: ProviderState
    requests: int = Field(description="HTTP requests sent.")
    failures: int = Field(description="Retrievals that failed, or pushed messages with a fault.")
    last_failure: str | None
    last_failure_at: str | None
    last_success_at: str | None
    latency_p50: float | None = Field(description="Of recent retrievals, in seconds.")
    latency_p95: float | None
    requests_left: int | None = Field(description="Of its rate_limit, or as the provider last said.")
    budget_left: float | None
    lifetimes: dict[str, float] = Field(description="The seconds learnt for each `auto` attribute.")
    messages: int = Field(description="Those that a pushed provider has sent.")
    readings: int = Field(description="Those of its readings that were accepted.")
    entities: int | None = Field(description="Those that it holds. Null for a provider that is polled.")


class ProviderReports(BaseModel):
    providers: list[ProviderReport]


def router(gateway: Gateway) -> APIRouter:
    routes = APIRouter(tags=["health"])

    @routes.get("/healthz", summary="Is the gateway running?")
    async def health() -> Health:
        return Health(status="ok")

    @routes.get(
        "/readyz", summary="Can queries be answered?", responses=documented({503: "Not ready, and why."})
    )
    async def readiness() -> Ready:
        reason, report = await asyncio.gather(gateway.readiness(), gateway.health.report())
        degraded = [name for name in _NOT_FATAL if not report.up[name]]
        if reason is not None:
            also = f" (degraded: {', '.join(degraded)})" if degraded else ""
            raise Unavailable(f"Not ready: {reason}{also}")
        return Ready(status="ok", degraded=degraded)

    routes.head("/healthz", include_in_schema=False)(health)
    routes.head("/readyz", include_in_schema=False)(readiness)

    @routes.get(
        "/v1/health/providers",
        summary="See how each provider is doing",
        responses=documented(_PROVIDER_ERRORS),
        openapi_extra=KEYED,
    )
    async def provider_health(request: Request) -> ProviderReports:
        """Since the resolver started, or the provider's mapping changed. No provider is called."""
        gateway.caller(request.scope).require_admin("Reading the providers' health")
        read_parameters(request.scope["query_string"], ())
        return ProviderReports(providers=[_report(each) for each in await gateway.resolver.health()])

    return routes


def _report(health: ProviderHealth) -> ProviderReport:
    left_micros = health.budget_left_micros
    return ProviderReport(
        provider=health.provider,
        state=health.state,
        requests=health.requests,
        failures=health.failures,
        last_failure=health.last_failure,
        last_failure_at=_time(health.last_failure_at),
        last_success_at=_time(health.last_success_at),
        latency_p50=health.typical_latency_s and round(health.typical_latency_s, 6),
        latency_p95=health.high_latency_s and round(health.high_latency_s, 6),
        requests_left=health.requests_left,
        budget_left=None if left_micros is None else float(to_decimal(left_micros)),
        lifetimes=health.lifetimes_s,
        messages=health.messages,
        readings=health.readings,
        entities=health.entities,
    )


def _time(at: float | None) -> str | None:
    return None if at is None else format_instant(round(at * 1000))
