"""The metrics of one gateway process."""

from __future__ import annotations

import time
from collections.abc import Mapping
from itertools import accumulate

from prometheus_client import PROCESS_COLLECTOR

from acoca import loop_lag
from acoca.gateway.dependencies import Gateway
from acoca.gateway.monitoring.role_lag import lag_samples
from acoca.gateway.monitoring.series import Family, Labels, counter, gauge
from acoca.gateway.query_stats import LATENCY_BOUNDS_S, QueryCounts

_STATUSES = ("fresh", "stale", "partial", "error")
_CACHE = {"hit": "hit", "partial": "partial_hit", "miss": "miss"}
_REFUSALS = (400, 401, 403, 413, 429)
_MONEY = {
    "earnings": "Prices earned.",
    "penalties": "Penalties paid.",
    "uncached_cost": "What the sources read would have cost, had each been called.",
    "baseline_cost": "What calls would have cost without a cache, every page and subscription included.",
    "penalties_avoided": "Under priced SLAs, by answers that would have been late without a cache.",
    "earnings_gained": "Under priced SLAs, by answers that would have been late without a cache.",
    "penalties_added": "Under priced SLAs, by stale answers that would have been valid without a cache.",
    "earnings_lost": "Under priced SLAs, by stale answers that would have been valid without a cache.",
}


def own_series(gateway: Gateway) -> list[Family]:
    by_sla, by_consumer = gateway.query_stats.totals()
    slas = [({"sla": sla}, counts) for sla, counts in by_sla.items()]
    accounts = [({"consumer": name, "sla": sla}, counts) for (name, sla), counts in by_consumer.items()]
    refusals = dict.fromkeys(_REFUSALS, 0) | gateway.query_stats.refusals
    journal = gateway.journal
    levels = {
        "queries_in_flight": ("Queries being answered.", gateway.queries.in_flight),
        "event_listeners": ("Open event streams.", gateway.subscriptions.streams.listeners),
        "journal_writable": ("1 while the journal can be written.", journal.fault is None),
        "journal_backlog_seconds": ("How far the ledger trails.", time.monotonic() - journal.shipped_at),
    }
    return [
        counter("acoca_queries", "Billed queries.", _split(slas, "status", {s: s for s in _STATUSES})),
        counter("acoca_answers", "Answers, by how much came from cache.", _split(slas, "cache", _CACHE)),
        counter("acoca_queries_valid", "Fresh and on time.", [(sla, t["valid"]) for sla, t in slas]),
        counter("acoca_queries_late", "Ended after the deadline.", [(sla, t["late"]) for sla, t in slas]),
        counter(
            "acoca_queries_made_timely",
            "Valid, and would have been late without a cache.",
            [(sla, t["made_valid"]) for sla, t in slas],
        ),
        counter(
            "acoca_baseline_calls",
            "The calls that would have been made without a cache.",
            [(sla, t["baseline_calls"]) for sla, t in slas],
        ),
        _durations(slas),
        loop_lag_series(),
        counter(
            "acoca_queries_refused",
            "Queries refused with a 4xx, and so not billed.",
            [({"code": str(code)}, count) for code, count in refusals.items()],
        ),
        counter(
            "acoca_proxy_rejections",
            "Proxied requests that the API gave a 4xx.",
            [({}, gateway.queries.proxy_rejections)],
        ),
        counter("acoca_queries_shed", "Rejected for overload.", [({}, gateway.queries.shed)]),
        counter(
            "acoca_consumer_queries",
            "Billed queries.",
            [(labels, sum(counts[status] for status in _STATUSES)) for labels, counts in accounts],
            private=True,
        ),
        *(
            counter(
                f"acoca_{name}", text, [(a, t[f"{name}_micros"] / 1e6) for a, t in accounts], private=True
            )
            for name, text in _MONEY.items()
        ),
        *(gauge(f"acoca_{name}", text, [({}, value)]) for name, (text, value) in levels.items()),
        *(
            (counter if metric.type == "counter" else gauge)(
                metric.name, metric.documentation, [({}, sample.value) for sample in metric.samples]
            )
            for metric in PROCESS_COLLECTOR.collect()
        ),
    ]


def _split(
    counts_by_labels: list[tuple[Labels, QueryCounts]], label: str, counters: Mapping[str, str]
) -> list[tuple[Labels, float]]:
    return [
        (labels | {label: value}, counts[name])
        for labels, counts in counts_by_labels
        for value, name in counters.items()
    ]


def _durations(counts_by_labels: list[tuple[Labels, QueryCounts]]) -> Family:
    bounds = [*map(str, LATENCY_BOUNDS_S), "+Inf"]
    samples: list[tuple[str, Labels, float]] = []
    for labels, counts in counts_by_labels:
        within = list(accumulate(counts[f"latency_bin_{index}"] for index in range(len(bounds))))
        samples += [("_bucket", labels | {"le": le}, n) for le, n in zip(bounds, within, strict=True)]
        samples += [("_count", labels, within[-1]), ("_sum", labels, counts["latency_us"] / 1e6)]
    return Family("acoca_query_duration_seconds", "histogram", "From arrival to answer.", samples)


def loop_lag_series() -> Family:
    samples = lag_samples(loop_lag.LOOP_LAG.counts, loop_lag.LOOP_LAG.sum_s, {})
    return Family("acoca_event_loop_lag_seconds", "histogram", "How late a timer fired.", samples)
