"""Routing of calls that must reach one particular replica, and merging of the resolvers' reports. No I/O."""

from __future__ import annotations

import secrets
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import msgspec

from acoca.config import Config, LiveConfig
from acoca.domain.context import Source
from acoca.interfaces.resolver import ProviderHealth, ProviderState

SINGLE_ROLES = ("agent", "operations")
"""These keep state of their own. Their calls are not idempotent, and are never sent twice."""

Route = Callable[[Sequence[Any]], bytes | None]
"""From a call's arguments to the key whose owner takes the call, or None if any replica will do."""

_THIS_PROCESS = secrets.token_bytes(8)
_WORST_FIRST: tuple[ProviderState, ...] = ("backing-off", "limited", "failing", "healthy")


def route_of(role: str, method_name: str, config: LiveConfig) -> Route:
    if role in SINGLE_ROLES or (role == "memory" and not _any_memory_will_do(method_name, config.current)):
        return lambda _: b""
    match role, method_name:
        case "resolver", "resolve" | "forward":
            return lambda row: owner_key(config.current, *row[0].sources) if row[0].sources else None
        case "resolver", "refresh" | "read_stream" | "close_stream":
            return lambda row: owner_key(config.current, row[0])
        case "resolver", "ingest":  # Any would be right, but one writer meets no conflicts.
            return lambda row: row[0].provider.encode()
        case "query", "refreshes" | "sample":
            # Only the replica that told of a refresh is sure to have it in its near cache.
            return lambda _: _THIS_PROCESS
    return lambda _: None


def _any_memory_will_do(method_name: str, config: Config) -> bool:
    if config.cache.sites:  # A write must reach the replica that was told of the latest plan.
        return method_name in ("read", "changes")
    # Without `cache.url`, each memory service has a Valkey to itself, and only one can be the cache.
    return config.cache.url is not None


def owner_key(config: Config, *alternatives: Source) -> bytes:
    """The same for alternatives whose URLs take the same values, in any order.

    Where they do not, the one with the fewest decides: a list is what the most queries share.
    Sources that can share a batch have one owner, or else each replica would make a call of its own.
    """
    source = min(alternatives, key=lambda each: (len(each.bound), each))
    provider = config.upstreams.get(source.provider)
    if config.is_proxy(source.provider):  # by URL alone, so that any variant finds a stream
        return msgspec.msgpack.encode((source.provider, source.bound[:1]))
    if provider and provider.batching:
        source = provider.batching.group(source)
    return msgspec.msgpack.encode((provider.type if provider else source.provider, sorted(set(source.bound))))


def merge_health(reports: Iterable[list[ProviderHealth]]) -> list[ProviderHealth]:
    by_provider: dict[str, list[ProviderHealth]] = {}
    for report in reports:
        for view in report:
            by_provider.setdefault(view.provider, []).append(view)
    return [_merged(views) for views in by_provider.values()]


def _merged(views: list[ProviderHealth]) -> ProviderHealth:
    """Percentiles cannot be added: the median is the busiest resolver's, and the 95th the highest."""
    last_failed = max(views, key=lambda view: view.last_failure_at or 0.0)
    busiest = max(views, key=lambda view: (view.typical_latency_s is not None, view.requests))
    by_requests = sorted(views, key=lambda view: view.requests)
    return ProviderHealth(
        provider=views[0].provider,
        state=min((view.state for view in views), key=_WORST_FIRST.index),
        requests=sum(view.requests for view in views),
        failures=sum(view.failures for view in views),
        last_failure=last_failed.last_failure,
        last_failure_at=last_failed.last_failure_at,
        last_success_at=max(_known(views, "last_success_at"), default=None),
        typical_latency_s=busiest.typical_latency_s,
        high_latency_s=max(_known(views, "high_latency_s"), default=None),
        requests_left=min(_known(views, "requests_left"), default=None),
        budget_left_micros=min(_known(views, "budget_left_micros"), default=None),
        lifetimes_s={name: each for view in by_requests for name, each in view.lifetimes_s.items()},
        unrecorded=sum(view.unrecorded for view in views),
        records_failing=any(view.records_failing for view in views),
        failing_since=min(_known(views, "failing_since"), default=None),
        recent_retrievals=sum(view.recent_retrievals for view in views),
        recent_failures=sum(view.recent_failures for view in views),
        messages=sum(view.messages for view in views),
        readings=sum(view.readings for view in views),
        entities=max(_known(views, "entities"), default=None),
    )


def _known(views: list[ProviderHealth], field: str) -> list[Any]:
    return [value for view in views if (value := getattr(view, field)) is not None]
