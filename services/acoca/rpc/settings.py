"""The transport's deadlines, size limits and connection options."""

from __future__ import annotations

from collections import Counter
from typing import Any

from acoca.config import Config

CALL_DEADLINE_S = 10.0
"""For a call that waits for nothing, and the margin for one that does."""

SERIAL_HEADER = "acoca-registry-serial"
"""Carries the caller's `LiveConfig.serial`."""

STOPPING = "stopping"
"""Why a process is not ready during its drain delay, in which it still answers calls."""

_RETRIEVING_CALLS = ("resolve", "forward", "execute", "sample", "proxy")
_QUEUED_S = 120.0
_MIN_MESSAGE_BYTES = 64 * 2**20
_MAX_MESSAGE_BYTES = 2**31 - 1
_MESSAGE_BYTES_PER_REPLY_BYTE = 8
"""Mapped values can be longer than the reply that they came from, and a message may hold several replies."""


def deadline_s(config: Config, method_name: str) -> float:
    """A backstop, which outlasts every wait that the peer may rightly make. Pings find a lost peer sooner."""
    if method_name not in _RETRIEVING_CALLS:
        return CALL_DEADLINE_S
    # At worst, every alternative of a type is tried in turn, and each alias waits for the one before it.
    waits_s: Counter[str] = Counter()
    for provider in config.providers.values():
        pages = config.limits.pages if provider.paging else 1
        waits_s[provider.type] += int(provider.timeout_s * pages) + 1
    if method_name in ("forward", "proxy"):
        # A call that it joins and then its own, each with a login, a queue, a head and a body to wait for.
        slowest_s = max((proxy.timeout_s for proxy in config.proxies.values()), default=0)
        return 8 * slowest_s + _QUEUED_S + CALL_DEADLINE_S * (1 + (method_name == "proxy"))
    resolve_s = max(waits_s.values(), default=0) + CALL_DEADLINE_S
    return resolve_s if method_name == "resolve" else resolve_s * config.limits.aliases + CALL_DEADLINE_S


def message_limit_bytes(config: Config) -> int:
    wanted = _MESSAGE_BYTES_PER_REPLY_BYTE * config.limits.reply_bytes
    return min(max(wanted, _MIN_MESSAGE_BYTES), _MAX_MESSAGE_BYTES)


def channel_options(config: Config) -> list[tuple[str, Any]]:
    return [
        *_common_options(config),
        ("grpc.enable_http_proxy", 0),
        ("grpc.service_config_disable_resolution", 1),
        # Unlike the default policy, this reconnects without waiting for the next call.
        ("grpc.lb_policy_name", "round_robin"),
        ("grpc.use_local_subchannel_pool", 1),
        ("grpc.initial_reconnect_backoff_ms", 100),
        ("grpc.max_reconnect_backoff_ms", 500),
        ("grpc.client_idle_timeout_ms", 2**31 - 1),
    ]


def server_options(config: Config) -> list[tuple[str, Any]]:
    return [
        *_common_options(config),
        ("grpc.so_reuseport", 0),
        ("grpc.http2.min_ping_interval_without_data_ms", 1_000),
        # A burst of misses is up to a thousand calls for each query. By default, gRPC sheds them at 1,000.
        ("grpc.server.max_pending_requests", 30_000),
        ("grpc.server.max_pending_requests_hard_limit", 60_000),
    ]


def _common_options(config: Config) -> list[tuple[str, Any]]:
    return [
        ("grpc.max_send_message_length", message_limit_bytes(config)),
        ("grpc.max_receive_message_length", message_limit_bytes(config)),
        ("grpc.max_metadata_size", 128 * 2**10),
        ("grpc.keepalive_time_ms", 2_000),
        ("grpc.keepalive_timeout_ms", 5_000),
        ("grpc.http2.ping_timeout_ms", 5_000),
        ("grpc.keepalive_permit_without_calls", 1),
        ("grpc.http2.max_pings_without_data", 0),
    ]
