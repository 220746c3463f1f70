"""The NimbleCache allocator, in the paper's three phases: gather data, train, and allocate by prediction.

The network trains after 32 periods with traffic, again after 64, 128, 256 and 512, and then every 512, on
the last 4,096 samples, of which each node keeps an equal part or 256. Training takes a few seconds in a
thread, and quotas wait for it. It takes fewer steps than the experiment, at a higher rate.
"""

from __future__ import annotations

import logging
import random
from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from acoca.allocation.allocator import WHOLE_CACHE, AllocationPeriod, Allocator, Arrays, CacheModel
from acoca.allocation.nimblecache.guard import HitRatioGuard
from acoca.allocation.nimblecache.mixture import Mixture
from acoca.allocation.nimblecache.node import EdgeNode
from acoca.allocation.nimblecache.samples import Features, TrainingSample
from acoca.allocation.nimblecache.scheme import USER, Scheme
from acoca.domain.errors import ConfigError
from acoca.tensorflow_support import missing_tensorflow

log = logging.getLogger(__name__)

MAX_SAMPLES = 4_096
FIRST_TRAINING_PERIODS = 32
_LEAST_SAMPLES_A_NODE = 256
_MAX_PERIODS_BETWEEN_TRAININGS = 512


class NimbleCache(Allocator):
    """Allocates by a network's prediction of the quota that each target needs.

    Each site is an edge node, and all predict with one model. It is trained on their pooled samples or, if
    `federated`, by averaging what each learns from its own.

    For experiments, `scheme` may be a baseline or a network trained elsewhere, and `new_guard` another guard.
    """

    def __init__(
        self,
        cache: CacheModel,
        rng: random.Random,
        scheme: Scheme | None = None,
        *,
        federated: bool = False,
        new_guard: Callable[[], HitRatioGuard] = HitRatioGuard,
    ) -> None:
        if scheme is None and (lack := missing_tensorflow(USER)):
            raise ConfigError(lack)
        self.scheme = scheme or Mixture()
        self._new_node = partial(EdgeNode, cache.block_slots, rng, new_guard)
        self._nodes: dict[str, EdgeNode] = {}
        self._federated = federated
        self._rng = rng
        self._periods = 0
        self._train_at = FIRST_TRAINING_PERIODS

    @property
    def samples(self) -> list[TrainingSample]:
        return [sample for node in self._nodes.values() for sample in node.samples]

    async def allocate(self, period: AllocationPeriod) -> dict[str, int]:
        return (await self.allocate_sites({WHOLE_CACHE: period}))[WHOLE_CACHE]

    async def allocate_sites(self, periods: Mapping[str, AllocationPeriod]) -> dict[str, dict[str, int]]:
        nodes = self._nodes = {site: self._nodes.get(site) or self._new_node() for site in periods}
        max_samples = max(_LEAST_SAMPLES_A_NODE, MAX_SAMPLES // len(nodes))
        busy = [nodes[site].review(period, max_samples) for site, period in periods.items()]
        self._periods += any(busy)
        await self._train_if_due()
        return {site: await nodes[site].allocate(period, self.scheme) for site, period in periods.items()}

    def learnt(self) -> Arrays:
        samples = {
            f"samples_{number}": np.array([(*features, *rest) for features, *rest in node.samples], float)
            for number, node in enumerate(self._nodes.values())
        }
        progress = {
            "sites": np.array(list(self._nodes)),
            "periods": np.array([self._periods, self._train_at]),
        }
        return {**self.scheme.parameters, **samples, **progress}

    def restore(self, learnt: Arrays) -> None:
        self._periods, self._train_at = map(int, learnt["periods"])
        if self._train_at < FIRST_TRAINING_PERIODS or self._periods < 0:
            raise ValueError("its count of periods is out of range")
        for number, site in enumerate(learnt["sites"]):
            if not ((rows := learnt[f"samples_{number}"]) >= 0).all():
                raise ValueError("a sample is out of range")
            node = self._nodes[str(site)] = self._new_node()
            node.samples.extend(
                TrainingSample(Features(*features), int(quota), ratio)
                for *features, quota, ratio in rows.tolist()
            )
        self.scheme.load(learnt)

    async def _train_if_due(self) -> None:
        if self._periods < self._train_at:
            return
        if not (by_node := [list(node.samples) for node in self._nodes.values() if node.samples]):
            return
        self._train_at += min(self._train_at, _MAX_PERIODS_BETWEEN_TRAININGS)
        seed = self._rng.getrandbits(64)
        try:
            if self._federated:
                await self.scheme.train_federated(by_node, seed)
            else:
                await self.scheme.train(self.samples, seed)
        except Exception:
            log.exception("nimblecache could not train, and goes on allocating by feedback")
        else:
            log.info(
                "nimblecache has trained on %d samples from %d node(s)", sum(map(len, by_node)), len(by_node)
            )
