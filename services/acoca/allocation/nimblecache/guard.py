"""Feedback control that keeps a service near its target, before training and when a prediction is wrong.

The next quota follows from the service's last period:

- It met its target: up to 15% less. Space beyond twice what it occupied goes at once.
- It fell short with a full partition: half as much again, then at least 10% above the failed quota for 30
  periods.
- It fell short with room to spare: space is not the cause, so the ratio that it reached replaces the
  target.
- It had under 10 requests: no less, and the period gives no sample.

While data is gathered, each quota is drawn at random within those limits. A flood cannot take the space
that last sufficed for another service.
"""

from __future__ import annotations

import math
import random

from acoca.allocation.allocator import ServiceDemand

LEAST_REQUESTS = 10
"""A period with fewer says nothing about its hit ratio."""

_LEAST_KEPT, _MAX_KEPT = 0.85, 0.97
_GROWTH = 1.5
_ABOVE_FAILURE = 1.1
_FLOOR_PERIODS = 30
_FULL = 0.8
_ROOMY_NOISE = 0.02


class HitRatioGuard:
    """The feedback controller of one service.

    A quota falls by small steps, and stays above one that lately proved too small.
    """

    def __init__(self) -> None:
        self.goal = 1.0
        """The target, or less if the service missed it with room to spare: space is then not the cause."""
        self.least_slots = 0
        self._short = False
        self._proven_slots = 0
        self._reachable = 1.0
        self._floor_slots = 0
        self._floor_periods = 0

    def review(self, service: ServiceDemand, target: float) -> None:
        """Judges a period in which the service had the quota that this allocator gave it."""
        quota = service.quota_slots
        if service.requests < LEAST_REQUESTS:
            self.least_slots, self._short = quota, False
            return
        ratio, roomy = service.hits / service.requests, service.occupied_slots < _FULL * quota
        attained = max(ratio - _ROOMY_NOISE, 0) if ratio < target else target
        self._reachable = attained if roomy else max(self._reachable, attained)
        self.goal = min(target, self._reachable)
        self._short = ratio < self.goal
        self._floor_periods -= 1
        if self._short:
            self._floor_slots, self._floor_periods = math.ceil(quota * _ABOVE_FAILURE), _FLOOR_PERIODS
            self.least_slots = math.ceil(max(quota, 1) * _GROWTH)
        else:
            self._proven_slots = quota
            floor_slots = self._floor_slots if self._floor_periods > 0 else 0
            self.least_slots = max(floor_slots, math.ceil(_LEAST_KEPT * _useful_slots(service)))

    @property
    def assured_slots(self) -> int:
        """What no other service may take. One that fell short can always have back what last sufficed."""
        return min(self.least_slots, self._proven_slots) if self._short else self.least_slots

    def trial_slots(self, rng: random.Random) -> int:
        """A safe quota that differs from period to period, so that there is something to learn from."""
        at_floor = self._floor_periods > 0 and self.least_slots == self._floor_slots
        most = _GROWTH if at_floor else _MAX_KEPT / _LEAST_KEPT
        return round(self.least_slots * rng.uniform(1, most))


def _useful_slots(service: ServiceDemand) -> float:
    """Space far beyond what was occupied can go at once."""
    return min(service.quota_slots, 2 * max(service.occupied_slots, 1))
