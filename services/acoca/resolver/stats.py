"""Provider statistics, for health reports."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass, field

_LATENCIES_KEPT = 100


@dataclass(slots=True)
class ProviderStats:
    """One provider's request and failure counters, and its recent latencies."""

    requests: int = 0
    failures: int = 0
    is_failing: bool = False
    last_failure: str | None = None
    last_failure_at: float | None = None
    last_success_at: float | None = None
    _latencies_s: deque[float] = field(default_factory=lambda: deque(maxlen=_LATENCIES_KEPT))

    def succeeded(self, latency_s: float, now: float) -> None:
        self.is_failing, self.last_success_at = False, now
        self._latencies_s.append(latency_s)

    def failed(self, reason: str, now: float) -> None:
        self.is_failing, self.last_failure, self.last_failure_at = True, reason, now
        self.failures += 1

    def latency_s(self, quantile: float) -> float | None:
        ordered = sorted(self._latencies_s)
        return ordered[int(quantile * len(ordered))] if ordered else None
