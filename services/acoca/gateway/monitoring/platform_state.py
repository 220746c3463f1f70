"""Gathers what the checks for problems need. A part that is down or slow is left out, and raises nothing."""

from __future__ import annotations

import asyncio
import contextlib
from collections.abc import Awaitable
from typing import NamedTuple, TypeVar

from acoca.advice.problems.state import PlatformState, SlaMinute, Spending
from acoca.config import Config
from acoca.domain.errors import AcocaError
from acoca.domain.money import Micros
from acoca.gateway.dependencies import Gateway
from acoca.interfaces.advice import AdviceReport
from acoca.interfaces.records import Dimension, Ledger, LedgerFilter
from acoca.interfaces.statistics import COUNTERS, Statistics

_TIMEOUT_S = 1.5
_SLA_PERIOD_S = 3_600
_SPENDING_PERIOD_S = 900
_SPENDING_BUCKET_S = 30
_LEAST_REQUESTS = 10
_MAX_BUDGET_PERIODS = 8

_Result = TypeVar("_Result")


class Survey(NamedTuple):
    """The platform's state and its advice. `unchecked` names what could not be read."""

    state: PlatformState
    advice: AdviceReport
    unchecked: list[str]


async def survey(gateway: Gateway) -> Survey:
    config, now, ledger = gateway.config.current, gateway.clock(), gateway.ledger
    has_quotas = any(each.rate_limit or each.budget for each in config.upstreams.values())
    budget_periods_s = {each.budget.period_s for each in config.consumers.values() if each.budget}
    checking = asyncio.create_task(gateway.outages.check())
    advice, limits, minutes, by_provider, by_consumer, spent = await asyncio.gather(
        _if_available(gateway.operations.advise()),
        _if_available(gateway.resolver.limits()),
        _if_available(_sla_minutes(gateway.statistics, now)),
        _if_available(_spending(ledger, "provider", now, is_needed=has_quotas)),
        _if_available(_spending(ledger, "consumer", now, is_needed=bool(budget_periods_s))),
        _if_available(_budgets_spent(ledger, config, now)),
    )
    health, outages = await checking
    is_read = {
        "providers": health.up["resolver"],
        "quotas": not has_quotas or (bool(limits) and by_provider is not None),
        "budgets": spent is not None
        and by_consumer is not None
        and len(budget_periods_s) <= _MAX_BUDGET_PERIODS,
        "slas": minutes is not None,
        "sites": not config.cache.sites or health.cache is not None,
        "advice": advice is not None,
    }
    state = PlatformState(
        now,
        config,
        outages,
        health.providers,
        limits or (),
        by_provider or {},
        by_consumer or {},
        spent or {},
        minutes or {},
    )
    return Survey(state, advice or AdviceReport([], []), [name for name, read in is_read.items() if not read])


async def _if_available(call: Awaitable[_Result]) -> _Result | None:
    with contextlib.suppress(AcocaError, TimeoutError):
        async with asyncio.timeout(_TIMEOUT_S):
            return await call
    return None


async def _sla_minutes(statistics: Statistics, now: float) -> dict[str, list[SlaMinute]]:
    summary = await statistics.summary(now - _SLA_PERIOD_S, now, None, ["sla"], 60)
    minutes: dict[str, list[SlaMinute]] = {}
    for group, row in summary.rows.items():
        counts = dict(zip(COUNTERS, row, strict=True))
        stale, failed = counts["stale"] + counts["partial"], counts["error"]
        if queries := counts["fresh"] + stale + failed:
            minute = SlaMinute(group.start or 0, queries, counts["valid"], counts["late"], stale, failed)
            minutes.setdefault(group.sla or "", []).append(minute)
    return minutes


async def _spending(ledger: Ledger, by: Dimension, now: float, *, is_needed: bool) -> dict[str, Spending]:
    """The rate of each since its first call in the period. One with too few calls for that is left out."""
    if not is_needed:
        return {}
    rows = await ledger.rows(LedgerFilter(since=now - _SPENDING_PERIOD_S), [by], _SPENDING_BUCKET_S)
    sums: dict[str, tuple[int, int, Micros]] = {}
    for key, row in rows.items():
        requests, cost_micros = (
            row.retrievals + row.caused_retrievals,
            row.retrieval_cost_micros + row.caused_cost_micros,
        )
        if (name := getattr(key, by)) and (requests or cost_micros):
            start, earlier, earlier_micros = sums.get(name, (key.start or 0, 0, 0))
            sums[name] = start, earlier + requests, earlier_micros + cost_micros
    return {
        name: Spending(requests / span_s, cost_micros / span_s)
        for name, (start, requests, cost_micros) in sums.items()
        if requests >= _LEAST_REQUESTS and (span_s := max(now - start, _SPENDING_BUCKET_S))
    }


async def _budgets_spent(ledger: Ledger, config: Config, now: float) -> dict[str, Micros]:
    """What each consumer has spent of its budget. Each period takes a read, so only the longest count."""
    periods_s = {name: each.budget.period_s for name, each in config.consumers.items() if each.budget}
    spent: dict[str, Micros] = {}
    for period_s in sorted(set(periods_s.values()))[-_MAX_BUDGET_PERIODS:]:
        rows = await ledger.rows(LedgerFilter(since=max(0.0, now - period_s)), ["consumer"], None)
        for key, row in rows.items():
            if key.consumer and periods_s.get(key.consumer) == period_s:
                spent[key.consumer] = row.caused_cost_micros
    return spent
