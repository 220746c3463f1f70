"""The base class of the three schemes: input scaling, and training that leaves the event loop free."""

from __future__ import annotations

import asyncio
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from acoca.allocation.nimblecache.samples import Features, QuotaRequest, TrainingSample
from acoca.tensorflow_support import load_tensorflow

if TYPE_CHECKING:
    from acoca.allocation.nimblecache.networks import Network

Floats = NDArray[np.float64]

USER = "the allocator 'nimblecache'"
_LEAST_STEPS, _MAX_STEPS = 1_000, 20_000
_LARGEST_FEATURE = 1e7  # a static value's lifetime is infinite
_LEAST_SPREAD = 0.1  # so that an input which hardly varied in training is not magnified
_LEAST_MISS_RATIO = 0.001


class Scale(NamedTuple):
    mean: Floats
    spread: Floats

    @classmethod
    def of(cls, values: Floats) -> Scale:
        return cls(values.mean(axis=0), np.maximum(values.std(axis=0), _LEAST_SPREAD))

    def standard(self, values: Floats) -> Floats:
        return (values - self.mean) / self.spread

    def plain(self, values: Floats) -> Floats:
        return values * self.spread + self.mean


class Scheme(ABC):
    """A network, and the rule that turns its predictions into an allocation."""

    design: ClassVar[str]
    _network: Network
    _inputs: Scale

    def __init__(self) -> None:
        self.trained = False
        self._built = False

    async def train(self, samples: Sequence[TrainingSample], seed: int) -> None:
        """Starts afresh. It works in a thread, a fraction of a second at a time, so it can be cancelled."""
        self.trained = False
        rng = np.random.default_rng(seed)
        inputs, wanted, rounds = await asyncio.to_thread(self._prepare, samples, rng)
        for done in rounds:
            await asyncio.to_thread(self._network.train, inputs, wanted, done, rounds.stop, rng)
        self.trained = True

    @abstractmethod
    def choose(
        self, requests: Mapping[str, QuotaRequest], capacity_blocks: int, block_slots: int
    ) -> dict[str, int]:
        """Blocks for each request, within the capacity. Needs training first, and belongs in a thread."""

    @abstractmethod
    def _examples(
        self, features: Sequence[Features], quotas: Floats, ratios: Floats
    ) -> tuple[Floats, Floats]:
        """The network's inputs, and the outputs that it should learn."""

    def _prepare(
        self, samples: Sequence[TrainingSample], rng: np.random.Generator
    ) -> tuple[Floats, Floats, range]:
        load_tensorflow(USER)
        from acoca.allocation.nimblecache.networks import DESIGNS, STEPS_AT_ONCE, Network

        if not self._built:
            self._network, self._built = Network(DESIGNS[self.design]), True
        self._network.reset(rng)
        features, quotas, ratios = zip(*samples, strict=True)
        inputs, wanted = self._examples(features, np.array(quotas, float), np.array(ratios, float))
        self._inputs = Scale.of(inputs)
        steps = min(max(len(samples), _LEAST_STEPS), _MAX_STEPS)
        return self._inputs.standard(inputs), wanted, range(0, steps, STEPS_AT_ONCE)


class InverseScheme(Scheme):
    """Predicts the quota from the features and a hit ratio."""

    _quotas: Scale

    def _examples(
        self, features: Sequence[Features], quotas: Floats, ratios: Floats
    ) -> tuple[Floats, Floats]:
        self._quotas = Scale.of(quotas)
        return _with_ratios(features, ratios), self._quotas.standard(quotas)

    def _question(self, requests: Sequence[QuotaRequest]) -> Floats:
        features, ratios = zip(*requests, strict=True)
        return self._inputs.standard(_with_ratios(features, np.array(ratios, float)))


def columns(features: Sequence[Features], *more: ArrayLike) -> Floats:
    """Features go in as logarithms, because services differ by orders of magnitude."""
    return np.column_stack([np.log1p(np.clip(np.array(features, float), 0, _LARGEST_FEATURE)), *more])


def whole_blocks(slots: float, block_slots: int) -> int:
    """Rounded up, and at least one (equation 3)."""
    return max(1, math.ceil(slots / block_slots))


def _with_ratios(features: Sequence[Features], ratios: Floats) -> Floats:
    # The logarithm sets 0.99 apart from 1: the first pins the quota down, the second only bounds it.
    return columns(features, ratios, np.log(1 - ratios + _LEAST_MISS_RATIO))
