"""Platform-wide metrics. Every gateway reports the same ones."""

from __future__ import annotations

import asyncio
from contextlib import suppress
from typing import get_args

from acoca.config import Config
from acoca.domain.errors import BadRequest
from acoca.gateway.dependencies import Gateway
from acoca.gateway.monitoring.health_poll import if_prompt
from acoca.gateway.monitoring.provider_totals import ProviderCounts
from acoca.gateway.monitoring.series import Family, counter, gauge
from acoca.gateway.monitoring.site_metrics import sites_series
from acoca.interfaces.operations import CacheReport, ServiceReport
from acoca.interfaces.records import LedgerFilter, RowKey, Totals
from acoca.interfaces.resolver import LimitUsage, ProviderHealth, ProviderState

_MAX_SERVICES = 100
_MAX_CONSUMERS = 100


async def platform_series(gateway: Gateway, *, private: bool) -> list[Family]:
    async def ledger() -> Totals | None:
        return await if_prompt(gateway.ledger.totals(LedgerFilter())) if private else None

    async def by_consumer() -> dict[RowKey, Totals] | None:
        with suppress(BadRequest):  # too many rows
            return (
                await if_prompt(gateway.ledger.rows(LedgerFilter(), ["consumer"], None)) if private else None
            )
        return None

    health, counts, limits, totals, rows = await asyncio.gather(
        gateway.health.report(),
        if_prompt(gateway.provider_totals.current()),
        if_prompt(gateway.resolver.limits()),
        ledger(),
        by_consumer(),
    )
    return [
        gauge(
            "acoca_up",
            "1 if it answered in time, and takes writes.",
            [({"service": s}, up) for s, up in health.up.items()],
        ),
        gauge("acoca_subscriptions", "Subscriptions held.", [({}, gateway.subscriptions.count)]),
        *(_cache(health.cache) if health.cache else ()),
        *_provider_counters(counts or {}),
        *_providers(health.providers),
        *_quotas(limits or [], gateway.config.current),
        *(_costs(totals) if totals else ()),
        *([_caused_costs(rows)] if rows else ()),
    ]


def _cache(report: CacheReport) -> list[Family]:
    evictions = [
        ({"of": "entity"}, report.entity_evictions),
        ({"of": "attribute"}, report.attribute_evictions),
    ]
    return [
        gauge("acoca_cache_entities", "Entities cached.", [({}, report.entities)]),
        gauge("acoca_cache_capacity_entities", "The room there is.", [({}, report.capacity)]),
        gauge("acoca_cache_size_bytes", "What the cached values take.", [({}, report.size_bytes)]),
        gauge("acoca_cache_capacity_bytes", "The most that they may take.", [({}, report.max_bytes)]),
        gauge("acoca_cache_sources", "Sources cached.", [({}, report.sources)]),
        counter("acoca_cache_evictions", "Entities and attributes evicted.", evictions),
        counter("acoca_cache_refusals", "Admitted retrievals that found no room.", [({}, report.refusals)]),
        gauge("acoca_cache_allocator", "1 for the one in use.", [({"allocator": report.allocator}, 1)]),
        *_services(report.services),
        *sites_series(report.sites),
    ]


def _services(reports: list[ServiceReport]) -> list[Family]:
    """Those with a target come first, then by name, so that the same series appear in every scrape."""
    shown = sorted(reports, key=lambda report: (report.target is None, report.name))[:_MAX_SERVICES]
    series = (
        (gauge, "quota_entities", "Its quota.", "quota"),
        (gauge, "entities", "Entities cached.", "entities"),
        (gauge, "target_hit_ratio", "Its target.", "target"),
        (gauge, "hit_ratio", "Of its recent reads.", "hit_ratio"),
        (counter, "hits", "Reads of sources that hit.", "hits"),
        (counter, "misses", "Reads of sources that missed.", "misses"),
        (counter, "slots_moved", "What its quota has gained and lost.", "slots_moved"),
    )
    return [
        family(f"acoca_cache_service_{name}", text, [({"service": r.name}, getattr(r, field)) for r in shown])
        for family, name, text, field in series
    ]


def _provider_counters(totals: dict[str, ProviderCounts]) -> list[Family]:
    named = [({"provider": name}, counts) for name, counts in totals.items()]
    return [
        counter("acoca_provider_requests", "HTTP requests sent.", [(p, c.requests) for p, c in named]),
        counter("acoca_provider_failures", "Retrievals that failed.", [(p, c.failures) for p, c in named]),
        counter(
            "acoca_history_dropped", "Readings left out of history.", [(p, c.unrecorded) for p, c in named]
        ),
        counter(
            "acoca_ingest_messages", "Messages pushed.", [(p, c.messages) for p, c in named if c.messages]
        ),
        counter(
            "acoca_ingest_readings", "Readings accepted.", [(p, c.readings) for p, c in named if c.messages]
        ),
    ]


def _quotas(limits: list[LimitUsage], config: Config) -> list[Family]:
    named = [({"provider": usage.provider, "limit": usage.key}, usage) for usage in limits]
    shares = [(labels, usage.left / usage.calls if usage.calls else 0) for labels, usage in named]
    periods = [(labels, usage.period_s) for labels, usage in named]
    paced = [({"provider": name}, bool(each.pace)) for name, each in config.upstreams.items() if each.url]
    return [
        gauge("acoca_provider_quota_left_ratio", "The share of a limit that is unspent.", shares),
        gauge("acoca_provider_quota_period_seconds", "The period of a limit.", periods),
        gauge("acoca_provider_paced", "1 if its limits are spread over their periods.", paced),
    ]


def _providers(reports: list[ProviderHealth]) -> list[Family]:
    named = [({"provider": report.provider}, report) for report in reports]
    return [
        gauge(
            "acoca_provider_latency_seconds",
            "Percentiles of recent retrievals.",
            [
                (provider | {"percentile": percentile}, latency_s)
                for provider, report in named
                for percentile, latency_s in (("50", report.typical_latency_s), ("95", report.high_latency_s))
            ],
        ),
        gauge(
            "acoca_provider_state",
            "1 for the state that it is in.",
            [(p | {"state": state}, r.state == state) for p, r in named for state in get_args(ProviderState)],
        ),
        gauge(
            "acoca_ingest_entities",
            "Entities that a pushed provider holds.",
            [(p, r.entities) for p, r in named if r.entities is not None],
        ),
        gauge(
            "acoca_provider_budget_left",
            "Money that its budget still allows.",
            [(p, r.budget_left_micros / 1e6) for p, r in named if r.budget_left_micros is not None],
            private=True,
        ),
    ]


def _caused_costs(rows: dict[RowKey, Totals]) -> Family:
    costs = [(row.caused_cost_micros, key.consumer) for key, row in rows.items() if key.consumer]
    samples = [({"consumer": name}, micros / 1e6) for micros, name in sorted(costs)[-_MAX_CONSUMERS:]]
    return counter("acoca_caused_cost", "As in the ledger.", samples, private=True)


def _costs(totals: Totals) -> list[Family]:
    costs = {"retrieval": totals.retrieval_cost_micros, "cache": totals.cache_cost_micros}
    return [
        counter(f"acoca_{name}_cost", "As in the ledger.", [({}, micros / 1e6)], private=True)
        for name, micros in costs.items()
    ]
