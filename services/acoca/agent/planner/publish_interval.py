"""Estimates when a source that stamps its own readings will publish the next."""

from __future__ import annotations

from collections import deque

_KEPT = 8
_PROBE_SHARE = 0.3
_CLOSE_ENOUGH = 0.05  # of an interval, as are the next two
_RETRIES = (0.0, 0.1, 0.5)
_SAME_CALL = 0.01


class PublishInterval:
    """Learnt from the source's times alone.

    Unless `sampling` says otherwise, it is taken to measure when asked until two calls bring one reading.
    """

    __slots__ = (
        "_ages_s",
        "_early_s",
        "_moved",
        "_observed_at",
        "_repeats",
        "_sampling_s",
        "_sent_at",
        "_steps_s",
    )

    def __init__(self, sampling_s: float) -> None:
        self._sampling_s = sampling_s
        self._steps_s: deque[float] = deque(maxlen=_KEPT)
        self._ages_s: deque[float] = deque(maxlen=_KEPT)
        self._repeats = self._moved = False
        self._early_s = 0.0  # a reading this old had not been published yet
        self._observed_at = self._sent_at = -1.0

    def add(self, sent_at: float, observed_at: float) -> None:
        if sent_at < self._sent_at:
            return  # overtaken by a later retrieval
        self._sent_at, self._moved = sent_at, observed_at > self._observed_at
        age_s = max(0.0, sent_at - observed_at)
        if self._moved:
            if self._ages_s:
                self._steps_s.append(observed_at - self._observed_at)
            self._observed_at = observed_at
            self._ages_s.append(age_s)
        else:
            self._repeats = True
            if self.interval_s and age_s - self.interval_s < self.lag_s:
                self._early_s = max(self._early_s, age_s - self.interval_s)
        if self._early_s >= self.lag_s:
            self._early_s = 0.0

    @property
    def interval_s(self) -> float:
        """The time between readings, or 0 if every call brings a new one."""
        return self._sampling_s or (min(self._steps_s) if self._repeats and self._steps_s else 0.0)

    @property
    def lag_s(self) -> float:
        """How old a reading is when it is asked for at the best moment."""
        return min(self._ages_s) if self.interval_s else sum(self._ages_s) / len(self._ages_s)

    @property
    def is_stuck(self) -> bool:
        if self._moved or not self.interval_s:
            return not self._moved
        return not self._calls_at(self.interval_s)

    def next_call_at(self, period_s: float) -> float:
        """When the reading `period_s` after the last should be there."""
        return next(iter(self._calls_at(period_s)), self._sent_at + self.interval_s)

    def _calls_at(self, period_s: float) -> list[float]:
        interval_s, lag_s = self.interval_s, self.lag_s
        lags_s = [lag_s + retry * interval_s for retry in _RETRIES]
        # Readings may appear sooner than any call has yet found one, so try a little earlier each time.
        if self._moved and (doubt_s := lag_s - self._early_s) > _CLOSE_ENOUGH * interval_s:
            lags_s.insert(0, lag_s - _PROBE_SHARE * doubt_s)
        due_at = self._observed_at + max(1, round(period_s / interval_s)) * interval_s
        return [due_at + lag for lag in lags_s if due_at + lag > self._sent_at + _SAME_CALL * interval_s]
