"""The NimbleCache allocator, in the paper's three phases: gather data, train, and allocate by prediction.

The network trains after 32 periods with traffic, again after 64, 128, 256 and 512, and then every 512, on
the last 4,096 samples. Training takes a few seconds in a thread, and quotas wait for it. It takes fewer
steps than the experiment, at a higher rate.
"""

from __future__ import annotations

import asyncio
import logging
import random
from collections import deque
from collections.abc import Mapping

from acoca.allocation.allocator import AllocationPeriod, Allocator, CacheModel, ServiceDemand
from acoca.allocation.nimblecache.guard import LEAST_REQUESTS, HitRatioGuard
from acoca.allocation.nimblecache.mixture import Mixture
from acoca.allocation.nimblecache.samples import QuotaRequest, TrainingSample, features_of
from acoca.allocation.nimblecache.scheme import USER, Scheme, whole_blocks
from acoca.allocation.nimblecache.space import fill
from acoca.allocation.shares import apportion
from acoca.domain.errors import ConfigError
from acoca.tensorflow_support import missing_tensorflow

log = logging.getLogger(__name__)

MAX_SAMPLES = 4_096
FIRST_TRAINING_PERIODS = 32
_MAX_PERIODS_BETWEEN_TRAININGS = 512


class NimbleCache(Allocator):
    """Allocates by a network's prediction of the quota that each target needs.

    Services without a target share what the others leave. If none has one, each aims at 1.

    `scheme` may be one of the baselines, or a network that was trained on data from elsewhere.
    """

    def __init__(self, cache: CacheModel, rng: random.Random, scheme: Scheme | None = None) -> None:
        if scheme is None and (lack := missing_tensorflow(USER)):
            raise ConfigError(lack)
        self.scheme = scheme or Mixture()
        self.samples: deque[TrainingSample] = deque(maxlen=MAX_SAMPLES)
        self._block_slots = cache.block_slots
        self._rng = rng
        self._guards: dict[str, HitRatioGuard] = {}
        self._periods = 0
        self._train_at = FIRST_TRAINING_PERIODS

    async def allocate(self, period: AllocationPeriod) -> dict[str, int]:
        services, capacity_blocks = period.services, period.capacity_slots // self._block_slots
        if not services:
            return {}
        targets = _targets(services)
        newcomers = targets.keys() - self._guards.keys()
        requests = self._review(period, targets)
        await self._train_if_due()

        fair_blocks = capacity_blocks // len(services)
        least = {name: self._blocks(guard.least_slots) for name, guard in self._guards.items()}
        assured = {name: self._blocks(guard.assured_slots) for name, guard in self._guards.items()}
        fair = {name: min(blocks, fair_blocks) for name, blocks in least.items()}
        wanted = {name: fair_blocks if name in newcomers else least[name] for name in targets}
        if requests and self.scheme.trained:
            wanted |= await asyncio.to_thread(
                self.scheme.choose, requests, capacity_blocks, self._block_slots
            )
        else:
            for name in requests:
                if name not in newcomers:
                    wanted[name] = self._blocks(self._guards[name].trial_slots(self._rng))
        blocks = fill(capacity_blocks, dict.fromkeys(services, 1), assured, fair, wanted, least)

        others = {name: service.requests for name, service in services.items() if name not in targets}
        spare = apportion(capacity_blocks - sum(blocks.values()), others)
        return {name: (blocks[name] + spare.get(name, 0)) * self._block_slots for name in services}

    def _review(self, period: AllocationPeriod, targets: Mapping[str, float]) -> dict[str, QuotaRequest]:
        """Takes the period's samples, and returns a quota request for each service that had traffic."""
        for name in targets.keys() & self._guards.keys():
            self._guards[name].review(period.services[name], targets[name])
        self._guards = {name: self._guards.get(name) or HitRatioGuard() for name in targets}
        busy = {
            name: TrainingSample(
                features_of(one, period.duration_s), one.quota_slots, one.hits / one.requests
            )
            for name, one in period.services.items()
            if one.requests >= LEAST_REQUESTS and period.duration_s > 0
        }
        self.samples.extend(sample for sample in busy.values() if sample.quota_slots)
        self._periods += bool(busy)
        return {
            name: QuotaRequest(busy[name].features, min(target, self._guards[name].goal))
            for name, target in targets.items()
            if name in busy
        }

    async def _train_if_due(self) -> None:
        if self._periods < self._train_at or not self.samples:
            return
        self._train_at += min(self._train_at, _MAX_PERIODS_BETWEEN_TRAININGS)
        try:
            await self.scheme.train(list(self.samples), self._rng.getrandbits(64))
        except Exception:
            log.exception("nimblecache could not train, and goes on allocating by feedback")

    def _blocks(self, slots: int) -> int:
        return whole_blocks(slots, self._block_slots)


def _targets(services: Mapping[str, ServiceDemand]) -> dict[str, float]:
    stated = {name: one.target_hit_ratio for name, one in services.items() if one.target_hit_ratio}
    return stated or dict.fromkeys(services, 1.0)
