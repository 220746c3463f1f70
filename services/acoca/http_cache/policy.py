"""Whether a reply may be stored, and for how long it may be served (RFC 9111, sections 3 and 4.2)."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum
from math import floor

from acoca.http_cache.directives import NO_DIRECTIVES, RequestDirectives, directives
from acoca.http_cache.headers import Headers, date_value, end_to_end, field_value, members, seconds
from acoca.http_cache.validation import validators
from acoca.http_cache.vary import vary_names

STALE_IF_ERROR_S = 24 * 3600
"""How long past its lifetime a reply bridges an outage, unless the API says otherwise."""

HEURISTIC_SHARE = 0.1
MAX_HEURISTIC_S = 3600

_HEURISTICALLY_CACHEABLE = frozenset({200, 203, 204, 300, 301, 308, 404, 405, 410, 414, 501})
_UNDERSTOOD = _HEURISTICALLY_CACHEABLE | {302, 303, 307, 400, 403, 500, 502, 503, 504}
# Each answers one request's range, precondition or rate, which is no part of the cache key.
_NEVER_STORED = frozenset({206, 304, 412, 416, 428, 429, 431})
# Not 202 or a temporary redirect: clients ask again because they expect those to change.
_KEPT_FOR_MAX_AGE = frozenset({200, 203, 204, 300, 301, 308})
_NEVER_REPLAYED = frozenset({"set-cookie", "set-cookie2", "authentication-info", "age"})
_NEVER_STALE = frozenset({"must-revalidate", "proxy-revalidate"})


class Reuse(Enum):
    """What a stored reply is good for."""

    FRESH = "fresh"
    STALE = "stale"
    """Serve it, since the client accepts one so stale."""
    STALE_WHILE_REVALIDATE = "stale-while-revalidate"
    """Serve it, and revalidate it in the background."""
    REVALIDATE = "revalidate"
    """Ask the API first."""


@dataclass(frozen=True, slots=True)
class ReplyPolicy:
    """All that serving a stored reply depends on. Its age is `initial_age_s` plus the time since it came."""

    lifetime_s: float
    initial_age_s: float = 0.0
    stale_while_revalidate_s: float = 0.0
    stale_if_error_s: float = 0.0
    must_revalidate: bool = False
    vary: tuple[str, ...] = ()

    def reuse(self, age_s: float, asked: RequestDirectives = NO_DIRECTIVES) -> Reuse:
        if asked.no_cache or (asked.max_age_s is not None and age_s >= asked.max_age_s):
            return Reuse.REVALIDATE
        stale_s = age_s - self.lifetime_s
        if stale_s + asked.min_fresh_s < 0:
            return Reuse.FRESH
        if asked.min_fresh_s:
            return Reuse.REVALIDATE
        if stale_s < self.stale_while_revalidate_s and asked.max_age_s is None:
            return Reuse.STALE_WHILE_REVALIDATE
        return Reuse.STALE if stale_s < asked.max_stale_s and not self.must_revalidate else Reuse.REVALIDATE

    def serves_on_error(self, age_s: float) -> bool:
        return age_s < self.lifetime_s + self.stale_if_error_s


def is_outage(status: int) -> bool:
    """Whether a status says that the API cannot answer now, so that a stored reply may stand in."""
    return status in (429, 500, 502, 503, 504)


def storage_policy(
    status: int,
    headers: Headers,
    *,
    received_at: float,
    delay_s: float = 0.0,
    max_age_s: float | None = None,
    per_client: bool = False,
) -> ReplyPolicy | None:
    """The policy for the reply to a read, or None if it must not be stored or could never be used.

    `received_at` is Unix time, and `delay_s` how long the call took. `max_age_s` replaces what the API says
    of freshness, `no-store` and `no-cache` included. A request that has a client's own credentials must have
    them in its cache key; `per_client` says so, and only then is a `private` reply stored.
    """
    said = directives(headers)
    vary = vary_names(headers)
    if status < 200 or status in _NEVER_STORED or "*" in vary:
        return None
    if said.get("private") == "" and not per_client:
        return None
    if max_age_s is not None and status >= 400:
        return None
    if max_age_s is not None and status in _KEPT_FOR_MAX_AGE:
        # Date is not read: an API whose clock is slow would have every request paid for.
        ages = (seconds(age) or 0 for age in members(field_value(headers, "age")))
        return ReplyPolicy(max_age_s, max(ages, default=0), stale_if_error_s=STALE_IF_ERROR_S, vary=vary)
    if status not in _UNDERSTOOD if "must-understand" in said else "no-store" in said:
        return None
    lifetime_s = _lifetime_s(status, headers, said, received_at)
    if lifetime_s is None:
        return None
    age_s = _initial_age_s(headers, received_at, delay_s)
    if age_s is None or said.get("no-cache") == "":
        policy = ReplyPolicy(0, age_s or 0, must_revalidate=True, vary=vary)
    else:
        lifetime_s = lifetime_s if max_age_s is None else min(lifetime_s, max_age_s)
        policy = _with_stale_windows(lifetime_s, age_s, said, vary)
    servable_s = policy.lifetime_s + max(policy.stale_while_revalidate_s, policy.stale_if_error_s)
    return policy if policy.initial_age_s < servable_s or validators(headers) else None


def stored_headers(headers: Headers) -> list[tuple[str, str]]:
    """The fields to store: not the cookies, nor any other that is meant for one client alone, nor `Age`."""
    said = directives(headers)
    named = members(said.get("private")) + members(said.get("no-cache"))
    dropped = _NEVER_REPLAYED.union(name.lower() for name in named)
    return [(name, value) for name, value in end_to_end(headers) if name not in dropped]


def _with_stale_windows(
    lifetime_s: float, age_s: float, said: dict[str, str], vary: tuple[str, ...]
) -> ReplyPolicy:
    if not _NEVER_STALE.isdisjoint(said):
        return ReplyPolicy(lifetime_s, age_s, must_revalidate=True, vary=vary)
    # s-maxage implies proxy-revalidate, but an API that names a window beside it means that window.
    must_revalidate = "s-maxage" in said
    on_error_s = seconds(said.get("stale-if-error"))
    if on_error_s is None:
        on_error_s = 0 if must_revalidate or lifetime_s == 0 else STALE_IF_ERROR_S
    revalidating_s = seconds(said.get("stale-while-revalidate")) or 0
    return ReplyPolicy(lifetime_s, age_s, revalidating_s, on_error_s, must_revalidate, vary)


def _lifetime_s(status: int, headers: Headers, said: dict[str, str], received_at: float) -> float | None:
    """The freshness lifetime: 0 if it is malformed, None if this status needs one and none is given."""
    for directive in ("s-maxage", "max-age"):
        if directive in said:
            return seconds(said[directive]) or 0
    date = date_value(headers, "date") or received_at
    if field_value(headers, "expires") is not None:
        return max(0, (date_value(headers, "expires") or date) - date)
    if status not in _HEURISTICALLY_CACHEABLE and "public" not in said:
        return None
    unchanged_s = max(0, date - (date_value(headers, "last-modified") or date))
    return min(HEURISTIC_SHARE * unchanged_s, MAX_HEURISTIC_S)


def _initial_age_s(headers: Headers, received_at: float, delay_s: float) -> float | None:
    """The age on arrival; None if `Age` is malformed or repeated, since it might then be any."""
    written = field_value(headers, "age")
    age_s = 0 if written is None else seconds(written.strip())
    if age_s is None:
        return None
    # Date has whole seconds, so the fraction would count as age.
    apparent_s = floor(received_at) - (date_value(headers, "date") or received_at)
    return max(apparent_s, age_s + delay_s)
