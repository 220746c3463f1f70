"""The calls that `acoca proxy --max-age` would make for the requests in an access log. No I/O.

With no priced SLA the proxy buys no punctuality, so its calls follow from the age limit alone. This applies
that rule directly: the services on virtual time would take minutes over a day's log.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

from acoca.domain.quantities import Rate
from acoca.http_cache import SAFE_METHODS, storage_policy
from acoca.http_cache.policy import STALE_IF_ERROR_S
from acoca.sim.access_log import LoggedRequest


@dataclass(slots=True)
class Replay:
    """Each request is counted once. Those that a quota leaves `stale` or `refused` are not savings."""

    max_age_s: float
    calls: int = 0
    saved: int = 0
    stale: int = 0
    refused: int = 0


class _Quota:
    """A sliding window of calls."""

    def __init__(self, rate: Rate) -> None:
        self._rate = rate
        self.calls_at: deque[float] = deque()

    def has_room(self, at_s: float) -> bool:
        while self.calls_at and self.calls_at[0] <= at_s - self._rate.period_s:
            self.calls_at.popleft()
        return len(self.calls_at) < self._rate.amount


def is_write(request: LoggedRequest) -> bool:
    return request.method not in SAFE_METHODS


@cache
def _is_kept(status: int) -> bool:
    """A 304 stands for a 200: the proxy fetches the whole reply, and judges the client's condition itself."""
    policy = storage_policy(200 if status == 304 else status, [], received_at=0, max_age_s=1)
    return policy is not None and policy.lifetime_s > 0


def replay(requests: Sequence[LoggedRequest], max_age_s: float, limits: Sequence[Rate] = ()) -> Replay:
    """`requests` are in order of time, and `limits` count calls."""
    result, quotas = Replay(max_age_s), [_Quota(rate) for rate in limits]
    fetched_at: dict[str, dict[str, float]] = {}
    for request in requests:
        at_s, method, url, user, status = request
        cached_at = fetched_at.get(url, {}).get(user) if method in ("GET", "HEAD") else None
        if cached_at is not None and at_s - cached_at < max_age_s and not 400 <= status < 500:
            result.saved += 1
        elif not all(quota.has_room(at_s) for quota in quotas):
            stands_in = cached_at is not None and at_s - cached_at < max_age_s + STALE_IF_ERROR_S
            result.stale += stands_in
            result.refused += not stands_in
        else:
            result.calls += 1
            for quota in quotas:
                quota.calls_at.append(at_s)
            if is_write(request) and not 400 <= status < 500:
                fetched_at.pop(url, None)
            elif method == "GET" and _is_kept(status):
                fetched_at.setdefault(url, {})[user] = at_s
    return result
