"""Provider statistics, for health reports."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass, field

_LATENCIES_KEPT = 100
_OUTCOMES_KEPT = 20
_SUCCESSES_TO_RECOVER = 5
_QUIET_S = 300.0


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
    _failing_since: float | None = None
    _failed: deque[bool] = field(default_factory=lambda: deque(maxlen=_OUTCOMES_KEPT))
    _successes: int = 0
    _has_relapsed: bool = False

    def succeeded(self, latency_s: float, now: float) -> None:
        self.is_failing, self.last_success_at = False, now
        self._latencies_s.append(latency_s)
        self._failed.append(False)
        self._successes += 1

    def failed(self, reason: str, now: float) -> None:
        if self.is_failing or self._may_relapse(now):
            self._has_relapsed |= not self.is_failing
        else:
            self._failing_since, self._has_relapsed = now, False
            self._failed.clear()
        self._failed.append(True)
        self._successes = 0
        self.is_failing, self.last_failure, self.last_failure_at = True, reason, now
        self.failures += 1

    def run_of_failures(self, now: float) -> tuple[float | None, int, int]:
        """Its start, and its latest retrievals and failures. After a relapse, one success is not its end."""
        if self.is_failing or (self._has_relapsed and self._may_relapse(now)):
            return self._failing_since, len(self._failed), sum(self._failed)
        return None, 0, 0

    def _may_relapse(self, now: float) -> bool:
        at = self.last_failure_at
        return at is not None and self._successes < _SUCCESSES_TO_RECOVER and now - at < _QUIET_S

    def latency_s(self, quantile: float) -> float | None:
        ordered = sorted(self._latencies_s)
        return ordered[int(quantile * len(ordered))] if ordered else None
