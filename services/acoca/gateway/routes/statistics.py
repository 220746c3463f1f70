"""`GET /v1/statistics`: how queries fared over time."""

from __future__ import annotations

import asyncio
import math
from collections.abc import Sequence
from decimal import Decimal
from typing import Any, get_args

import msgspec
from fastapi import APIRouter, Request, Response
from msgspec import UNSET, Struct, UnsetType

from acoca.billing.saving import Saving, saving_of
from acoca.domain.errors import AcocaError, BadRequest
from acoca.domain.money import Micros, to_decimal
from acoca.domain.suggest import suggest
from acoca.gateway.dependencies import Gateway
from acoca.gateway.openapi import KEYED, json_content
from acoca.gateway.parameters import read_parameters
from acoca.gateway.periods import format_instant, parse_bucket_ms, parse_period
from acoca.gateway.problems import documented
from acoca.gateway.query_stats import LATENCY_BOUNDS_S
from acoca.interfaces.records import Ledger, LedgerFilter
from acoca.interfaces.statistics import (
    COUNTERS,
    LATENCY_BINS,
    STATISTICS_KEPT_S,
    Counts,
    Group,
    Split,
    Summary,
)

_DEFAULT_PERIOD_S = 3_600
_SPLITS: tuple[Split, ...] = get_args(Split)
_PARAMETERS = {
    "consumer": "Only this consumer's queries.",
    "since": "RFC 3339, a date, epoch seconds, or a duration ago. By default, an hour before `until`.",
    "until": "By default, now.",
    "by": "Adds `rows`, split by consumer, sla or both, with a comma between.",
    "bucket": "Adds `rows`, split by time: a duration, such as 1m.",
}
_ERRORS = {
    400: "A parameter is unknown or cannot be read, or there would be too many rows.",
    401: "No key, or a wrong one.",
    403: "A consumer asked for more than its own share.",
    503: "The records are out of reach.",
}

_LEDGER_TIMEOUT_S = 2.0
_BINS = slice(COUNTERS.index(LATENCY_BINS[0]), COUNTERS.index(LATENCY_BINS[-1]) + 1)

_Spend = tuple[int, Micros, Micros]
"""Calls, their cost, and the cache's rent. A consumer's are those that it caused."""
_Spent = dict[Group, _Spend]
_ALL, _NOTHING = Group(None, None, None), (0, 0, 0)

_encode = msgspec.json.Encoder(decimal_format="number").encode


class CacheCounts(Struct):
    hit: int
    partial: int
    miss: int


class StatusCounts(Struct):
    fresh: int
    stale: int
    partial: int
    error: int


class Latency(Struct):
    """In seconds. The percentiles are read from a histogram."""

    mean: float
    p50: float
    p95: float
    p99: float


class Saved(Struct):
    """An estimate, against calling the providers for every query. Any figure may be negative.

    `money` is the `retrieval_cost` and `penalties` avoided and the `earnings` gained, less the `cache_cost`.
    `calls` is null if the period has queries that an earlier version counted.
    """

    calls: int | None
    money: Decimal
    retrieval_cost: Decimal
    cache_cost: Decimal
    penalties: Decimal
    earnings: Decimal
    timely_answers: int


class _Figures(Struct):
    queries: int
    valid: int
    late: int
    hit_rate: float | None
    late_rate: float | None
    cache: CacheCounts
    status: StatusCounts
    latency: Latency | None
    uncached_cost: Decimal
    saved: Saved | None


class StatisticsRow(_Figures):
    """One row, with the keys asked for. Calls are not billed by SLA, so `saved` is null if it has one."""

    start: str | UnsetType = UNSET
    consumer: str | UnsetType = UNSET
    sla: str | UnsetType = UNSET


class StatisticsTotals(_Figures):
    """`since`, `until` and `bucket` (seconds) are as served. Rates and latency are null without queries.

    `saved` is null while the ledger is out of reach.
    """

    currency: str | None
    since: str
    until: str
    bucket: int | UnsetType = UNSET
    rows: list[StatisticsRow] | UnsetType = UNSET


def router(gateway: Gateway) -> APIRouter:
    routes = APIRouter(tags=["billing"])
    parameters = [
        {"name": name, "in": "query", "description": text, "schema": {"type": "string", "minLength": 1}}
        for name, text in _PARAMETERS.items()
    ]
    example = msgspec.json.decode(_as_json(Summary(1_772_366_400, 1_772_370_000, None, {}), [], {}, "EUR"))

    @routes.get(
        "/v1/statistics",
        summary="Read hit rate, lateness and latency over time",
        response_class=Response,
        responses={
            200: {
                "description": "The totals and any rows.",
                "content": json_content(StatisticsTotals, example),
            },
            **documented(_ERRORS),
        },
        openapi_extra={**KEYED, "parameters": parameters},
    )
    async def statistics(request: Request) -> Response:
        """The admin key sees everything, and a consumer's key its own queries."""
        caller = gateway.caller(request.scope)
        asked = read_parameters(request.scope["query_string"], _PARAMETERS)
        consumer = asked.get("consumer")
        if caller.has_key and caller.admin == "no" and consumer in (None, caller.consumer):
            consumer = caller.consumer
        else:
            caller.require_admin("Reading statistics beyond a consumer's own share")
        by = _splits(asked)
        bucket_s = math.ceil(parse_bucket_ms(asked["bucket"]) / 1000) if "bucket" in asked else None
        summary = await gateway.statistics.summary(*_period(asked, gateway.clock()), consumer, by, bucket_s)
        spent = await _spent(gateway.ledger, summary, consumer, by, gateway.clock())
        body = await asyncio.to_thread(_as_json, summary, by, spent, gateway.config.current.currency)
        return Response(body, media_type="application/json", headers={"Cache-Control": "no-store"})

    return routes


def _period(asked: dict[str, str], now: float) -> tuple[float, float]:
    """Between the epoch and now, since nothing is counted outside them."""
    since, until = parse_period(asked, now)
    until = now if until is None else min(max(until, 0), now)
    return min(max(until - _DEFAULT_PERIOD_S if since is None else since, 0), until), until


def _splits(asked: dict[str, str]) -> list[Split]:
    names = [name.strip() for name in asked["by"].split(",")] if "by" in asked else []
    for name in names:
        if name not in _SPLITS:
            raise BadRequest(f"Statistics cannot be split by {name[:100]!r}. {suggest(name, _SPLITS)}")
    return [name for name in _SPLITS if name in names]


async def _spent(
    ledger: Ledger, summary: Summary, consumer: str | None, by: Sequence[Split], now: float
) -> _Spent | None:
    """What the ledger was charged in the part of the period whose statistics have not expired."""
    kept_since = (now - STATISTICS_KEPT_S) // 3_600 * 3_600
    where = LedgerFilter(consumer, None, min(max(summary.since, kept_since), summary.until), summary.until)
    try:
        async with asyncio.timeout(_LEDGER_TIMEOUT_S):
            rows = await ledger.rows(where, ["consumer"] if "consumer" in by else [], summary.bucket_s)
    except (AcocaError, TimeoutError):
        return None
    spent: dict[Group, _Spend] = {}
    for key, row in rows.items():
        caused = row.caused_retrievals, row.caused_cost_micros, 0
        whole = caused if consumer else (row.retrievals, row.retrieval_cost_micros, row.cache_cost_micros)
        calls, cost_micros, rent_micros = spent.get(_ALL, _NOTHING)
        spent[Group(key.start, key.consumer, None)] = caused if key.consumer else whole
        spent[_ALL] = calls + whole[0], cost_micros + whole[1], rent_micros + whole[2]
    return spent


def _as_json(summary: Summary, by: Sequence[Split], spent: _Spent | None, currency: str | None) -> bytes:
    def spend(group: Group) -> _Spend | None:
        return None if spent is None or group.sla else spent.get(group, _NOTHING)

    sums = [sum(column) for column in zip([0] * len(COUNTERS), *summary.rows.values(), strict=True)]
    since, until = format_instant(summary.since * 1000), format_instant(summary.until * 1000)
    totals = StatisticsTotals(
        **_figures(sums, spend(_ALL)),
        currency=currency,
        since=since,
        until=until,
        bucket=summary.bucket_s or UNSET,
    )
    if by or summary.bucket_s:
        totals.rows = [
            StatisticsRow(
                **_figures(counts, spend(group)),
                **{name: getattr(group, name) for name in by},
                start=UNSET if group.start is None else format_instant(group.start * 1000),
            )
            for group, counts in summary.rows.items()
            if any(counts[_BINS])
        ]
    return _encode(totals)


def _figures(counts: Counts, spend: _Spend | None) -> dict[str, Any]:
    named = dict(zip(COUNTERS, counts, strict=True))
    bins = counts[_BINS]
    queries, latency = sum(bins), None
    if queries:
        percentiles_s = (_percentile_s(bins, share * queries) for share in (0.5, 0.95, 0.99))
        latency = Latency(round(named["latency_us"] / queries / 1e6, 6), *percentiles_s)
    return {
        "queries": queries,
        "valid": named["valid"],
        "late": named["late"],
        "hit_rate": round(named["hit"] / queries, 6) if queries else None,
        "late_rate": round(named["late"] / queries, 6) if queries else None,
        "cache": CacheCounts(named["hit"], named["partial_hit"], named["miss"]),
        "status": StatusCounts(named["fresh"], named["stale"], named["partial"], named["error"]),
        "latency": latency,
        "uncached_cost": to_decimal(named["uncached_cost_micros"]),
        "saved": None if spend is None else _saved(saving_of(named, *spend)),
    }


def _saved(saving: Saving) -> Saved:
    amounts = (
        saving.money_micros,
        saving.retrieval_cost_micros,
        saving.cache_cost_micros,
        saving.penalties_micros,
        saving.earnings_micros,
    )
    money, retrieval_cost, cache_cost, penalties, earnings = map(to_decimal, amounts)
    return Saved(saving.calls, money, retrieval_cost, cache_cost, penalties, earnings, saving.timely_answers)


def _percentile_s(bins: Counts, rank: float) -> float:
    """Interpolated within its bin. The last bin has no end, so it gives its start."""
    start_s = 0.0
    for count, end_s in zip(bins, LATENCY_BOUNDS_S, strict=False):
        if rank <= count:
            return round(start_s + (end_s - start_s) * rank / count, 6)
        rank, start_s = rank - count, end_s
    return start_s
