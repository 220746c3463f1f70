"""The answer to a request to a proxy: the reply that the client asked for, its age and its status. No I/O."""

from __future__ import annotations

import re
from functools import lru_cache
from math import floor

from msgspec import structs

from acoca import http_cache
from acoca.config import Sla
from acoca.domain.errors import (
    AcocaError,
    ProviderLimited,
    ProviderNotReached,
    ProvidersFailed,
    ProvidersTimedOut,
    TooManyRequests,
)
from acoca.domain.header_lines import headers_in, lines_of
from acoca.http_cache.status import ForwardReason
from acoca.interfaces.proxy import ProxyAnswer, ProxyOutcome, ProxyReply, ProxyRequest
from acoca.interfaces.resolver import Forwarded
from acoca.query.decoded_snapshot import DecodedSnapshot
from acoca.stored_reply import StoredReply, decrypted

has_controls = re.compile(f"(?:{'|'.join(sorted(http_cache.REQUEST_CONTROLS))}): ".encode()).search
"""Whether a request's header lines may ask for anything but the stored reply as it is."""


class CachedReply:
    """A snapshot's reply, decrypted. `fresh_s` is how long it was fresh for when it came."""

    __slots__ = ("fresh_s", "latency_s", "sent_at", "stored")

    def __init__(self, stored: StoredReply, sent_at: float) -> None:
        self.stored = stored
        self.sent_at = sent_at
        self.latency_s = stored.reply.received_at - sent_at
        self.fresh_s = max(0.0, stored.policy.lifetime_s - stored.policy.initial_age_s)

    @classmethod
    def of(cls, snapshot: DecodedSnapshot, request: ProxyRequest) -> CachedReply | None:
        """It takes the place of the encrypted bytes: whoever names the same source has the same secret."""
        if isinstance(snapshot.reply, bytes):
            stored = decrypted(snapshot.reply, request)
            snapshot.reply = cls(stored, snapshot.sent_at) if stored else None
        return snapshot.reply if isinstance(snapshot.reply, cls) else None

    def age_s(self, at: float) -> float:
        return max(at - self.stored.born_at, self.stored.policy.initial_age_s)

    def ttl_s(self, at: float, sla: Sla) -> float:
        return min(self.stored.policy.lifetime_s, sla.max_age_s) - self.age_s(at)


def hit_answer(
    cached: CachedReply, at: float, ttl_s: float, request: ProxyRequest | None = None
) -> ProxyAnswer:
    """With a `request`, its conditions and range are applied."""
    reply = cached.stored.reply
    outcome = _outcome(reply.status, is_fresh=ttl_s > 0)
    added = _hit_lines(int(cached.age_s(at)), floor(ttl_s) + 0.5 if ttl_s else 0.0)
    return ProxyAnswer(
        _tailored(reply, request) if request else reply, added, outcome, True, cached.latency_s
    )


@lru_cache(maxsize=4_096)
def _hit_lines(age_s: int, ttl_s: float) -> bytes:
    return lines_of([("age", str(age_s)), ("cache-status", http_cache.hit_status(ttl_s))])


def forwarded_answer(
    request: ProxyRequest,
    forwarded: Forwarded,
    cached: CachedReply | None,
    reason: ForwardReason,
    sla: Sla,
    now: float,
    stands_in: bool,
    limits_age: bool,
) -> ProxyAnswer:
    """`cached` is the new reply as it is stored or, if it `stands_in` for a failure, an earlier one.

    Where the operator `limits_age`, a new reply is stale if an upstream cache had held it for too long.
    """
    own = None if stands_in else forwarded.reply
    status = http_cache.forward_status(
        reason,
        status=forwarded.api_status or None,
        ttl_s=cached.ttl_s(now, sla) if cached else None,
        stored=bool(cached and own),
        collapsed=forwarded.is_collapsed,
    )
    added = [("cache-status", status)]
    if cached:
        reply = cached.stored.reply
        if own:  # only the client that made the call gets its cookies
            headers = [header for header in headers_in(own.headers) if header[0] != "age"]
            reply = structs.replace(reply, headers=lines_of(headers))
        added.append(("age", str(int(cached.age_s(now)))))
        is_fresh = cached.ttl_s(now if stands_in else 0.0, sla) > 0 or not (stands_in or limits_age)
        outcome = _outcome(reply.status, is_fresh=is_fresh)
    else:
        assert own
        reply = own
        if http_cache.field_value(headers_in(own.headers), "age") is None:
            added.append(("age", "0"))
        outcome = "error" if forwarded.failure else "rejected" if forwarded.is_error else "fresh"
    if request.is_read and not reply.stream and (cached or not forwarded.is_error):
        reply = _tailored(reply, request)
    baseline_s = cached.latency_s if cached and outcome == "fresh" else 0.0
    return ProxyAnswer(reply, lines_of(added), outcome, False, baseline_s)


def error_of(forwarded: Forwarded, name: str) -> AcocaError:
    """For a request to which the API gave no reply."""
    if (failure := forwarded.failure) is None:
        return ProvidersFailed(f"The API '{name}' gave no reply.")
    if failure.over_budget:
        detail = f"The request needs a paid call, but {failure.reason}."
        return TooManyRequests(detail, retry_after_s=failure.retry_after_s)
    detail = f"The API '{name}' gave no reply: {failure.reason}."
    if failure.retry_after_s is not None:
        return ProviderLimited(detail, retry_after_s=failure.retry_after_s)
    if failure.timed_out:
        return ProvidersTimedOut(detail)
    return ProvidersFailed(detail) if forwarded.was_sent else ProviderNotReached(detail)


def _outcome(status: int, *, is_fresh: bool) -> ProxyOutcome:
    if status >= 400:
        return "error" if status >= 500 else "rejected"
    return "fresh" if is_fresh else "stale"


def _tailored(reply: ProxyReply, request: ProxyRequest) -> ProxyReply:
    if request.method == "POST" or not has_controls(request.headers):
        return reply
    asked = headers_in(request.headers)
    status, headers, body = http_cache.tailored(asked, reply.status, headers_in(reply.headers), reply.body)
    return ProxyReply(status, lines_of(headers), body, reply.received_at)
